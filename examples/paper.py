"""Reproduces Table 1 and both figures of Simon, Eble, Kowalski and Radons, arXiv 2310.04396.

Usage: paper.py FOLDER
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from numpy.typing import NDArray

import qsurrogate as qs
import workloads

PUBLISHED = {
    1: [8.5, 2.3e2, 3.0e3, 1.0, 1.0, 1.0],
    2: [8.5, 5.1e1, 1.5e2, 1.0, 9.8e-1, 1.0],
    4: [3.2, 3.5, 2.2, 6.6e-1, 1.6e-1, 1.1e-1],
    8: [5.3e-1, 1.2e-1, 1.8e-2, 1.2e-1, 8.2e-3, 1.6e-3],
}
"""The relative L² error on [−π/k, π/k]¹⁶ for each k: Taylor 1, 2 and 4, then trig 1, 2 and 3."""

CURVES = {
    1: (lambda t: np.full(16, t), np.pi),
    2: (lambda t: np.pi / 2 * np.r_[np.sin(t), (1 - np.cos(t)) ** 2, [np.sin(t) ** 4] * 14], np.pi),
    3: (lambda t: 4 * np.pi / 5 * np.r_[[(t + 1) / 30] * 15, (1 - t) / 2], 1.0),
    4: (lambda t: 2 * np.pi / 5 * np.r_[[(t + 1) / 30] * 15, (1 - t) / 2], 1.0),
    5: (lambda t: np.r_[[t] * 4, [0] * 12], np.pi),
}
"""γ1 to γ5, each with the largest |t| shown."""


def true_values(theta: NDArray[np.float64]) -> NDArray[np.float64]:
    """The circuit in plain NumPy. Its CX·T·CX blocks are one diagonal matrix."""
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    ones = bits.sum(axis=1)
    phases = np.exp(1j * np.pi / 4 * ones * (8 - ones))
    values = []
    for rows in np.array_split(theta, len(theta) // 200 + 1):
        state = np.zeros((256, len(rows)), complex)
        state[0] = 1
        for column, half in enumerate(rows.T / 2):
            pairs = state.reshape(-1, 2, 2 ** (column % 8), len(rows))
            state = (np.cos(half) * pairs - 1j * np.sin(half) * pairs[:, ::-1]).reshape(256, -1)
            if column == 7:
                state *= phases[:, None]
        values.append((-1.0) ** ones @ abs(state) ** 2)
    return np.concatenate(values)


def fits(oracle: str) -> list[qs.Surrogate]:
    problem = workloads.paper()
    taylor = [qs.fit(*problem, order=order, method="taylor", oracle=oracle) for order in (1, 2, 4)]
    return taylor + [
        qs.fit(*problem, order=n, envelope="dirichlet", oracle=oracle) for n in (1, 2, 3)
    ]


def table(surrogates: list[qs.Surrogate], rows: tuple[int, ...], count: int) -> float:
    """Prints each entry beside the paper's, and returns the largest relative difference."""
    print("  k" + "".join(f"{f'{s.method} {s.order}':>21}" for s in surrogates))
    worst = 0.0
    for k in rows:
        theta = np.random.default_rng(k).uniform(-np.pi / k, np.pi / k, (count, 16))
        exact = true_values(theta)
        found = [np.linalg.norm(s(theta) - exact) / np.linalg.norm(exact) for s in surrogates]
        print(
            f"{k:3}"
            + "".join(f"{a:11.2e} ({b:.1e})" for a, b in zip(found, PUBLISHED[k], strict=True))
        )
        worst = max(worst, abs(np.divide(found, PUBLISHED[k]) - 1).max())
    print("   " + "".join(f"{s.num_queries:>13,} queries" for s in surrogates))
    print(f"The paper's values are in brackets. The largest difference is {worst:.1%}.")
    return worst


def figures(surrogates: list[qs.Surrogate], folder: Path) -> None:
    problem, taylor, trig = workloads.paper(), surrogates[:3], surrogates[3:]
    centers = [np.zeros(16), np.full(16, np.pi / 2)]
    enriched = [qs.fit(*problem, order=n, envelope="dirichlet", center=centers) for n in (1, 2, 3)]
    layouts = {
        "paper-curves.png": [(taylor, (1, 2, 3), False), (trig, (1, 2, 3), False)],
        "paper-bounds.png": [(taylor[2:], (1, 2, 4), True), (enriched, (1, 2, 5), False)],
    }
    for name, columns in layouts.items():
        figure, axes = pyplot.subplots(3, 2, figsize=(10, 9), layout="constrained")
        for column, (shown, curves, band) in zip(axes.T, columns, strict=True):
            for ax, index in zip(column, curves, strict=True):
                path, reach = CURVES[index]
                t = np.linspace(-reach, reach, 601)
                qs.plot.curve(shown, *problem, path=path, t=t, band=band, ax=ax).set_title(
                    f"γ{index}"
                )
        figure.savefig(folder / name, dpi=90)
        pyplot.close(figure)
        print(f"Wrote {folder / name}")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(parents=True, exist_ok=True)
    found = fits("aer")
    difference = table(found, (1, 2, 4, 8), 300_000)
    figures(found, target)
    sys.exit(int(difference > 0.08))
