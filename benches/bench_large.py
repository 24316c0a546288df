"""Thousands of parameters, beside propaq."""

import numpy as np
import pytest

import qsurrogate as qs
import workloads
from figures import times
from fresh import fit_chain
from independent import matrix_product_state
from propagators import propaq
from qsurrogate import _core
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
    report("  circuit to surrogate ÷ propaq", build / ours, "goal ≥ 1", times(ours, build))


def test_chain100_order_3(report, error, tmp_path):
    runs = []
    report.race(
        lambda: runs.append(fit_chain(100, 3, f"s.save({str(tmp_path / 'model')!r})")), rounds=1
    )
    s, (seconds, megabytes) = qs.load(tmp_path / "model"), runs[0]
    report("chain100, order 3: RMS error at radius 0.1", error(s(THETA)), "≤ 2e-2")
    report("  peak MB", megabytes, "≤ 4000", f"{seconds:.1f} s, {s.num_queries:,} queries")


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
    assert auto < np.std(wanted) / 10
    detail = "auto {:.1e}, dirichlet {:.1e}, flat {:.1e}".format(auto, *others)
    report(f"{name}: error of auto ÷ the better envelope", auto / min(others), "≤ 1.2", detail)
