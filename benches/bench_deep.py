"""Fits to a tolerance on circuits that no simulator can check, beside monoprop.

Our side is the whole default call. monoprop is given its settings: for each limit on the weight,
the first ``lower_atol`` from which all finer ones that were tried reach the error. The quickest of
those counts. The truth is a build of paths with a far finer cutoff. It is checked against a
published value where there is one, and monoprop reaches the error only if it agrees with it.
"""

import warnings

import numpy as np
import pytest

import qsurrogate as qs
import workloads
from deep_problems import Drawn, outcome
from figures import LADDER, report_speeds, settled, times
from propagators import monoprop
from qsurrogate import _core

POINTS = 16
JOBS = {
    "tree4": (workloads.tree(4), workloads.TREE_ANGLES[4], 0.05, 2.5e-3, 1e-7),
    "quench": (
        workloads.quench(),
        workloads.QUENCH_ANGLES,
        workloads.QUENCH_ANGLES / 10,
        2e-4,
        5e-9,
    ),
    "square": (
        workloads.square(),
        np.random.default_rng(0).uniform(-0.4, 0.4, 1364),
        0.1,
        1.5e-3,
        1e-7,
    ),
}
"""The workload, its box, the error, and the cutoff of the truth."""
WEIGHTS = {"tree4": (6, 8, 10, 12, 0), "quench": (8, 6, 4, 0), "square": (4, 5, 6, 8, 0)}
"""monoprop's limits on the weight of a term, with 0 for none."""
LONGEST_BUILD = 12
"""A build of monoprop that takes more seconds ends its ladder."""
STUDY = range(40_000, 41_000)
"""The estimate and the thinning were fixed on other seeds."""


def cheapest(run, weights, target, ladder):
    """The seconds of the quickest setting that reaches the target, and that setting.

    ``run`` gives the seconds and the error of a setting. If none reaches the target, this is the
    slowest that was tried, and so a lower bound.
    """
    runs, best = {}, (np.inf, None)
    for weight in weights:
        own = []

        def error_at(atol, weight=weight, own=own):
            own.append(runs.setdefault((weight, atol), run(weight, atol)))
            return own[-1][1]

        def goes_on(own=own, best=best):
            seconds, errors = np.transpose(own)
            is_stuck = (
                len(own) > 3 and errors[-1] > target and np.ptp(errors[-4:]) < errors[-1] / 50
            )
            is_beaten = errors[-1] > target and seconds[-1] > best[0]
            return seconds[-1] < LONGEST_BUILD and not (is_stuck or is_beaten)

        if atol := settled(ladder, error_at, target, goes_on):
            best = min(best, (runs[weight, atol][0], (weight, atol)))
    return (*best, True) if best[1] else (*max((own[0], key) for key, own in runs.items()), False)


@pytest.mark.parametrize("name", JOBS)
def test_beside_monoprop(report, name):
    workload, center, radius, target, finest = JOBS[name]
    box, fits = {"center": center, "radius": radius}, []
    theta = center + radius * np.random.default_rng(1).uniform(-1, 1, (256, len(center)))
    at_center, *wanted = qs.fit(*workload, cutoff=finest, **box)([center, *theta[:POINTS]])
    assert name != "tree4" or abs(at_center - workloads.TREE_CUTS[4]) < target / 4

    def error(values):
        return np.sqrt(np.mean((values - wanted) ** 2))

    def build(cutoff):
        return qs.fit(*workload, cutoff=cutoff, **box)

    cutoff = settled(LADDER[6::2], lambda own: error(build(own)(theta[:POINTS])), target)
    _core.set_num_threads(1)
    with monoprop(workload, theta, judged=theta[-1]) as peer:

        def run(weight, atol):
            return peer.build(weight, atol), error(peer.values(POINTS)[1])

        _, setting, is_reached = cheapest(run, WEIGHTS[name], target, LADDER[6::2])
        figures = report.turns(
            lambda: [
                report.least(lambda: fits.append(qs.fit(*workload, tolerance=target, **box)), 1),
                report.least(lambda: fits[0](theta), 3) / len(theta),
                report.least(lambda: fits[0](center), 20),
                report.least(lambda: build(cutoff), 2),
            ],
            lambda: [seconds := peer.build(*setting), *[peer.values(2)[0]] * 2, seconds],
            rounds=2,
        )
        reached = error(peer.values(POINTS)[1])
    detail = f"{fits[0]}; monoprop {reached:.2g}" + ", so its times are lower bounds" * (
        not is_reached
    )
    report(f"{name} in its box: RMS error", error(fits[0](theta[:POINTS])), f"≤ {target}", detail)
    report_speeds(report, *figures, [setting] * 3, ["goal ≥ 0.5", "goal ≥ 50", None])
    ours, theirs = figures[:, -1]
    detail = f"{times(ours, theirs)}; our cutoff is {cutoff:.2g}"
    report("  one build with the cutoff given: monoprop ÷ ours", theirs / ours, None, detail)


def test_one_point_of_hubbard(report):
    """The truth is the value in monoprop's published results. It is given its setting again."""
    (circuit, observable), center, found = workloads.hubbard(), workloads.HUBBARD_ANGLES, []
    target, truth = 2e-2, 0.519615
    _core.set_num_threads(1)
    with monoprop((in_rotations(circuit), observable), center[None], judged=center) as peer:

        def run(weight, atol):
            seconds, value = peer.propagate(atol, weight)
            return seconds, abs(value - truth)

        _, setting, is_reached = cheapest(run, (6, 10, 0), target, LADDER[::2])
        ours, theirs = report.turns(
            lambda: report.least(
                lambda: found.append(qs.expectation(circuit, observable, center, tolerance=target)),
                1,
            ),
            lambda: run(*setting)[0],
            rounds=2,
        )
    assert is_reached
    detail = f"stated {found[0].estimated_error:.2g}, from {found[0].error_source}"
    report("hubbard at one point: miss", abs(found[0].value - truth), f"≤ {target}", detail)
    report("  monoprop ÷ ours", theirs / ours, None, f"{times(ours, theirs)} at {setting}")


def in_rotations(circuit):
    """With each controlled phase as three rotations."""
    plain = circuit.copy_empty_like()
    for gate in circuit.data:
        if gate.name == "cp":
            plain.rz(gate.params[0] / 2, gate.qubits)
            plain.rzz(-gate.params[0] / 2, *gate.qubits)
        else:
            plain.append(gate)
    return plain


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


@pytest.mark.study
def test_seeded_problems(report):
    report_study(report, "unchecked", (outcome(Drawn(seed), 1024) for seed in STUDY))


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
