"""Recovers the couplings of a chain of 30 spins from its magnetizations at four times.

One surrogate holds every site at every time, so the search itself simulates nothing. The data stand
in for an experiment: they are simulated at the true couplings, and get Gaussian noise.

Usage: couplings.py FOLDER
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import least_squares

import qsurrogate as qs

COUPLINGS = ParameterVector("J", 3)
GUESS, TRUE, NOISE = np.array([1.0, 0.8, 0.5]), np.array([1.07, 0.72, 0.56]), 0.01


def evolution(size: int, steps: int) -> QuantumCircuit:
    """The XXZ chain in a transverse field, from domains of three spins."""
    circuit, (hopping, anisotropy, field) = QuantumCircuit(size), COUPLINGS
    circuit.x([site for site in range(size) if site // 3 % 2])
    for _ in range(steps):
        for site in [*range(0, size - 1, 2), *range(1, size - 1, 2)]:
            circuit.rxx(0.3 * hopping, site, site + 1)
            circuit.ryy(0.3 * hopping, site, site + 1)
            circuit.rzz(0.3 * anisotropy, site, site + 1)
        circuit.rx(0.3 * field, range(size))
    return circuit


def recover(folder: Path, size: int = 30) -> tuple[np.ndarray, np.ndarray]:
    times = (2, 3, 4, 5)
    circuits = [evolution(size, steps) for steps in times]
    spins = [SparsePauliOp.from_sparse_list([("Z", [site], 1)], size) for site in range(size)]
    data = qs.expectation(circuits, spins, TRUE, tolerance=NOISE / 10).value
    data += np.random.default_rng(0).normal(0, NOISE, data.shape)

    s = qs.fit(circuits, spins, center=GUESS, radius=0.1, tolerance=NOISE / 5)
    result = least_squares(
        lambda x: (s(x) - data).ravel(),
        GUESS,
        jac=lambda x: s.gradient(x).reshape(data.size, -1),
        bounds=(GUESS - s.radius, GUESS + s.radius),
    )
    errors = NOISE * np.sqrt(np.diag(np.linalg.inv(result.jac.T @ result.jac)))
    print(s, f"couplings {result.x.round(3)} ± {errors.round(3)}; true {TRUE}", sep="\n")

    figure, axes = pyplot.subplots(
        1, 2, figsize=(9, 3.4), width_ratios=(3, 1), layout="constrained"
    )
    for steps, measured, fitted in zip(times, data, s(result.x), strict=True):
        (line,) = axes[0].plot(fitted, label=f"{steps} steps")
        axes[0].plot(measured, ".", color=line.get_color())
    axes[0].set(xlabel="site", ylabel="⟨Z⟩: data (dots) and fit (lines)", ylim=(-1.05, 1.35))
    axes[0].legend(loc="upper center", ncols=4)
    names = ["XX + YY", "ZZ", "X"]
    axes[1].plot(names, GUESS - TRUE, "x", color="gray", label="first guess")
    axes[1].errorbar(names, result.x - TRUE, errors, fmt="o", color="black", label="recovered")
    axes[1].axhline(0, color="gray", linewidth=0.5)
    axes[1].set(ylabel="coupling minus its true value", xlim=(-0.5, 2.5), ylim=(-0.08, 0.14))
    axes[1].legend(loc="upper left")
    figure.savefig(folder / "couplings.png", dpi=100)
    pyplot.close(figure)
    return result.x, errors


if __name__ == "__main__":
    recover(Path(sys.argv[1]))
