"""Paths cut by size, on circuits that no simulator can check.

Each side goes down a ladder of cutoffs and gets the first that reaches the error. The truth is a
build with a far finer cutoff. Its value at the centre is checked against a published one if there
is one, and monoprop reaches the error only if it agrees with that truth.
"""

import warnings

import numpy as np
import pytest

import qsurrogate as qs
import workloads
from deep_problems import Drawn, outcome
from figures import LADDER, times
from fresh import seconds_and_megabytes
from propagators import monoprop
from qsurrogate import _core

POINTS = 16
JOBS = {
    "tree4": (workloads.tree(4), workloads.TREE_ANGLES[4], 0.05, 2.5e-3, 5e-5, 15, 1000),
    "quench": (
        *(workloads.quench(), workloads.QUENCH_ANGLES, workloads.QUENCH_ANGLES / 10),
        *(2e-4, 3e-7, 15, 150),
    ),
    "square, off the grid": (
        *(workloads.square(), np.random.default_rng(0).uniform(-0.4, 0.4, 1364), 0.1),
        *(1.5e-3, 5e-5, 4, 50),
    ),
}
"""The workload, its box, the error, a setting too coarse for monoprop, and the two targets.

The quench's error swings about 0 as the cutoff falls. It touches about 2e-4 at 1e-6, with a quarter
of the nodes that it has at 1e-7, so a small change in what is kept can move its ratios severalfold.
"""
FINEST = {"tree4": 1e-7, "quench": 5e-9, "square, off the grid": 1e-7}
STUDY = range(11_000, 12_000)
"""The estimate and the thinning were fixed on lower seeds."""


@pytest.mark.parametrize("name", JOBS)
def test_beside_monoprop(report, name):
    workload, center, radius, target, coarse, *least = JOBS[name]
    box = {"center": center, "radius": radius}
    theta = center + radius * np.random.default_rng(1).uniform(-1, 1, (256, len(center)))

    def build(cutoff):
        return qs.fit(*workload, method="paths", cutoff=cutoff, **box)

    def error(values):
        return np.sqrt(np.mean((values - wanted) ** 2))

    at_center, *wanted = build(FINEST[name])([center, *theta[:POINTS]])
    assert name != "tree4" or abs(at_center - workloads.TREE_CUTS[4]) < target / 4
    _core.set_num_threads(1)
    cutoff = next(cutoff for cutoff in LADDER if error(build(cutoff)(theta[:POINTS])) <= target)
    s, fits = build(cutoff), []
    with monoprop(workload, theta, judged=theta[-1]) as peer:
        for setting in (setting for setting in LADDER if setting <= 1.01 * coarse):
            peer.build(0, setting)
            if (reached := error(peer.values(POINTS)[1])) <= target:
                break
        assert setting < 0.99 * coarse

        def theirs():
            seconds = peer.build(0, setting)
            return [seconds, peer.values(2)[0], seconds]

        ours, theirs = report.turns(
            lambda: [
                report.least(lambda: build(cutoff), 3),
                report.least(lambda: s(theta), 2) / len(theta),
                report.least(lambda: fits.append(qs.fit(*workload, tolerance=target, **box)), 1),
            ],
            theirs,
            rounds=2,
        )
    detail = f"cutoff {cutoff:.2g}, {s.num_terms:,} nodes; monoprop {reached:.2g} at {setting:.2g}"
    report(f"{name}, cut by size: RMS error", error(s(theta[:POINTS])), f"≤ {target}", detail)
    for i, job in enumerate(("build", "values")):
        a, b = ours[i], theirs[i]
        report(f"  {job} ÷ monoprop", b / a, f"≥ {least[i]}", times(a, b))
    detail = f"{times(ours[2], theirs[2])}; estimated {fits[0].estimated_error:.2g}"
    ratio = ours[2] / theirs[2]
    report("  to that tolerance: time ÷ monoprop's build", ratio, "≤ 2", detail)


def test_two_cores_on_one_term(report):
    workload, center, radius, *_ = JOBS["quench"]

    def build(threads):
        _core.set_num_threads(threads)
        qs.fit(*workload, method="paths", cutoff=3e-8, center=center, radius=radius)

    two, one = report.race(lambda: build(2), lambda: build(1), rounds=3)
    report("quench, cutoff 3e-8: two threads against one", one / two, None, times(two, one))


@pytest.mark.quick
def test_many_terms(report):
    center = np.roll(workloads.TREE_ANGLES[4], 4).tolist()
    options = {"method": "paths", "cutoff": 1e-4, "center": center, "radius": 0.05}
    big, small = workloads.qaoa(4, 1000), workloads.qaoa(4, 100)
    big, small = report.race(
        lambda: qs.fit(*big, **options), lambda: qs.fit(*small, **options), rounds=2
    )
    report("qaoa1000, four rounds: time ÷ qaoa100", big / small, "≤ 15", times(big, small))
    setup = (
        "import resource, warnings, workloads; warnings.simplefilter('error', UserWarning)\n"
        "resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2); problem = workloads.qaoa(4, 100)"
    )
    job = f"s = qs.fit(*problem, center={center}, radius=0.05, tolerance=0.5)"
    seconds, megabytes = seconds_and_megabytes(setup, job)
    report("qaoa100, four rounds, to 0.5: peak MB", megabytes, "≤ 4000", f"{seconds:.2g} s")


@pytest.mark.quick
def test_kicked_ising_out_of_reach(report):
    """Two tensor-network methods give 0.8494 and 0.8496 (arXiv 2308.05077)."""
    fits, box = [], {"center": [np.pi / 8], "radius": 0.01, "tolerance": 1e-4}
    with warnings.catch_warnings(action="ignore"):
        (seconds,) = report.race(
            lambda: fits.append(qs.fit(*workloads.kicked_ising(20), **box)), rounds=1
        )
    value, stated = fits[0](box["center"]), fits[0].estimated_error
    detail = f"{value:.4f} ± {stated:.2g} in {seconds:.2g} s"
    report("kicked-ising at π/8: miss ÷ stated error", abs(value - 0.8495) / stated, "≤ 1", detail)


def test_seeded_problems(report):
    report_study(report, "unchecked", (outcome(Drawn(seed)) for seed in STUDY))


def report_study(report, kind, outcomes, least_confirmed=None):
    rows = []
    report.race(lambda: rows.extend(outcomes), rounds=1)
    error, stated, tolerance, warned = np.transpose(rows)
    met, warned = warned == 0, warned > 0
    misses = (error / tolerance)[met]
    report(f"{len(rows):,} {kind} problems: share confirmed", met.mean(), least_confirmed)
    report("  of those: worst error ÷ tolerance", misses.max(), "≤ 1.5")
    report("  share above the tolerance", np.mean(misses > 1), "≤ 0.02")
    worst = (error / stated)[warned].max(initial=0)
    report("  with a warning: worst error ÷ stated", worst, "≤ 3", f"{warned.sum()} warned")
    cut = met & (error > 1e-12)
    detail = f"of the {cut.sum()} fits that are not exact"
    report("  median tolerance ÷ error", np.median(tolerance[cut] / error[cut]), None, detail)
