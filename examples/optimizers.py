"""Energy against queries for qs.minimize and three common optimizers, on the Heisenberg chain.

Usage: optimizers.py FOLDER
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from numpy.typing import NDArray
from scipy import optimize

import qsurrogate as qs

Points = NDArray[np.float64]


def chain_energies(num_qubits: int, theta: Points) -> Points:
    """``workloads.chain`` in plain NumPy, so that all optimizers query the same function."""
    index = np.arange(2**num_qubits)
    bits = index[:, None] >> np.arange(num_qubits) & 1
    ladder = (-1.0) ** (bits[:, 1:] * bits[:, :-1]).sum(axis=1)
    energies = []
    for rows in np.array_split(theta, len(theta) // 64 + 1):
        state = np.zeros((len(index), len(rows)), complex)
        state[sum(1 << qubit for qubit in range(0, num_qubits, 2))] = 1
        for layer, (ry, rz) in enumerate(rows.T.reshape(5, 2, num_qubits, -1) / 2):
            for qubit, half in enumerate(ry):
                pairs = state.reshape(-1, 2, 2**qubit, len(rows))
                turned = np.outer([-1, 1], np.sin(half))[:, None] * pairs[:, ::-1]
                state = (np.cos(half) * pairs + turned).reshape(state.shape)
            state *= np.exp(1j * ((2 * bits - 1) @ rz)) * (ladder[:, None] if layer < 4 else 1)
        # XX + YY + ZZ = 2·SWAP − 1
        swaps = (index ^ (bits[:, q] ^ bits[:, q + 1]) * (3 << q) for q in range(num_qubits - 1))
        energies.append(
            sum(2 * (state.conj() * state[swap]).real.sum(axis=0) - 1 for swap in swaps)
        )
    return np.concatenate(energies)


class Run:
    """Counts queries, adds noise, and notes the true energy of the optimizer's current point."""

    def __init__(self, num_qubits: int, x0: Points, noise: float, budget: int) -> None:
        self.num_qubits, self.x0, self.noise, self.budget = num_qubits, x0, noise, budget
        self.generator, self.spent = np.random.default_rng(0), 0
        self.trace: list[tuple[int, float]] = []
        self.note(x0)

    def __call__(self, points: Points) -> Points:
        self.spent += len(points)
        if self.spent > self.budget:
            raise TimeoutError
        return chain_energies(self.num_qubits, points) + self.generator.normal(
            0, self.noise, len(points)
        )

    def value(self, x: Points) -> float:
        return float(self(x[None])[0])

    def gradient(self, x: Points) -> Points:
        steps = np.pi / 2 * np.eye(len(x))
        return (self(x + steps) - self(x - steps)) / 2

    def note(self, x: Points) -> None:
        self.trace.append((self.spent, chain_energies(self.num_qubits, x[None])[0]))

    def after(self, queries: int) -> float:
        return [energy for spent, energy in self.trace if spent <= queries][-1]


def with_surrogates(order: int | None) -> Callable[[Run], object]:
    return lambda run: qs.minimize(
        run,
        x0=run.x0,
        num_parameters=len(run.x0),
        order=order,
        precision=run.noise,
        max_steps=run.budget,
        callback=lambda result: run.note(result.x),
    )


def gradient_descent(run: Run, rate: float) -> None:
    x = run.x0
    while True:
        x = x - rate * run.gradient(x)
        run.note(x)


def l_bfgs_b(run: Run) -> None:
    optimize.minimize(run.value, run.x0, jac=run.gradient, method="L-BFGS-B", callback=run.note)


def cobyla(run: Run, queries: int) -> None:
    options = {"maxiter": queries, "rhobeg": 0.4}
    optimize.minimize(run.value, run.x0, method="COBYLA", callback=run.note, options=options)


OPTIMIZERS: dict[str, list[Callable[[Run], object]]] = {
    "qs.minimize, default": [with_surrogates(None)],
    "qs.minimize, order 1": [with_surrogates(1)],
    "qs.minimize, order 2": [with_surrogates(2)],
    "gradient descent": [lambda run, r=r: gradient_descent(run, r) for r in (0.03, 0.06, 0.12)],
    "L-BFGS-B": [l_bfgs_b],
}
"""Of several settings, the one that ends lowest is shown."""


def compare(
    num_qubits: int, budget: int, folder: Path, cobyla_queries: int = 5000
) -> dict[tuple[str, float, str], float]:
    """Draws and prints the runs, and returns the last energy of each."""
    # COBYLA's own linear algebra takes far longer than the queries, so it gets fewer of them.
    optimizers = {**OPTIMIZERS, "COBYLA": [lambda run: cobyla(run, cobyla_queries)]}
    starts = {"Néel state": np.zeros(10 * num_qubits)}
    starts["random start"] = np.random.default_rng(0).uniform(-np.pi, np.pi, 10 * num_qubits)
    figure, axes = pyplot.subplots(2, 2, figsize=(10, 7), sharex=True, layout="constrained")
    marks, last = (budget // 100, budget // 10, budget), {}
    for row, (start, x0) in zip(axes, starts.items(), strict=True):
        for ax, noise in zip(row, (0.0, 0.03), strict=True):
            print(f"{start}, noise {noise}: true energy after {marks} queries")
            for name, settings in optimizers.items():
                runs = [Run(num_qubits, x0, noise, budget) for _ in settings]
                for optimizer, run in zip(settings, runs, strict=True):
                    with contextlib.suppress(TimeoutError):
                        optimizer(run)
                best = min(runs, key=lambda run: run.after(budget))
                last[start, noise, name] = best.after(budget)
                print(f"  {name:<22}" + "".join(f"{best.after(mark):9.3f}" for mark in marks))
                spent, energies = np.transpose([*best.trace, (budget, best.after(budget))])
                ax.step(np.maximum(spent, 1), energies, where="post", label=name, alpha=0.85)
            ax.set(title=f"{start}, noise {noise}", xscale="log", xlim=(budget / 2000, budget))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("queries")
    figure.supylabel("true energy")
    figure.savefig(folder / "optimizers.png", dpi=90)
    pyplot.close(figure)
    return last


if __name__ == "__main__":
    compare(6, 100_000, Path(sys.argv[1]))
