"""The estimator beside Aer's, and the statistics of a landscape."""

import numpy as np
import pytest
from qiskit_aer.primitives import EstimatorV2

import landscapes
import pubs
import qsurrogate as qs
import workloads
from figures import times
from qsurrogate import _core


@pytest.fixture(autouse=True)
def one_thread():
    _core.set_num_threads(1)


def test_beside_aer(report):
    """Aer's time for 2,000 points is that of ten, times 200."""
    problem, theta = workloads.chain(100), np.random.default_rng(0).uniform(-1, 1, (2000, 1000))
    options = {"method": "matrix_product_state", "max_parallel_threads": 1}
    ours, theirs = qs.Estimator(), EstimatorV2(options={"backend_options": options})

    def values(estimator, points):
        return estimator.run([(*problem, points)]).result()[0].data.evs

    first = [report.least(lambda x=x: values(ours, x), 1) for x in theta[:6]]
    assert values(ours, theta[:2]) == pytest.approx(values(theirs, theta[:2]), abs=1e-6)
    one, many, aer, ten = report.turns(
        lambda: report.least(lambda: values(ours, theta[0]), 10),
        lambda: report.least(lambda: values(ours, theta), 2),
        lambda: report.least(lambda: values(theirs, theta[0]), 1),
        lambda: report.least(lambda: values(theirs, theta[:10]), 1),
        rounds=2,
    )
    detail = f"{times(one, aer)}; the first calls take {np.round(first, 3)} s"
    report("chain100, one point a call: Aer's estimator ÷ ours", aer / one, "goal ≥ 50", detail)
    report("  2,000 points a call", 200 * ten / many, "goal ≥ 1000", times(many, 200 * ten))


def test_exact_statistics(report):
    problem, fits = workloads.chain(1000), []
    (fit,) = report.race(
        lambda: fits.append(qs.fit(*problem, method="paths", order=10**6)), rounds=3
    )
    found = report.least(lambda: fits[0].statistics(np.pi), 3)
    assert fits[0].statistics(np.pi).relative_error == 0
    theta = np.random.default_rng(0).uniform(-np.pi, np.pi, fits[0].num_parameters)
    assert fits[0](theta) == pytest.approx(
        qs.expectation(*problem, theta, oracle="statevector").value
    )
    report("chain1000: exact statistics ÷ the fit", found / fit, "goal ≤ 1", times(found, fit))


@pytest.mark.study
def test_seeded_pubs(report):
    estimator, misses = qs.Estimator(), []
    report.race(lambda: misses.extend(pubs.miss(estimator, k) for k in range(200)), rounds=1)
    report("200 pubs: largest miss of Qiskit's estimator", max(misses), "≤ 1e-9")


@pytest.mark.study
def test_seeded_landscapes(report):
    rows = []
    report.race(lambda: rows.extend(map(landscapes.outcome, range(100, 300))), rounds=1)
    miss, stated = np.transpose(rows)
    detail = f"{np.sum(stated == 0)} are exact, and the largest stated error is {stated.max():.2g}"
    report(
        "200 landscapes: worst miss ÷ stated error", (miss / (stated + 1e-9)).max(), "≤ 1", detail
    )
