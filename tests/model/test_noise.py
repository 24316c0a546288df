import numpy as np
import pytest
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.primitives import EstimatorV2

import qsurrogate as qs
import workloads
from truth import assert_close, random_line, random_problem, random_trig, statevector

LINE = random_line(1, 6, 6, fixed=("h", "t", "cx"))
CASES = {
    "pruned": (LINE, {}),
    "pruned with an envelope": (LINE, {"envelope": "dirichlet"}),
    "taylor": (LINE, {"method": "taylor", "order": 3}),
    "ridge": (LINE, {"ridge": 0.1}),
    "shared points": (
        random_problem(0, 3),
        {"order": 1, "center": np.pi / 2 * np.eye(3)[:2], "ridge": 0.01},
    ),
    "frequencies": (workloads.qaoa(1), {"order": 1, "envelope": 0.3}),
    "frequencies, taylor": (workloads.qaoa(1), {"order": 1, "method": "taylor"}),
    "gates": (workloads.qaoa(1), {"order": 1, "axes": "gates"}),
}


@pytest.mark.parametrize("name", CASES)
def test_std_is_that_of_the_linear_map_from_samples_to_values(name, rng):
    problem, options = CASES[name]
    plan = qs.plan(*problem, **options)
    theta = rng.uniform(-1, 1, (4, plan.num_parameters))
    errors = rng.uniform(0.5, 2, plan.num_queries)
    responses = [plan.fit(unit, errors=errors)(theta) for unit in np.diag(errors)]
    found = plan.fit(rng.normal(size=plan.num_queries), errors=errors).std(theta)
    assert_close(found, np.linalg.norm(responses, axis=0), 1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"method": "taylor"}, {"envelope": "dirichlet", "ridge": 0.05}]
)
def test_std_is_the_spread_of_repeated_fits(options, rng):
    problem, theta = random_problem(1, 4), rng.uniform(-1, 1, (5, 4))
    fits = [qs.fit(*problem, precision=0.02, seed=seed, **options) for seed in range(300)]
    spread = np.std([s(theta) for s in fits], axis=0, ddof=1)
    np.testing.assert_allclose(fits[0].std(theta), spread, rtol=0.15)


@pytest.mark.filterwarnings("ignore:.*QubitProperties")
def test_std_is_the_spread_of_real_shots():
    circuit, (t,) = QuantumCircuit(1), ParameterVector("t", 1)
    circuit.rx(t + 0.5, 0)
    oracle = BackendEstimatorV2(backend=GenericBackendV2(2, noise_info=False))
    fits = [qs.fit(circuit, "Z", oracle=oracle, precision=0.05, seed=seed) for seed in range(150)]
    spread = np.std([s([0.8]) for s in fits], ddof=1)
    assert np.mean([s.std([0.8]) for s in fits]) == pytest.approx(spread, rel=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {"oracle": "aer", "precision": 0.1, "seed": 1},
        {"oracle": "clifford", "precision": 0.1, "seed": 1},
        {"oracle": StatevectorEstimator(default_precision=0.1, seed=1)},
        {
            "oracle": EstimatorV2(
                options={"default_precision": 0.1, "run_options": {"seed_simulator": 1}}
            )
        },
    ],
)
def test_seeded_noise_repeats_and_is_independent_between_chunks(options):
    circuit = QuantumCircuit(1)
    for parameter in ParameterVector("t", 17):
        circuit.rz(parameter, 0)
    points = qs.grid_points(17, 2)
    noise, again = (qs.fit(circuit, "Z", prune=False, **options)(points) - 1 for _ in "12")
    assert noise.tolist() == again.tolist()
    assert np.diff(np.sort(noise)).min() > 1e-10
    assert noise.std() == pytest.approx(0.1, rel=0.1)
    lags = np.correlate(noise, noise, "full")[len(noise) :] / (noise @ noise)
    assert abs(lags).max() < 0.2


def test_without_a_seed_the_noise_is_fresh():
    first, second = (qs.fit(*LINE, precision=0.1)(np.zeros(6)) for _ in "12")
    assert first != second
    assert abs(first - statevector(*LINE)(np.zeros((1, 6)))[0]) < 0.8


def test_a_functions_precision_is_declared_and_not_added():
    f = random_trig(0, [[1]] * 3)
    s = qs.fit(f, num_parameters=3, precision=0.1)
    assert_close(s(np.zeros(3)), f(np.zeros((1, 3)))[0])
    assert_close(s.std(np.zeros(3)), 0.1)


def test_ridge_lowers_the_error_from_noisy_samples(rng):
    problem, theta = random_problem(2, 4), rng.uniform(-3, 3, (100, 4))
    wanted = statevector(*problem)(theta)
    rough, smooth = (
        np.std(qs.fit(*problem, order=4, precision=0.5, seed=0, ridge=ridge)(theta) - wanted)
        for ridge in (0, 0.5)
    )
    assert smooth < 0.8 * rough
