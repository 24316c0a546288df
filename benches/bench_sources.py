"""Wide circuits by the default call, where the sources of values take turns."""

import warnings

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qsurrogate as qs
import workloads
from bench_deep import report_study
from figures import scaling, times
from fresh import seconds_and_megabytes
from mean_field import miss_with_no_cutoff
from propagators import monoprop, quimb
from qsurrogate import _core
from wide.problems import Wide, outcome

QUENCH28, PEPS, CENTER = workloads.quench(steps=28), 0.92612, workloads.QUENCH_ANGLES
BOX = {"center": CENTER, "radius": CENTER / 10, "tolerance": 3e-4}
STUDY = range(42_000, 42_300)
"""The rules of the estimates were fixed on other seeds."""
pytestmark = pytest.mark.filterwarnings("error:.*was not confirmed")


@pytest.fixture(autouse=True)
def one_thread():
    _core.set_num_threads(1)


def test_the_box_of_quench28(report):
    fits = []
    with monoprop(QUENCH28, CENTER[None], judged=CENTER) as peer:
        ours, theirs = report.turns(
            lambda: report.least(lambda: fits.append(qs.fit(*QUENCH28, **BOX)), 2),
            lambda: peer.propagate(1e-5)[0],
            rounds=1,
        )
    report(
        "quench28 to 3e-4: miss at the centre", abs(fits[0](CENTER) - PEPS), "≤ 3e-4", repr(fits[0])
    )
    report(
        "  time ÷ one point of monoprop at 1e-5", ours / theirs, "goal ≤ 0.5", times(ours, theirs)
    )
    job = "qs.fit(*workloads.quench(steps=28), center=x, radius=x / 10, tolerance=3e-4)"
    setup = "import workloads; x = workloads.QUENCH_ANGLES"
    report("  peak MB", seconds_and_megabytes(setup, job)[1], "≤ 1000")


@pytest.mark.study
def test_agreement_with_qiskit(report):
    misses = []
    report.race(lambda: misses.extend(map(miss_with_no_cutoff, range(500))), rounds=1)
    report("500 circuits by fluctuations, no cutoff: largest miss", max(misses), "≤ 1e-10")


def test_two_cores(report):
    fits, seconds = [], {1: [], 2: []}

    def take_turns():
        for threads, own in seconds.items():
            _core.set_num_threads(threads)
            own.append(report.least(lambda: fits.append(qs.fit(*QUENCH28, **BOX)), 1))

    report.race(take_turns, rounds=3)
    assert max(abs(s(CENTER) - PEPS) for s in fits) <= BOX["tolerance"]
    ratio, detail = scaling(*seconds.values())
    report("quench28 to 3e-4: one thread ÷ two", ratio, None, detail)


def test_one_point_beside_quimb(report):
    found, options = [], {"tolerance": 2e-4, "oracle": "fluctuations"}
    (ours,) = report.race(lambda: found.append(qs.expectation(*QUENCH28, CENTER, **options)))
    theirs, value, setting = min(run for run in quimb() if abs(run[1] - PEPS) <= 2e-4)
    report("quench28 at one point: miss", abs(found[0].value - PEPS), "≤ 2e-4")
    detail = f"{times(ours, theirs)}; quimb gives {value:.5f} at {setting}"
    report("  speed ÷ quimb's cheapest setting", theirs / ours, "goal ≥ 10", detail)


def test_all_magnetizations_at_seven_times(report):
    circuits, found = [workloads.quench(steps=steps)[0] for steps in range(4, 29, 4)], []
    spins = [SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], 144) for qubit in range(144)]
    (seconds,) = report.race(
        lambda: found.append(
            qs.expectation(circuits, spins, CENTER, tolerance=1e-3, max_seconds=240)
        ),
        rounds=1,
    )
    detail = f"{seconds:.2g} s, from {found[0].error_source}"
    # The circuit is the same under a reflection of the lattice, which no source makes use of.
    values = found[0].value.reshape(7, 12, 12)
    assert abs(values - values[:, ::-1]).max() <= 2e-3
    by_paths = qs.fit(
        circuits[1], spins[:12], center=CENTER, radius=0, tolerance=1e-4, method="paths"
    )
    assert abs(values[1, 0] - by_paths(CENTER)).max() <= 1.1e-3
    report(
        "quench28, 7 × 144 values: largest error", found[0].estimated_error.max(), "≤ 1e-3", detail
    )


def test_hubbard(report):
    """monoprop's published value at the centre is 0.519615. The default work is too little."""
    center, fits = workloads.HUBBARD_ANGLES, []

    def fit(**options):
        fits.append(qs.fit(*workloads.hubbard(), center=center, radius=center / 20, **options))

    (seconds,) = report.race(lambda: fit(tolerance=2e-2, max_seconds=60), rounds=1)
    report(
        "hubbard to 2e-2: miss at the centre",
        abs(fits[0](center) - 0.519615),
        "≤ 2e-2",
        f"{seconds:.2g} s, {fits[0]}",
    )
    with warnings.catch_warnings(action="ignore"):
        fit(tolerance=1e-5, max_seconds=60)
    assert abs(fits[1](center) - 0.519615) <= fits[1].estimated_error
    detail = f"it misses by {abs(fits[1](center) - 0.519615):.2g}; from {fits[1].error_source}"
    report("  the error stated after a minute", fits[1].estimated_error, None, detail)


@pytest.mark.study
@pytest.mark.parametrize(
    "options", [{"method": "paths"}, {"tolerance": 3e-3}], ids=["paths", "all"]
)
def test_seeded_problems(report, options):
    outcomes = (outcome(Wide(seed), 256, max_seconds=6, **options) for seed in STUDY)
    report_study(report, f"wide {options}", outcomes, None if "method" in options else "≥ 0.88")


@pytest.mark.quick
@pytest.mark.parametrize("method", ["paths", "trig"])
def test_long_lists_of_observables(report, method):
    def evaluation(qubits):
        spins = [SparsePauliOp.from_sparse_list([("Z", [q], 1)], qubits) for q in range(qubits)]
        s = qs.fit(workloads.chain(qubits)[0], spins, method=method, order=2)
        theta = np.random.default_rng(0).uniform(-0.1, 0.1, (256, s.num_parameters))
        return lambda: s(theta)

    big, small = report.race(evaluation(300), evaluation(30))
    report(
        f"{method}, all Z of chain300: time ÷ chain30", big / small, "goal ≤ 15", times(big, small)
    )
