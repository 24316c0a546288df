"""Trains the angles of QAOA for MaxCut on 100 qubits, at three rounds.

No simulator holds this circuit, and its paths are too many for a quick exact surrogate. So
``qs.minimize`` builds a surrogate for each box of angles that it moves through, and says how far to
trust the result.

Usage: qaoa_training.py FOLDER
"""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from scipy.optimize import OptimizeResult

import qsurrogate as qs
import workloads


def train(folder: Path, rounds: int = 3, nodes: int = 100) -> OptimizeResult:
    circuit, cut = workloads.qaoa(rounds, nodes)
    # Qiskit puts all β first. As in annealing, they fall while the γ rise.
    ramp = (np.arange(rounds) + 0.5) / rounds
    start, steps, began = np.concatenate([0.6 * (1 - ramp), 0.6 * ramp]), [], time.perf_counter()
    result = qs.minimize(circuit, -cut, start, radius=0.2, tolerance=0.2, callback=steps.append)
    seconds, best = time.perf_counter() - began, -result.fun
    print(f"{best:.3f} ± {result.estimated_error:.2g} cut edges after {seconds:.1f} s")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
    left.plot([s.nit for s in steps], [-s.fun for s in steps], "o-", label="each step's surrogate")
    left.axhline(best, color="black", linestyle=":", label="the finer check at the end")
    left.set(xlabel="step", ylabel=f"expected cut, of {3 * nodes // 2} edges")
    for name, first, last in zip("βγ", start.reshape(2, -1), result.x.reshape(2, -1), strict=True):
        (line,) = right.plot(range(1, rounds + 1), last, "o-", label=f"{name}, trained")
        right.plot(range(1, rounds + 1), first, "--", color=line.get_color(), label="its start")
    right.set(xlabel="round", ylabel="angle", ylim=(-0.25, 1), xticks=range(1, rounds + 1))
    left.legend()
    right.legend(loc="lower left", ncols=2)
    figure.savefig(folder / "qaoa-training.png", dpi=90)
    pyplot.close(figure)
    return result


if __name__ == "__main__":
    train(Path(sys.argv[1]))
