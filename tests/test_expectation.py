"""Values at given points, from each source, and the ways in which sources check each other."""

import numpy as np
import pytest
from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

import qsurrogate as qs
import workloads
from noisy_problems import density_values, random_noisy
from qsurrogate._sources.base import Run
from qsurrogate._sources.fluctuations import Fluctuations
from truth import assert_close, random_problem, statevector
from wide.problems import FAMILIES, Wide


def domain_wall(width=60, steps=14):
    """Free fermions, for which the parity of a block is a determinant."""
    circuit, t, block = QuantumCircuit(width), Parameter("t"), range(width // 2 - 4, width // 2 + 4)
    bonds = [*range(0, width - 1, 2), *range(1, width - 1, 2)] * steps
    circuit.x(range(width // 2))
    for i in bonds:
        circuit.rxx(t, i, i + 1)
        circuit.ryy(t, i, i + 1)

    def parity(angle):
        orbitals = np.eye(width, width // 2, dtype=complex)
        for i in bonds:
            pair = orbitals[i : i + 2]
            orbitals[i : i + 2] = np.cos(angle) * pair - 1j * np.sin(angle) * pair[::-1]
        return np.linalg.det(np.eye(8) - 2 * orbitals[block] @ orbitals[block].conj().T).real

    return circuit, SparsePauliOp.from_sparse_list([("Z" * 8, block, 1)], width), parity


@pytest.mark.parametrize(
    "oracle", ["auto", "aer", "statevector", "mps", "fluctuations", StatevectorEstimator()]
)
def test_every_source_gives_the_values_in_the_shape_of_theta(oracle, rng):
    (circuit, observable), theta = random_problem(1, 4), rng.uniform(-3, 3, (2, 3, 4))
    r = qs.expectation(circuit, [observable, "XYZ"], theta, tolerance=1e-5, oracle=oracle)
    assert r.value.shape == r.estimated_error.shape == (2, 3, 2)
    assert r.estimated_error.max() <= 1e-5
    assert_close(
        r.value[..., 0].ravel(), statevector(circuit, observable)(theta.reshape(6, 4)), 1e-5
    )
    bound = qs.expectation(circuit.assign_parameters(theta[1, 2]), observable, oracle=oracle)
    assert np.shape(bound.value) == ()
    assert_close(bound.value, r.value[1, 2, 0], 1e-4)


def test_noise():
    circuit, observable, noise = random_noisy(3)
    theta = np.full((1, circuit.num_parameters), 0.7)
    r = qs.expectation(circuit, observable, theta, noise=noise, tolerance=1e-8)
    assert_close(r.value, density_values(circuit, observable, noise, theta), 1e-8)
    with pytest.raises(ValueError, match='oracle="mps" holds a pure state'):
        qs.expectation(circuit, observable, theta, noise=noise, oracle="mps")


@pytest.mark.parametrize("family", FAMILIES)
def test_wide_circuits_are_within_their_errors(family, monkeypatch, recwarn):
    monkeypatch.setattr("qsurrogate._refine.budget.DEFAULT_WORK", 4e9)
    problem = Wide(FAMILIES.index(family) + 200 * len(FAMILIES))
    theta = problem.points(2)
    r = qs.expectation(*problem.circuit(), theta, noise=problem.noise, tolerance=1e-2)
    misses = abs(r.value.reshape(2, -1) - problem(theta))
    assert (misses <= 2 * r.estimated_error.reshape(2, -1) + 1e-10).all()
    # An error that is stated large enough would cover any value. Only the echo is out of reach.
    is_warned = any("not confirmed" in str(own.message) for own in recwarn)
    assert (r.estimated_error.max() > 1e-2) == is_warned == (family == "mirror")


@pytest.mark.parametrize("oracle", ["auto", "mps"])
def test_a_long_string_comes_from_a_state(oracle):
    circuit, observable, parity = domain_wall()
    r = qs.expectation(circuit, observable, [0.25], tolerance=1e-3, oracle=oracle)
    assert r.error_source in ("matrix product states", "dropped amplitudes")
    assert abs(r.value - parity(0.25)) < r.estimated_error < 1e-3


def test_validate_works_where_no_statevector_fits():
    circuit, observable, parity = domain_wall(60, 8)
    s, theta = qs.fit(circuit, observable, center=[0.25], radius=0.02, cutoff=1e-2), 0.25
    found = s.validate(circuit, observable, radius=1e-9, num_queries=2, oracle="mps")
    miss = abs(s([theta]) - parity(theta))
    assert 1e-4 < 0.7 * miss < found.rms_error < 1.3 * miss
    s = qs.fit(circuit, observable, center=[0.25], radius=0.02, tolerance=1e-2)
    assert s.validate(circuit, observable, radius=0.02, num_queries=4).rms_error < 1e-2


@pytest.mark.parametrize("width", [12, 24, 80])
def test_a_projector_on_all_qubits_is_taken_whole(width):
    circuit, (a, b) = QuantumCircuit(width), ParameterVector("p", 2)
    circuit.ry(a, range(width))
    circuit.rzz(b, range(width - 1), range(1, width))
    zeros = SparseObservable("0" * width)
    assert_close(qs.expectation(circuit, zeros, [0.2, 0.3]).value, np.cos(0.1) ** (2 * width), 1e-4)
    s = qs.fit(circuit, zeros, radius=0.1, tolerance=1e-3)
    assert_close(s([0.08, 0.05]), np.cos(0.04) ** (2 * width), 3e-3)


@pytest.mark.parametrize("oracle", ["auto", "mps"])
def test_every_kind_of_projector(oracle):
    circuit, word = QuantumCircuit(12), "01+-rl01+-rX"
    for qubit in range(12):
        circuit.u(0.9 + 0.1 * qubit, 0.4 * qubit, 0, qubit)
    circuit.rxx(0.2, range(11), range(1, 12))
    paulis = SparsePauliOp.from_sparse_observable(SparseObservable(word))
    wanted = Statevector(circuit).expectation_value(paulis).real
    r = qs.expectation(circuit, SparseObservable(word), oracle=oracle, tolerance=1e-6)
    assert_close(r.value / wanted, 1, 1e-3)


def test_paths_of_many_parameters_are_checked_by_another_source(monkeypatch, rng):
    monkeypatch.setattr("qsurrogate._refine.budget.DEFAULT_WORK", 5e8)
    circuit, observable = workloads.square(7)
    box = {"center": rng.uniform(-0.4, 0.4, circuit.num_parameters), "radius": 0.05}
    value = qs.fit(circuit, observable, tolerance=0.1, **box)(box["center"])

    def wrong(_, angles, effort, *__):
        return Run(effort, np.full((len(angles), 1), value + 9), np.zeros((1, 1, 1)), 1.0)

    monkeypatch.setattr(Fluctuations, "run", wrong)
    monkeypatch.setattr(Fluctuations, "errors", lambda _, runs: 0 * runs[-1].values)
    with pytest.warns(UserWarning, match="was not confirmed"):
        assert qs.fit(circuit, observable, tolerance=0.1, **box).estimated_error > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "theta is missing; the circuit has 4 parameters"),
        ({"theta": [0, 0, np.nan, 0]}, "theta"),
        ({"theta": np.empty((0, 4))}, "theta holds no points"),
        ({"theta": [0, 0, 0]}, "theta"),
        ({"theta": [0] * 4, "tolerance": 0}, "tolerance"),
        ({"theta": [0] * 4, "tolerance": None}, "tolerance"),
        ({"theta": [0] * 4, "circuit": np.sum}, "needs a Qiskit circuit"),
    ],
)
def test_bad_input(arguments, message):
    circuit, observable = random_problem(1, 4)
    with pytest.raises((ValueError, TypeError), match=message):
        qs.expectation(**{"circuit": circuit, "observable": observable} | arguments)


def test_paths_name_the_projector_that_they_cannot_take():
    with pytest.raises(ValueError, match="has a projector on too many qubits"):
        qs.fit(workloads.chain(40)[0], "0" * 40, method="paths")
