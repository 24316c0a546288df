"""Polynomials in a box: their queries beside PyApprox's, and their errors on seeded problems."""

import numpy as np
import pytest
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

import qsurrogate as qs
import workloads
from bench_deep import report_study
from propagators import pyapprox
from smooth_problems import Smooth, outcome, std_over_spread

STUDY = range(40_000, 40_300)
"""The rule was fixed on the seeds below 1,100."""


def thirty_steps():
    circuit, (a, b, c) = QuantumCircuit(12), ParameterVector("p", 3)
    for _ in range(30):
        circuit.rzz(0.2 * a, range(11), range(1, 12))
        circuit.rx(0.2 * b, range(12))
        circuit.rz(0.2 * c, range(12))
    return circuit, SparsePauliOp.from_sparse_list([("Z", [q], 1 / 12) for q in range(12)], 12)


JOBS = {
    "30 steps on 12 qubits": (thirty_steps(), [1, 0.9, 0.4], 0.1, 1e-3),
    "qaoa10, three rounds": (workloads.qaoa(3), np.roll(workloads.TREE_ANGLES[3], 3), 0.05, 1e-3),
    "qaoa10, four rounds": (workloads.qaoa(4), np.roll(workloads.TREE_ANGLES[4], 4), 0.05, 1e-2),
}


def test_queries_of_an_estimator(report):
    (workload, center, radius, tolerance), fits = JOBS["30 steps on 12 qubits"], []
    options = {"center": center, "radius": radius, "tolerance": tolerance, "method": "polynomial"}
    report.race(
        lambda: fits.append(qs.fit(*workload, oracle=StatevectorEstimator(), **options)), rounds=1
    )
    error = fits[0].validate(*workload, radius=radius, seed=0).rms_error
    assert error <= tolerance
    report(
        "30 steps on an estimator, to 1e-3: queries",
        fits[0].num_queries,
        "≤ 120",
        f"error {error:.2g}",
    )


@pytest.mark.study
@pytest.mark.parametrize("name", JOBS)
def test_beside_pyapprox(report, name):
    """Our checks count. PyApprox is stopped by its true error, at the better of two growths."""
    (workload, center, radius, tolerance), fits = JOBS[name], []
    tests = np.random.default_rng(1).uniform(-1, 1, (400, len(center)))

    def f(units):
        return qs.expectation(*workload, center + radius * units, oracle="statevector").value

    options = {"num_parameters": len(center), "radius": 1, "method": "polynomial"}
    report.race(lambda: fits.append(qs.fit(f, tolerance=tolerance, **options)), rounds=1)
    ours, error = fits[0].num_queries, np.sqrt(np.mean((fits[0](tests) - f(tests)) ** 2))
    assert error <= tolerance
    theirs = min(pyapprox(f, tests, error, growth) for growth in (1, 2))
    report(
        f"{name}: queries ÷ PyApprox's",
        ours / theirs,
        "≤ 1",
        f"{ours} against {'more than ' * (theirs >= 3000)}{theirs} at {error:.2g}",
    )


@pytest.mark.study
def test_seeded_problems(report):
    report_study(report, "polynomial", (outcome(Smooth(seed)) for seed in STUDY))
    noisy = [
        own for own in map(Smooth, STUDY) if own.precision and own.precision < 2 * own.tolerance
    ]
    for name, options in (("to a tolerance", {}), ("at order 2", {"order": 2})):
        ratios = [std_over_spread(own, 20, **options) for own in noisy[:30]]
        low, middle, high = np.quantile(ratios, [0, 0.5, 1])
        detail = f"single problems give {low:.2f} to {high:.2f}, from 20 fits each"
        report(f"  {name}: median |std ÷ spread − 1|", abs(middle - 1), "≤ 0.25", detail)
