"""The stated error on wide circuits. The benchmarks run many more of the seeded problems."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
from qiskit.quantum_info import random_unitary

import qsurrogate as qs
import workloads
from deep_problems import unchecked
from truth import assert_close, statevector
from wide.problems import FAMILIES, Wide, outcome

TREE = {"center": workloads.TREE_ANGLES[4], "radius": 0.02, "method": "paths"}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("qsurrogate._refine.budget.DEFAULT_WORK", 2e8)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("draw", [100, 101])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_tolerance_is_met_or_the_warning_is_honest(family, draw):
    problem = Wide(FAMILIES.index(family) + draw * len(FAMILIES))
    error, stated, tolerance, warned = outcome(problem, 32, method="paths")
    assert error <= (3 * stated if warned else 1.5 * tolerance)


def test_a_coarse_cutoff_is_not_trusted_for_being_right_at_two_points():
    """Matrix product states at the cutoff 0.003 err by 1e-5 at some points and 8e-3 at others."""
    error, _, tolerance, warned = outcome(Wide(41_285), tolerance=3e-3)
    assert not warned
    assert error <= tolerance


def test_two_small_changes_do_not_confirm_a_truncated_state():
    """The first three runs agree within 3e-4, and all miss by more than 1e-3."""
    problem = Wide(40_073)
    theta = problem.points(1)
    found = qs.expectation(*problem.circuit(), theta[0], tolerance=5e-4, oracle="mps")
    assert abs(found.value - problem(theta).item()) <= found.estimated_error <= 5e-4


@pytest.mark.parametrize("cutoff", [1e-4, 1e-6])
def test_one_cut_covers_many_small_paths_of_one_sign(cutoff, rng):
    circuit, (tilt, coupling) = QuantumCircuit(100), ParameterVector("x", 2)
    circuit.h(0)
    circuit.ry(tilt, range(1, 100))
    circuit.rzz(coupling, 0, range(1, 100))
    s = qs.fit(circuit, "I" * 99 + "X", center=[0.3, 0.02], radius=1e-3, cutoff=cutoff)
    x = s.center + rng.uniform(-1e-3, 1e-3, (50, 2))
    true = ((np.cos(x[:, 1]) + 1j * np.sin(x[:, 1]) * np.cos(x[:, 0])) ** 99).real
    assert 0.1 < rms(s(x) - true) < s.estimated_error


@pytest.mark.parametrize("unit", [1, 1e-3, 1e3])
@pytest.mark.parametrize("center", [0, 0.3, np.pi / 2 - 0.3])
def test_probes_see_a_long_product_in_any_unit(unit, center, rng):
    circuit = QuantumCircuit(30)
    for qubit, parameter in enumerate(ParameterVector("t", 30)):
        circuit.ry(unit * parameter, qubit)
    angles = center + rng.uniform(-0.5, 0.5, (20_000, 30))
    true = np.sin(angles[:, :8]).prod(axis=1) * np.cos(angles[:, 8:]).prod(axis=1)
    box = {"center": np.full(30, center / unit), "radius": 0.5 / unit}
    s = qs.fit(circuit, "Z" * 22 + "X" * 8, cutoff=1e-4 * rms(true), **box)
    assert_close(s(angles[:9] / unit) / rms(true), true[:9] / rms(true))


def forwards(width, t):
    circuit = QuantumCircuit(width)
    for step in range(4):
        circuit.rzz(t, range(width - 1), range(1, width))
        circuit.rx(0.7 * t + 0.2, range(width))
        circuit.ry(2 * t.sin(), range(width))
        circuit.cx(range(0, width - 1, 2), range(1, width, 2))
        circuit.u(0.3, 0.5, 0.9, range(width))
        circuit.t(range(width))
        circuit.unitary(random_unitary(4, seed=step), [width // 2, 0])
    return circuit


@pytest.mark.parametrize("options", [{"cutoff": 0.1}, {"tolerance": 1e-9}])
def test_a_circuit_and_its_inverse_cost_nothing(options):
    circuit, half = QuantumCircuit(36), forwards(36, Parameter("a"))
    circuit.ry(Parameter("b"), range(36))
    circuit = circuit.compose(half).compose(half.inverse())
    s = qs.fit(circuit, "I" * 17 + "Z" + "I" * 18, center=[1.2, 0.3], radius=0.02, **options)
    assert (s.is_exact, s.num_terms) == (True, 1)
    assert_close(s([-2, 1]), np.cos(1))


@pytest.mark.parametrize(
    "back",
    [
        lambda a, b: -b,
        lambda a, b: 1e-6 - a,
        lambda a, b: -a + 1e-9 * (b - 0.4),
        lambda a, b: -abs(a),
    ],
)
def test_angles_that_cancel_only_at_the_centre_are_kept(back):
    circuit, (a, b) = QuantumCircuit(1), ParameterVector("t", 2)
    circuit.ry(b, 0)
    circuit.rx(a, 0)
    circuit.rx(back(a, b), 0)
    s, theta = qs.fit(circuit, "Y", method="paths", order=9, center=[0.4, 0.4]), [[-1, 900.0]]
    assert_close(s(theta), statevector(circuit, qs.plan(circuit, "Y").observables[0])(theta), 1e-12)


def test_noise_keeps_rotations_from_cancelling():
    circuit, t = QuantumCircuit(2), Parameter("t")
    circuit.rx(t, 0)
    circuit.cz(0, 1)
    circuit.cz(0, 1)
    circuit.reset(0)
    circuit.rx(-t, 0)
    assert_close(qs.fit(circuit, "IZ", method="paths", order=9)([0.7]), np.cos(0.7))


@pytest.mark.usefixtures("impatient")
@unchecked()
def test_all_hopeless_tolerances_get_the_same_surrogate():
    with pytest.warns(UserWarning, match="it cannot be reached in about 15 seconds"):
        fits = [qs.fit(*workloads.tree(4), tolerance=own, **TREE) for own in (1e-5, 1e-12)]
    assert repr(fits[0]) == repr(fits[1])
    assert (
        fits[0].estimated_error < qs.fit(*workloads.tree(4), tolerance=1e-2, **TREE).estimated_error
    )


def test_the_estimate_is_the_same_on_an_executor():
    problem = workloads.qaoa(4, 40)
    options = TREE | {"center": np.roll(TREE["center"], 4), "tolerance": 1.0}
    with ThreadPoolExecutor(2) as pool:
        shared = qs.fit(*problem, executor=pool, **options)
    assert shared.estimated_error == qs.fit(*problem, **options).estimated_error
