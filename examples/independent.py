"""True values for workloads that are too wide for a statevector, without qsurrogate."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from workloads import Workload, eagle_edges


def matrix_product_state(
    circuit: QuantumCircuit, observable: SparsePauliOp, points: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Aer's values, with no truncation beyond rounding error."""
    measured = circuit.copy()
    terms = observable.to_sparse_list()
    for index, (letters, qubits, weight) in enumerate(terms):
        measured.save_expectation_value(SparsePauliOp(letters[::-1], weight), qubits, str(index))
    bound = [measured.assign_parameters(point) for point in points]
    result = AerSimulator(method="matrix_product_state").run(bound, shots=1).result()
    return np.array([sum(result.data(row).values()) for row in range(len(points))])


def kicked_ising_cone(steps: int) -> Workload:
    """The kicked Ising circuit on only the qubits that can reach qubit 62.

    The last layer of RZZ commutes with Z, and each earlier one reaches one edge further.
    """
    qubits = {62}
    for _ in range(steps - 1):
        qubits |= {end for edge in eagle_edges() if qubits & set(edge) for end in edge}
    place = {qubit: index for index, qubit in enumerate(sorted(qubits))}
    circuit, theta = QuantumCircuit(len(place)), Parameter("theta")
    for _ in range(steps):
        circuit.rx(theta, circuit.qubits)
        for a, b in eagle_edges():
            if a in place and b in place:
                circuit.rzz(-np.pi / 2, place[a], place[b])
    return circuit, SparsePauliOp.from_sparse_list([("Z", [place[62]], 1.0)], len(place))
