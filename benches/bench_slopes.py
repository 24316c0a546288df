"""Gradients on a statevector, and training with them, beside Lightning and Qulacs."""

import time

import numpy as np
import pennylane as qml
import pytest
import qulacs
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp
from scipy import optimize

import qsurrogate as qs
import workloads
from figures import scaling, times
from qsurrogate import _core
from slopes import miss_of_slopes, simulation


@pytest.fixture(autouse=True)
def one_thread():
    _core.set_num_threads(1)


def layered(width):
    bonds = [(2 * p, [q, q + 1], 1.0) for q in range(width - 1) for p in "XYZ"]
    return efficient_su2(width, reps=5), SparsePauliOp.from_sparse_list(bonds, width)


JOBS = {"heisenberg16": workloads.heisenberg()} | {f"layered{n}": layered(n) for n in (12, 16, 20)}


def gates_of(circuit):
    """The name and the qubits of each gate, and for a rotation the column of its parameter."""
    columns = {parameter: index for index, parameter in enumerate(circuit.parameters)}
    return [
        (own.name, [circuit.find_bit(q).index for q in own.qubits], *map(columns.get, own.params))
        for own in circuit.data
    ]


def lightning(circuit, observable):
    """It runs on the tape, without the cost of a QNode."""
    device, gates = qml.device("lightning.qubit", wires=circuit.num_qubits), gates_of(circuit)
    kinds = {"x": qml.X, "h": qml.H, "cx": qml.CNOT, "ry": qml.RY, "rz": qml.RZ}
    kinds |= {"rxx": qml.IsingXX, "ryy": qml.IsingYY, "rzz": qml.IsingZZ}
    words = {
        qml.pauli.PauliWord(dict(zip(qubits, letters, strict=True))): weight.real
        for letters, qubits, weight in observable.to_sparse_list()
    }
    measured = qml.expval(qml.Hamiltonian([*words.values()], [own.operation() for own in words]))
    columns = [own for _, _, *rest in gates for own in rest]
    config = qml.devices.ExecutionConfig(gradient_method="adjoint")

    def both(x):
        operations = [kinds[name](*x[rest], wires=qubits) for name, qubits, *rest in gates]
        tape = qml.tape.QuantumScript(operations, [measured], trainable_params=range(len(columns)))
        (value,), (slopes,) = device.execute_and_compute_derivatives([tape], config)
        return float(value), np.bincount(columns, np.array(slopes))

    return both


def backprop(circuit, observable):
    """Qulacs turns the other way."""
    own, gates = qulacs.ParametricQuantumCircuit(circuit.num_qubits), gates_of(circuit)
    for name, qubits, *rest in gates:
        if len(qubits) == 2 and rest:
            own.add_parametric_multi_Pauli_rotation_gate(qubits, [" xyz".index(name[1])] * 2, 0)
        elif rest:
            getattr(own, f"add_parametric_{name.upper()}_gate")(*qubits, 0)
        else:
            getattr(own, f"add_{name.upper().replace('CX', 'CNOT')}_gate")(*qubits)
    operator = qulacs.Observable(circuit.num_qubits)
    for letters, qubits, weight in observable.to_sparse_list():
        operator.add_operator(weight.real, " ".join(map("{} {}".format, letters, qubits)))
    columns, state = (
        [k for _, _, *rest in gates for k in rest],
        qulacs.QuantumState(circuit.num_qubits),
    )

    def both(x):
        for index, angle in enumerate(x[columns]):
            own.set_parameter(index, -angle)
        state.set_zero_state()
        own.update_quantum_state(state)
        return operator.get_expectation_value(state), -np.bincount(columns, own.backprop(operator))

    return both


def faster_peer(report, problem, x):
    peers = {"Lightning": lightning(*problem), "Qulacs": backprop(*problem)}
    return min(peers.items(), key=lambda own: report.least(lambda: own[1](x), 2))


@pytest.mark.parametrize("name", JOBS)
def test_a_gradient(report, name):
    ours, rng = simulation(*JOBS[name]), np.random.default_rng(0)
    x = rng.uniform(-1, 1, JOBS[name][0].num_parameters)
    peer, theirs = faster_peer(report, JOBS[name], x)
    assert np.append(*ours.with_gradients(x[None])) == pytest.approx(
        np.append(*theirs(x)), abs=1e-9
    )
    both, value, other = report.race(
        lambda: ours.with_gradients(rng.uniform(-1, 1, (1, len(x)))),
        lambda: ours.evaluate(rng.uniform(-1, 1, (1, len(x)))),
        lambda: theirs(x),
        rounds=3 if "20" in name else 9,
    )
    report(f"{name}: value and gradient ÷ value", both / value, "goal ≤ 4", times(both, value))
    report(f"  {peer} ÷ ours", other / both, "goal ≥ 3", times(both, other))


def test_training(report):
    problem, start = JOBS["heisenberg16"], np.random.default_rng(0).uniform(-0.1, 0.1, 192)
    (peer, theirs), found = faster_peer(report, problem, start), []

    def until_low(intermediate_result):
        if intermediate_result.fun < -36.5:
            raise StopIteration

    ours, other = report.race(
        lambda: found.append(qs.minimize(*problem, start, callback=until_low)),
        lambda: found.append(
            optimize.minimize(theirs, start, jac=True, method="L-BFGS-B", callback=until_low)
        ),
        rounds=2,
    )
    assert max(theirs(own.x)[0] for own in found) < -36.5
    report(f"heisenberg16 to −36.5: {peer} ÷ ours", other / ours, "goal ≥ 3", times(ours, other))
    begun, end = time.perf_counter(), qs.minimize(*problem, start)
    detail = f"{time.perf_counter() - begun:.0f} s; {end.message}"
    report(
        "  its energy at the end, negated", -theirs(end.x)[0], "≥ 36.7", f"{end.fun:.4f}, {detail}"
    )


def test_two_cores(report):
    problem, seconds = workloads.heisenberg(5), {1: [], 2: []}
    start = np.random.default_rng(0).uniform(-0.1, 0.1, problem[0].num_parameters)

    def take_turns():
        for threads, own in seconds.items():
            _core.set_num_threads(threads)
            own.append(report.least(lambda: qs.minimize(*problem, start, max_steps=1), 1))

    report.race(take_turns, rounds=2)
    ratio, detail = scaling(*seconds.values())
    report("heisenberg20, a step of minimize: one thread ÷ two", ratio, None, detail)


@pytest.mark.study
def test_agreement_with_qiskit(report):
    misses = []
    report.race(lambda: misses.extend(map(miss_of_slopes, range(300))), rounds=1)
    report("300 circuits: largest miss of a slope", max(misses), "≤ 1e-8")
