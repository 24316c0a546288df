"""The magnetization of 127 qubits after five kicked-Ising steps, with a device's noise and without.

The noise is that of FakeSherbrooke, a snapshot of an IBM Eagle processor. It includes the
relaxation of qubits that wait, so the circuit is transpiled and scheduled for that backend.

Usage: noisy_ising.py FOLDER
"""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from qiskit import transpile
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

import qsurrogate as qs
import workloads


def draw(folder: Path, steps: int = 5) -> tuple[qs.Surrogate, qs.Surrogate]:
    backend = FakeSherbrooke()
    noise = NoiseModel.from_backend(backend, readout_error=False)
    circuit, magnetization = workloads.kicked_ising(steps)[0], workloads.EAGLE_OBSERVABLES["4a"]
    placed = transpile(
        circuit, backend, initial_layout=range(127), scheduling_method="alap", seed_transpiler=1
    )
    box = {"center": [np.pi / 4], "radius": np.pi / 4, "tolerance": 5e-3}
    start = time.perf_counter()
    noisy = qs.fit(placed, magnetization.apply_layout(placed.layout), noise=noise, **box)
    print(f"{noisy} in {time.perf_counter() - start:.0f} s")
    ideal = qs.fit(circuit, magnetization, **box)

    theta = np.linspace(0, np.pi / 2, 65)[:, None]
    figure, ax = pyplot.subplots(figsize=(5.5, 3.4), layout="constrained")
    ax.plot(theta, ideal(theta), color="black", label="without noise")
    ax.plot(theta, noisy(theta), label=f"with the noise of {backend.name}")
    ax.set(xlabel="angle θ of the kicks", ylabel="mean ⟨Z⟩ of 127 qubits", ylim=(-0.05, 1.05))
    ax.legend(loc="upper right")
    figure.savefig(folder / "noisy-ising.png", dpi=100)
    pyplot.close(figure)
    return ideal, noisy


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
