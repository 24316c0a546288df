"""Axes with other frequencies than 1."""

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit

import qsurrogate as qs
import workloads
from truth import assert_close, differences, moving, random_trig, statevector

FREQUENCIES = [[1, 2, 3], [0.5], [1, 10], [1, np.sqrt(2), np.e], []]


@pytest.mark.parametrize("envelope", ["auto", "flat", "dirichlet", 0.3])
def test_a_function_is_exact_where_few_parameters_move(envelope, rng):
    f, center = random_trig(1, FREQUENCIES), rng.normal(size=5)
    s = qs.fit(f, num_parameters=5, frequencies=FREQUENCIES, envelope=envelope, center=center)
    theta = center + moving(rng, 30, 5, 2)
    assert_close(s(theta), f(theta))
    gradient, hessian = differences(s, theta[0] + 0.3, step=3e-3)
    assert_close(s.gradient(theta[0] + 0.3), gradient, 1e-7)
    assert_close(s.hessian(theta[0] + 0.3), hessian, 1e-7)


@pytest.mark.parametrize("frequencies", [FREQUENCIES, [[2], [0.5], [3], [1], []]])
def test_taylor_with_a_true_bound(frequencies, rng):
    f = random_trig(2, frequencies)
    s = qs.fit(f, num_parameters=5, frequencies=frequencies, method="taylor", order=3)
    gradient, hessian = differences(f, np.zeros(5), step=3e-3)
    assert_close(s.gradient(np.zeros(5)), gradient, 1e-7)
    assert_close(s.derivative([1, 0, 1, 0, 0]), hessian[0, 2], 1e-7)
    theta = rng.uniform(-1, 1, (200, 5)) * np.geomspace(0.01, 1, 200)[:, None]
    norm = abs(f(rng.uniform(-50, 50, (20_000, 5)))).max()
    assert (abs(s(theta) - f(theta)) <= s.error_bound(theta, norm=norm)).all()


@pytest.mark.parametrize("axes", ["parameters", "gates"])
def test_the_bound_is_nearly_attained_by_a_shared_parameter(axes):
    circuit, t = QuantumCircuit(1), Parameter("t")
    for factor in (1, 2, 2):
        circuit.rx(factor * t, 0)
    s = qs.fit(circuit, "Z", method="taylor", order=3, axes=axes)
    error = abs(s([0.01]) - np.cos(0.05))
    assert error <= s.error_bound([0.01]) <= 1.02 * error
    assert_close(s.derivative({t: 2}), -25.0)


def test_one_round_of_qaoa_is_recovered_everywhere(rng):
    problem, theta = workloads.qaoa(rounds=1), rng.uniform(-7, 7, (20, 2))
    s = qs.fit(*problem)
    assert s.axes == "parameters"
    assert s.num_queries < 1000
    assert_close(s(theta), statevector(*problem)(theta))


def test_auto_takes_the_axes_with_fewer_queries():
    chosen = []
    for scales in ([1, 1, 1, 1], [1, np.sqrt(2), np.e, np.pi]):
        circuit, t = QuantumCircuit(1), Parameter("t")
        for scale in scales:
            circuit.rx(scale * t, 0)
            circuit.t(0)
        counts = {a: qs.plan(circuit, "Z", axes=a).num_queries for a in ("parameters", "gates")}
        chosen.append(qs.plan(circuit, "Z").axes)
        assert chosen[-1] == min(counts, key=counts.get)
    assert chosen == ["parameters", "gates"]


def test_known_frequencies_save_queries():
    circuit, t = QuantumCircuit(1), Parameter("t")
    circuit.h(0)
    for _ in range(3):
        circuit.rz(t, 0)
        circuit.t(0)
    s = qs.fit(circuit, "X", frequencies={t: [3]})
    assert s.num_queries == 3
    assert_close(s([0.4]), np.cos(1.2 + 3 * np.pi / 4))
