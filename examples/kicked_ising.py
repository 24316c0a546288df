"""Three observables of 127 qubits after five kicked-Ising steps, each from one exact surrogate.

They are those of figure 4 in Begušić, Gray and Chan, arXiv 2308.05077.

Usage: kicked_ising.py FOLDER
"""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import qsurrogate as qs
import workloads

TITLES = {"4a": "Magnetization", "4b": "Weight 10", "4c": "Weight 17"}


def surrogate(name: str, order: int = 10**6) -> qs.Surrogate:
    """The products are ±1 at π/2, so a low order works best from there."""
    circuit, observable = workloads.kicked_ising(5)[0], workloads.EAGLE_OBSERVABLES[name]
    center = [0.0 if name == "4a" else np.pi / 2]
    return qs.fit(circuit, observable, method="paths", order=order, center=center)


def draw(folder: Path) -> dict[str, qs.Surrogate]:
    figure, axes = pyplot.subplots(1, 3, figsize=(10, 3), layout="constrained")
    theta, surrogates = np.linspace(0, np.pi / 2, 65)[:, None], {}
    for ax, (name, title) in zip(axes, TITLES.items(), strict=True):
        start = time.perf_counter()
        surrogates[name] = surrogate(name)
        print(f"{name}: {surrogates[name]} in {time.perf_counter() - start:.2f} s")
        ax.plot(theta, surrogates[name](theta), color="black", label="every path")
        ax.plot(theta, surrogate(name, 6)(theta), linestyle="--", label="order 6")
        ax.set(title=f"{title} ({name})", xlabel="θ")
    axes[0].legend()
    figure.savefig(folder / "kicked-ising.png", dpi=90)
    pyplot.close(figure)
    return surrogates


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
