import numpy as np
import pytest
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.quantum_info import Pauli

import kinds
import qsurrogate as qs
import workloads
from truth import assert_close, statevector


@pytest.mark.parametrize("kind", kinds.KINDS)
@pytest.mark.parametrize("count", [1, 2, 5, 40])
def test_every_kind_gives_the_true_products(kind, count, rng):
    theta, vectors = rng.uniform(-0.5, 0.5, (2, count, 3))
    wanted = np.einsum("poij,pj->poi", kinds.true_hessians(theta), vectors)
    assert_close(kinds.surrogate(kind, True).hessian_product(theta, vectors), wanted, 1e-6)
    assert_close(kinds.surrogate(kind, True).hessian(theta), kinds.true_hessians(theta), 1e-6)
    assert_close(kinds.surrogate(kind).hessian_product(theta[0], vectors[0]), wanted[0, 0], 1e-6)


def test_points_and_vectors_broadcast(rng):
    s, theta = kinds.surrogate(), rng.normal(size=(2, 1, 3))
    assert_close(s.hessian_product(theta, np.eye(3)), kinds.true_hessians(theta)[:, 0, 0], 1e-6)
    assert s.hessian_product(np.empty((0, 3)), np.ones(3)).shape == (0, 3)
    named = dict(zip(s.parameter_names, [0, 1, 0], strict=True))
    assert_close(s.hessian_product(theta[0, 0], named), s.hessian(theta[0, 0])[1])


@pytest.mark.parametrize(
    ("vector", "message"),
    [
        (np.ones(2), "vector has 2 columns"),
        (np.ones((3, 3)), "do not broadcast"),
        ([0, np.nan, 0], "vector contains NaN"),
    ],
)
def test_bad_vectors_are_refused(vector, message):
    with pytest.raises(ValueError, match=message):
        kinds.surrogate().hessian_product(np.zeros((2, 3)), vector)


@pytest.mark.parametrize("layers", [1, 3])
def test_curved_angles_in_few_or_many_gates(layers, rng):
    circuit, (a, b) = QuantumCircuit(2), ParameterVector("t", 2)
    for _ in range(layers):
        circuit.ry(a * b, 0)
        circuit.rxx(b.sin() + 2 * a, 0, 1)
        circuit.rz(a - b, 0)
    s, f = qs.fit(circuit, "ZY", method="paths", order=20), statevector(circuit, Pauli("ZY"))
    hessian, (theta, vector), steps = np.empty((2, 2)), rng.normal(size=(2, 2)), np.eye(2) / 1e4
    for i, j in np.ndindex(2, 2):
        corners = [theta + u * steps[i] + v * steps[j] for u in (1, -1) for v in (1, -1)]
        hessian[i, j] = f(np.array(corners)) @ [1, -1, -1, 1] / 4e-8
    assert abs(hessian).max() > 0.1
    assert_close(s.hessian_product(theta, vector), hessian @ vector, 1e-5)
    assert_close(s.hessian(theta), hessian, 1e-5)
    assert_close(s.hessian(theta, sparse=True).toarray(), hessian, 1e-5)


@pytest.mark.parametrize("method", ["paths", "trig"])
def test_many_parameters_match_differences_of_gradients(method, rng):
    s = qs.fit(*workloads.chain(8), method=method, order=2)
    theta, vectors = rng.uniform(-0.3, 0.3, (2, 3, s.num_parameters))
    wanted = (s.gradient(theta + 1e-5 * vectors) - s.gradient(theta - 1e-5 * vectors)) / 2e-5
    assert_close(s.hessian_product(theta, vectors), wanted, 1e-8)
