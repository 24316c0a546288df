"""method="paths" beside monoprop at equal error, one thread each.

Each side gets its best setting that reaches the error, chosen apart for building and for values.
For monoprop that is the fastest of a grid. Here it is the lowest order, or for values the highest
cutoff if that is faster. The order's values are reported in any case.
"""

import itertools

import numpy as np
import pytest

import qsurrogate as qs
import workloads
from figures import LADDER, times
from fresh import seconds_and_megabytes
from independent import matrix_product_state
from propagators import monoprop
from qsurrogate import _core
from truth import statevector

POINTS = 48
JOBS = {
    "chain100": (workloads.chain(100), 1e-6, (4, 5, 6, 0), (3e-7, 1e-7, 5e-8, 3e-8)),
    "square": (workloads.square(), 1e-5, (3, 4, 5, 0), (3e-6, 1.5e-6, 1e-6, 5e-7)),
    "lih": (workloads.molecule("lih"), 1e-5, (10, 11, 0), (1e-6, 8e-7, 5e-7)),
}
"""The workload, the error to reach, and monoprop's cut-offs (0 for none) and tolerances."""


def true_values(name, workload, theta, peer):
    if name == "square":
        # No simulator takes this one. At this tolerance monoprop is within about 3e-7.
        peer.build(0, 1e-8)
        return peer.values(len(theta))[1]
    return (
        matrix_product_state(*workload, theta)
        if name == "chain100"
        else statevector(*workload)(theta)
    )


@pytest.mark.parametrize(
    "name", [pytest.param("chain100", marks=pytest.mark.quick), "square", "lih"]
)
def test_beside_monoprop(report, name):
    workload, target, cutoffs, tolerances = JOBS[name]
    theta = np.random.default_rng(0).uniform(-0.1, 0.1, (256, workload[0].num_parameters))
    _core.set_num_threads(1)
    with monoprop(workload, theta) as builder, monoprop(workload, theta) as peer:
        wanted = true_values(name, workload, theta[:POINTS], peer)

        def error(values):
            return np.sqrt(np.mean((values - wanted) ** 2))

        fits = (qs.fit(*workload, method="paths", order=order) for order in range(12))
        s = next(s for s in fits if error(s(theta[:POINTS])) <= target)
        fits = (qs.fit(*workload, method="paths", cutoff=cutoff, radius=0.1) for cutoff in LADDER)
        by_size = next(own for own in fits if error(own(theta[:POINTS])) <= target)
        reached = {}
        for cutoff, tolerance in itertools.product(cutoffs, tolerances):
            if any(setting[0] == cutoff for setting in reached):
                continue
            build = peer.build(cutoff, tolerance)
            seconds, values = peer.values(POINTS)
            if error(values) <= target:
                build = min(build, *(peer.build(cutoff, tolerance) for _ in range(2)))
                seconds = min(seconds, *(peer.values(4)[0] for _ in range(4)))
                reached[cutoff, tolerance] = build, seconds, error(values)
        quickest, fastest = (min(reached, key=lambda key: reached[key][i]) for i in (0, 1))
        peer.build(*fastest)
        np.testing.assert_allclose(s.gradient(theta[:2]), peer.gradients(2)[1], atol=300 * target)
        builds, of_order, of_size, gradients = np.transpose(
            report.turns(
                lambda: [
                    report.least(lambda: qs.fit(*workload, method="paths", order=s.order), 2),
                    report.least(lambda: s(theta), 4) / len(theta),
                    report.least(lambda: by_size(theta), 4) / len(theta),
                    report.least(lambda: s.gradient(theta), 1) / len(theta),
                ],
                lambda: [builder.build(*quickest), *[peer.values(8)[0]] * 2, peer.gradients(4)[0]],
                rounds=15,
            )
        )
    detail = f"order {s.order}, {s.num_terms:,} nodes; monoprop {reached[fastest][2]:.2g}"
    report(f"{name}, paths: RMS error", error(s(theta[:POINTS])), f"≤ {target}", detail)
    report("  cut by size: RMS error", error(by_size(theta[:POINTS])), f"≤ {target}", repr(by_size))
    for job, (ours, theirs), setting, least in [
        ("circuit to surrogate", builds, quickest, "≥ 2"),
        ("values of the order", of_order, fastest, None),
        ("values of the faster", np.minimum(of_order, of_size), fastest, "≥ 100"),
        ("gradients", gradients, fastest, "≥ 50" if name == "chain100" else None),
    ]:
        report(f"  {job} ÷ monoprop", theirs / ours, least, f"{times(ours, theirs)} {setting}")


@pytest.mark.quick
def test_chain1000(report):
    _core.set_num_threads(1)
    big, small = workloads.chain(1000), workloads.chain(100)
    big, small = report.race(
        lambda: qs.fit(*big, method="paths", order=6),
        lambda: qs.fit(*small, method="paths", order=6),
        rounds=9,
    )
    report("chain1000, paths, order 6: time ÷ chain100", big / small, "≤ 15", times(big, small))
    setup = "import workloads; problem = workloads.chain(1000)"
    megabytes = seconds_and_megabytes(setup, "qs.fit(*problem, method='paths', order=6)")[1]
    report("  peak MB", megabytes, "≤ 1000")


EXACT = {
    "qaoa100, two rounds": workloads.qaoa(2, 100),
    "qaoa100, three rounds": workloads.qaoa(3, 100),
    **{
        f"kicked-ising, {name}": (workloads.kicked_ising(5)[0], observable)
        for name, observable in workloads.EAGLE_OBSERVABLES.items()
    },
}


@pytest.mark.parametrize("name", EXACT)
def test_every_path(report, name):
    fits = []
    (seconds,) = report.race(
        lambda: fits.append(qs.fit(*EXACT[name], method="paths", order=10**6)), rounds=3
    )
    s, theta = fits[0], np.random.default_rng(0).uniform(-3, 3, (256, fits[0].num_parameters))
    assert s.is_exact
    detail = (
        f"{s.num_terms:,} nodes, {report.least(lambda: s(theta), 3) / 256 * 1e6:.0f} µs a point"
    )
    report(f"{name}, every path: seconds", seconds, None, detail)
