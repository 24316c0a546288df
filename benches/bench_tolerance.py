"""Fits to a tolerance: whether they meet it, and what they cost beside the best fixed order."""

import numpy as np
import pytest

import qsurrogate as qs
import workloads
from figures import times
from fresh import seconds_and_megabytes
from problems_with_tolerances import error_at_minimum, outcome
from truth import Counted


@pytest.mark.study
def test_seeded_problems(report):
    outcomes = []
    report.race(lambda: outcomes.extend(map(outcome, range(300))), rounds=1)
    errors = [error for error, _, warnings in outcomes if not warnings]
    report("300 seeded problems: worst true error ÷ tolerance", max(errors), "≤ 1.5")
    report("  fits that warned", len(outcomes) - len(errors), "≤ 0")


@pytest.mark.study
def test_errors_at_minima(report):
    """The rule was fixed on lower seeds."""
    ratios = []
    report.race(
        lambda: ratios.extend(error_at_minimum(21_000 + k)[0] for k in range(100)), rounds=1
    )
    report("100 seeded fits: worst error at the minimum ÷ stated", max(ratios), "≤ 2")


@pytest.mark.quick
@pytest.mark.parametrize("size", [256, 4096])
@pytest.mark.parametrize("name", ["chain100", "tree4"])
def test_the_check_of_the_box(report, name, size):
    """One has many parameters, and the other is the quickest to evaluate."""
    problem, center, radius, tolerance = {
        "chain100": (workloads.chain(100), np.zeros(1000), 0.1, 1e-4),
        "tree4": (workloads.tree(4), workloads.TREE_ANGLES[4], 0.05, 2.5e-3),
    }[name]
    qs._core.set_num_threads(1)
    s = qs.fit(*problem, center=center, radius=radius, tolerance=tolerance)
    theta = center + radius * np.random.default_rng(0).uniform(-1, 1, (size, len(center)))
    free = s.extrapolating()
    checked, unchecked = report.race(lambda: s(theta), lambda: free(theta), rounds=200)
    detail = times(checked, unchecked)
    report(
        f"{name}, {size} points: with the box's check ÷ without",
        checked / unchecked,
        "goal ≤ 1.05",
        detail,
    )


@pytest.mark.parametrize(("qubits", "tolerance"), [(100, 1e-6), (1000, 1e-5)])
def test_chains(report, qubits, tolerance):
    problem, fits = workloads.chain(qubits), []
    qs._core.set_num_threads(1)

    def error(s):
        return s.validate(*problem, radius=0.1, seed=0).rms_error

    orders = (qs.fit(*problem, method="paths", order=order) for order in range(12))
    fixed = next(s for s in orders if error(s) <= tolerance)
    ours, theirs = report.race(
        lambda: fits.append(qs.fit(*problem, radius=0.1, tolerance=tolerance)),
        lambda: qs.fit(*problem, method="paths", order=fixed.order),
        rounds=5 if qubits == 100 else 2,
    )
    detail = f"estimated {fits[0].estimated_error:.2g}"
    report(f"chain{qubits}, tolerance: RMS error", error(fits[0]), f"≤ {tolerance}", detail)
    report(f"  time ÷ that of order {fixed.order}", ours / theirs, "goal ≤ 3", times(ours, theirs))
    setup, job = f"import workloads; problem = workloads.chain({qubits})", "qs.fit(*problem, {})"
    megabytes = seconds_and_megabytes(setup, job.format(f"radius=0.1, {tolerance=}"))[1]
    report("  peak MB", megabytes, "≤ 1000")


@pytest.mark.quick
def test_unequal_radii(report):
    """The blackbox is a sum of products of waves in all parameters. Its checks count as queries."""
    rng, radii = np.random.default_rng(0), np.where(np.arange(60) % 10, 0.02, 0.5)
    phases, weights = rng.normal(0, 0.3, (6, 60)), rng.normal(size=6)
    theta, fits = radii * rng.uniform(-1, 1, (4000, 60)), []

    def f(x):
        return sum(
            w * np.cos(x + shift).prod(axis=1) for w, shift in zip(weights, phases, strict=True)
        )

    def error(s):
        return np.sqrt(np.mean((s(theta) - f(theta)) ** 2))

    counted = Counted(f)
    report.race(
        lambda: fits.append(qs.fit(counted, num_parameters=60, radius=radii, tolerance=1e-5)),
        rounds=1,
    )
    assert error(fits[0]) <= 1e-5
    order = next(
        k for k in range(5) if k == 4 or error(qs.fit(f, num_parameters=60, order=k)) <= 1e-5
    )
    theirs = qs.plan(f, num_parameters=60, order=order).num_queries
    detail = (
        f"{len(counted.points):,} against {theirs:,} at order {order}; error {error(fits[0]):.2g}"
    )
    report(
        "60 parameters, unequal radii: fixed order's queries ÷ ours",
        theirs / len(counted.points),
        "≥ 5",
        detail,
    )
