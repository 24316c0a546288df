"""A correlation of 144 spins over 28 Trotter steps, from fluctuations and from Pauli paths.

Usage: quench_curve.py FOLDER
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import qsurrogate as qs
import workloads


def draw(folder: Path, side: int = 12, last: int = 28) -> np.ndarray:
    times, theta = range(2, last + 1, 2), workloads.QUENCH_ANGLES
    circuits = [workloads.quench(side, steps)[0] for steps in times]
    observable = workloads.quench(side, 1)[1]
    curve = qs.expectation(circuits, observable, theta, tolerance=3e-4, oracle="fluctuations")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for cutoff in (1e-5, 1e-6):
        paths = qs.fit(circuits, observable, center=theta, radius=0, cutoff=cutoff)(theta)
        left.plot(times, paths, "--", label=f"Pauli paths, cutoff {cutoff:.0e}")
        right.plot(times, paths - curve.value, "--")
    for ax, values in ((left, curve.value), (right, 0 * curve.value)):
        ax.errorbar(
            times,
            values,
            curve.estimated_error,
            fmt=".-",
            color="black",
            capsize=2,
            label="fluctuations",
        )
    left.set(xlabel="Trotter steps", ylabel="⟨ZZ⟩ on one edge")
    right.set(xlabel="Trotter steps", ylabel="difference from fluctuations")
    right.legend(*left.get_legend_handles_labels(), loc="upper left")
    figure.savefig(folder / "quench-curve.png", dpi=100)
    pyplot.close(figure)
    return curve.value


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
