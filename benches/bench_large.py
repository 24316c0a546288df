"""Thousands of parameters, beside propaq and Stim."""

import numpy as np
import pytest
import stim

import qsurrogate as qs
import workloads
from figures import times
from fresh import fit_chain
from independent import matrix_product_state
from propagators import propaq
from qsurrogate import _core
from qsurrogate._oracles.native import CliffordOracle
from truth import statevector

CHAIN = workloads.chain(100)
THETA = np.random.default_rng(0).uniform(-0.1, 0.1, (48, 1000))


@pytest.fixture(scope="module")
def error():
    wanted = matrix_product_state(*CHAIN, THETA)
    return lambda values: np.sqrt(np.mean((values - wanted) ** 2))


def test_chain100_fit(report, error, tmp_path):
    s, (ours,) = qs.fit(*CHAIN), report.race(lambda: qs.fit(*CHAIN))
    own = error(s(THETA))
    report("chain100, order 2: RMS error at radius 0.1", own, "≤ 2e-2", f"{s.num_terms:,} terms")
    report("  queries", s.num_queries, "≤ 220000")
    build, _, values = propaq(tmp_path, 3, THETA, _core.num_threads())
    theirs = error(values)
    report("  propaq's error at cut-off 3 ÷ ours", theirs / own, "≥ 1", f"{theirs:.2g}")
    report("  circuit to surrogate ÷ propaq", build / ours, "≥ 1", times(ours, build))


def test_chain100_order_3(report, error, tmp_path):
    runs = []
    report.race(
        lambda: runs.append(fit_chain(100, 3, f"s.save({str(tmp_path / 'model')!r})")), rounds=1
    )
    s, (seconds, megabytes) = qs.load(tmp_path / "model"), runs[0]
    detail = f"{seconds:.1f} s, {s.num_queries:,} queries, RMS error {error(s(THETA)):.2g}"
    report("chain100, order 3: peak MB", megabytes, "≤ 4000", detail)


def test_chain1000(report):
    problem = workloads.chain(1000)
    big, small = report.race(lambda: qs.fit(*problem), lambda: qs.fit(*CHAIN), rounds=7)
    report("chain1000, order 2: time ÷ that of chain100", big / small, "≤ 15", times(big, small))
    report("  peak MB", fit_chain(1000)[1], "≤ 2000", f"{qs.plan(*problem).num_queries:,} queries")


def test_clifford_oracle(report):
    plan, size = qs.plan(*CHAIN), 100
    queries = np.random.default_rng(0).choice(plan.num_queries, 300, replace=False)
    shifts = plan._queries.shifts(np.arange(plan.num_queries))
    start = stim.Circuit("X " + " ".join(map(str, range(0, size, 2))))
    ladder = stim.Circuit("CZ " + " ".join(f"{i} {i + 1}" for i in range(size - 1)))
    strings = [stim.PauliString(label[::-1]) for label in CHAIN[1].paulis.to_labels()]
    sample, found, wanted = shifts[queries], [], []

    def turns(row):
        span = slice(*sample.indptr[row : row + 2])
        return list(
            zip(sample.indices[span].tolist(), (sample.data[span] < 0).tolist(), strict=True)
        )

    points = list(map(turns, range(len(queries))))

    def with_stim():
        wanted.clear()
        for point in points:
            simulator = stim.TableauSimulator()
            simulator.do_circuit(start)
            for layer in range(5):
                if layer:
                    simulator.do_circuit(ladder)
                for column, backwards in point:
                    if column // (2 * size) == layer:
                        name = ("sqrt_y", "s")[column // size % 2] + "_dag" * backwards
                        getattr(simulator, name)(column % size)
            wanted.append(sum(map(simulator.peek_observable_expectation, strings)))

    def native():
        oracle = CliffordOracle(plan._fitting.problem.measured)
        found[:] = [oracle(np.zeros(1000), shifts).values]

    _core.set_num_threads(1)
    ours, theirs = report.race(native, with_stim, rounds=7)
    assert found[0][queries, 0].tolist() == wanted
    ours, theirs = ours / plan.num_queries, theirs / len(queries)
    report(
        "Clifford oracle on chain100 ÷ Stim, one thread",
        theirs / ours,
        "≥ 200",
        times(ours, theirs) + " a point",
    )


@pytest.mark.parametrize("center", [0, np.pi / 2], ids=["0", "π/2"])
def test_kicked_ising(report, center):
    problem, fits = workloads.kicked_ising(20), []
    (seconds,) = report.race(lambda: fits.append(qs.fit(*problem, center=[center])), rounds=1)
    s = fits[0]
    detail = f"{s.num_queries:,} queries, f = {s([center]):g}, f″ = {s.hessian([center])[0, 0]:g}"
    report(f"kicked-ising, 20 steps, about {center:.3g}: seconds", seconds, None, detail)


@pytest.mark.parametrize("name", ["paper", "chain10", "h4"])
def test_automatic_envelope(report, name):
    problem = {
        "paper": workloads.paper(),
        "chain10": workloads.chain(10),
        "h4": workloads.molecule("h4"),
    }[name]
    theta = np.random.default_rng(0).uniform(-0.1, 0.1, (200, problem[0].num_parameters))
    wanted = statevector(*problem)(theta)
    report.race(lambda: qs.fit(*problem))
    fits = (qs.fit(*problem, envelope=envelope) for envelope in ("auto", "dirichlet", "flat"))
    auto, *others = (np.sqrt(np.mean((s(theta) - wanted) ** 2)) for s in fits)
    detail = "auto {:.1e}, dirichlet {:.1e}, flat {:.1e}".format(auto, *others)
    report(f"{name}: error of auto ÷ the better envelope", auto / min(others), "≤ 1.2", detail)
