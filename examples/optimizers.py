"""Queries spent by a sampled qs.minimize and by L-BFGS-B with parameter shifts."""

from __future__ import annotations

import contextlib

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

import qsurrogate as qs
import workloads

Points = NDArray[np.float64]
Trace = list[tuple[int, float]]
"""The queries spent, and the lowest value by then."""

WORKLOADS = {"chain6": workloads.chain(6), "h4": workloads.molecule("h4"), "qaoa": workloads.qaoa()}


def with_surrogates(workload: workloads.Workload, x0: Points, budget: int) -> Trace:
    trace: Trace = []
    qs.minimize(
        *workload,
        x0,
        method="trig",
        max_queries=budget,
        max_steps=budget,
        callback=lambda result: trace.append((result.nfev, result.fun)),
    )
    return trace


def l_bfgs_b(workload: workloads.Workload, x0: Points, budget: int) -> Trace:
    """A fit of order 1 is the cheapest shift rule."""
    trace: Trace = [(0, np.inf)]

    def value_and_gradient(x: Points) -> tuple[float, Points]:
        s = qs.fit(*workload, center=x, order=1)
        trace.append((trace[-1][0] + s.num_queries, min(trace[-1][1], float(s(x)))))
        if trace[-1][0] > budget:
            raise TimeoutError
        return float(s(x)), s.gradient(x)

    with contextlib.suppress(TimeoutError):
        optimize.minimize(value_and_gradient, x0, jac=True, method="L-BFGS-B")
    return trace


def outcomes(workload: workloads.Workload, marks: tuple[int, ...], starts: int) -> Points:
    """For each optimizer and start, the lowest value after each number of queries."""
    x0s = np.random.default_rng(0).uniform(-np.pi, np.pi, (starts, workload[0].num_parameters))
    values = []
    for optimizer in (with_surrogates, l_bfgs_b):
        traces = [optimizer(workload, x0, max(marks)) for x0 in x0s]
        values.append(
            [[min(v for n, v in trace if n <= mark) for mark in marks] for trace in traces]
        )
    return np.array(values)


if __name__ == "__main__":
    for name, workload in WORKLOADS.items():
        ours, theirs = np.median(outcomes(workload, (10_000, 100_000), 10), axis=1).round(6)
        print(f"{name}, after 10,000 and 100,000 queries: qs.minimize {ours}, L-BFGS-B {theirs}")
    # h4 has three valleys, and ten starts say little about which one a method prefers.
    for name, ends in zip(
        ("qs.minimize", "L-BFGS-B"), outcomes(WORKLOADS["h4"], (10_000, 100_000), 100), strict=True
    ):
        valleys = np.histogram(ends[:, 1], [-3, -2.1, -2, 0])[0]
        print(
            f"h4, 100 starts, {name}: medians {np.median(ends, axis=0).round(4)}, means "
            f"{ends.mean(axis=0).round(4)}; below −2.1, below −2 and above: {valleys}"
        )
