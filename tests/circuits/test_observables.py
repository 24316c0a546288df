import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp
from qiskit_aer.primitives import EstimatorV2
from scipy.sparse import csr_array

import qsurrogate as qs
import workloads
from truth import assert_close, random_problem, statevector

CIRCUIT = random_problem(0, 2, num_qubits=2)[0]
THETA = np.array([[0.3, -1.1], [2.0, 0.4], [0.9, 0.9]])
SUM = SparsePauliOp(["XZ", "IY"], [0.5, -2])
ORACLES = ["statevector", "aer", EstimatorV2(), StatevectorEstimator()]


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (SUM, SUM),
        (SparseObservable.from_sparse_pauli_op(SUM), SUM),
        ({"XZ": 0.5, Pauli("IY"): -2}, SUM),
        ([("XZ", 0.5), ("IY", -1), ("IY", -1)], SUM),
        (SUM.to_matrix(), SUM),
        (SUM.to_matrix().tolist(), SUM),
        (Operator(SUM), SUM),
        (csr_array(SUM.to_matrix()), SUM),
        (SUM + SparsePauliOp(["ZZ", "ZZ"], [1j, -1j]), SUM),
        ("XZ", Pauli("XZ")),
        (Pauli("-XZ"), Pauli("-XZ")),
        (SparseObservable("0+"), Operator.from_label("0+")),
    ],
)
def test_every_form(given, meant):
    assert_close(qs.fit(CIRCUIT, given)(THETA), statevector(CIRCUIT, meant)(THETA))


@pytest.mark.parametrize("oracle", ORACLES)
def test_a_list_gives_a_last_axis(oracle):
    """Nine observables at nine points: a flat list would make an estimator pair them off."""
    observables = [SparsePauliOp(a + b) for a in "XYZ" for b in "XYZ"]
    s = qs.fit(CIRCUIT, observables, oracle=oracle)
    assert s.num_queries == 9
    assert_close(s(THETA), np.transpose([statevector(CIRCUIT, o)(THETA) for o in observables]))
    alone = qs.fit(CIRCUIT, observables[4])
    assert_close(s.gradient(THETA)[:, 4], alone.gradient(THETA))
    assert_close(s.hessian(THETA[0])[4], alone.hessian(THETA[0]))
    assert_close(s.weights[:, 4], alone.weights)
    assert qs.fit(CIRCUIT, ["XX"], oracle=oracle)(THETA[0]).shape == (1,)


@pytest.mark.parametrize("oracle", ORACLES)
def test_tiny_zero_and_almost_real_observables(oracle):
    tiny, zero, almost = 1e-12 * SUM, 0 * SUM, SUM + SparsePauliOp("ZZ", 1e-13j)
    both = SparsePauliOp(["II", "XX", "ZY"], [3, 1, 1e-9])
    s = qs.fit(CIRCUIT, [tiny, zero, almost, both, 1e-12 * SUM.to_matrix()], oracle=oracle)
    wanted = statevector(CIRCUIT, SUM)(THETA)
    assert_close(s(THETA)[:, [0, 4]].T * 1e12, [wanted, wanted])
    assert not s(THETA)[:, 1].any()
    assert_close(s(THETA)[:, 2], wanted)
    assert_close(s(THETA)[:, 3], statevector(CIRCUIT, both)(THETA), 1e-13)
    assert qs.fit(CIRCUIT, {"II": 2.5}, oracle=oracle)(THETA).tolist() == [2.5] * 3


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        (None, "observable is missing"),
        ([], "observable is an empty list"),
        ("ZZZ", "observable acts on 3 qubits, but the circuit has 2"),
        (["ZZ", "Z"], r"observable\[1\] acts on 1 qubits"),
        ({"ZZ": 1j}, "observable is not Hermitian"),
        (Pauli("iXY"), "observable is not Hermitian"),
        (np.triu(np.ones((4, 4))), "observable is not Hermitian"),
        ({"ZZ": np.nan}, "observable contains NaN"),
        (np.ones((3, 3)), "observable cannot be read: a matrix"),
        ("ZQ", "observable cannot be read"),
        ([("ZZ", 1), "XX"], "observable cannot be read"),
        ({"ZZ": 1, "Z": 1}, "different numbers of qubits"),
        (SparsePauliOp("ZZ", np.array([Parameter("w")])), "unbound parameters"),
        (3.0, "observable cannot be read"),
    ],
)
def test_bad_observables(observable, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qs.fit(CIRCUIT, observable)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(
    "problem", [random_problem(1, 6), workloads.chain(30)], ids=["all", "cones"]
)
def test_the_identity_adds_exactly_its_weight(problem, rng):
    """Rounding moves the norm of a state, which must not scale a large constant."""
    (circuit, observable), width = problem, problem[0].num_qubits
    constant, center = SparsePauliOp("I" * width, 1e9), rng.normal(size=circuit.num_parameters)
    s = qs.fit(circuit, [constant, observable, observable + constant], center=center, order=1)
    values = s(center)
    assert s(-center)[0] == values[0] == 1e9
    assert abs(values[2] - 1e9 - values[1]) <= np.spacing(1e9)
