"""Aer and Qulacs as samplers of given points, each in several configurations."""

import numpy as np
import qulacs
from qiskit_aer import AerSimulator
from qulacs.circuit import QuantumCircuitOptimizer


def aer_sampler(circuit, observable, points, *, threads, fusion):
    measured = circuit.copy()
    measured.save_expectation_value(observable, measured.qubits)
    simulator = AerSimulator(
        method="statevector",
        runtime_parameter_bind_enable=True,
        max_parallel_threads=threads,
        fusion_enable=fusion,
        fusion_threshold=1,
    )
    binds = [dict(zip(circuit.parameters, points.T.tolist(), strict=True))]
    result = simulator.run(measured, parameter_binds=binds, shots=1).result()
    return np.array([own.data.expectation_value for own in result.results])


def qulacs_sampler(circuit, observable, points, *, block):
    """Fuses each run of fixed gates into blocks of so many qubits, and sets only changed angles."""
    size = circuit.num_qubits
    program, fixed = qulacs.ParametricQuantumCircuit(size), qulacs.QuantumCircuit(size)
    column, columns = {parameter: index for index, parameter in enumerate(circuit.parameters)}, []
    for own in [*circuit.data, None]:
        qubits = [circuit.find_bit(qubit).index for qubit in getattr(own, "qubits", ())]
        if own is not None and not own.params:
            getattr(fixed, f"add_{'CNOT' if own.name == 'cx' else own.name.upper()}_gate")(*qubits)
            continue
        if block and fixed.get_gate_count():
            QuantumCircuitOptimizer().optimize(fixed, block)
        for index in range(fixed.get_gate_count()):
            program.add_gate(
                _diagonal_if_possible(fixed.get_gate(index)) if block else fixed.get_gate(index)
            )
        fixed = qulacs.QuantumCircuit(size)
        if own is not None:
            getattr(program, f"add_parametric_{own.name.upper()}_gate")(*qubits, 0.0)
            columns.append(column[own.params[0]])
    operator = qulacs.Observable(size)
    for letters, qubits, weight in observable.to_sparse_list():
        operator.add_operator(weight.real, " ".join(map("{} {}".format, letters, qubits)))
    # Qulacs rotates the other way.
    angles = -points[:, columns]
    rows, changed = np.nonzero(np.diff(angles, axis=0, prepend=0))
    updates = list(zip(changed.tolist(), angles[rows, changed].tolist(), strict=True))
    ends = np.searchsorted(rows, np.arange(len(points) + 1)).tolist()
    state, values = qulacs.QuantumState(size), []
    for row in range(len(points)):
        for update in updates[ends[row] : ends[row + 1]]:
            program.set_parameter(*update)
        state.set_zero_state()
        program.update_quantum_state(state)
        values.append(operator.get_expectation_value(state))
    return np.real(values)


def _diagonal_if_possible(gate):
    if gate.get_name() != "DenseMatrix" or gate.get_control_index_list():
        return gate
    matrix = gate.get_matrix()
    if np.count_nonzero(matrix - np.diag(matrix.diagonal())):
        return gate
    return qulacs.gate.DiagonalMatrix(gate.get_target_index_list(), matrix.diagonal())
