"""What a gate that is not one of Qiskit's standard gates stands for."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import AnnotatedOperation, BoxOp, Gate, Instruction, QuantumCircuit
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, SparsePauliOp

_WIDEST_MATRIX = 8
_WIDEST_COMPARED = 6


def commuting_terms(gate: PauliEvolutionGate) -> SparsePauliOp | None:
    """The terms of its operator. If they do not commute, there is a warning instead."""
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    total = SparsePauliOp.sum(
        [
            p if isinstance(p, SparsePauliOp) else SparsePauliOp.from_sparse_observable(p)
            for p in parts
        ]
    )
    x, z = total.paulis.x.astype(np.float32), total.paulis.z.astype(np.float32)
    if not any(((x[i] @ z.T + z[i] @ x.T) % 2).any() for i in range(len(x))):
        return total
    warnings.warn(
        "a PauliEvolutionGate has terms that do not commute: the surrogate models its "
        "product formula, as a device would run it, not the exact exponential; "
        "decompose the gate to confirm that",
        stacklevel=2,
    )
    return None


def alone(operation: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    return circuit


def differ(a: QuantumCircuit, b: QuantumCircuit) -> bool:
    """Whether two narrow circuits have other matrices at random parameters, up to a phase."""
    if a.num_qubits > _WIDEST_COMPARED:
        return False
    parameters = [*a.parameters, *b.parameters]
    values = dict(
        zip(parameters, np.random.default_rng(0).uniform(0.2, 0.8, len(parameters)), strict=True)
    )
    first, second = (Operator(own.assign_parameters(values, strict=False)) for own in (a, b))
    return not first.equiv(second, atol=1e-6)


def wrapped(operation: Any) -> QuantumCircuit | None:
    """The circuit in a box, or in a gate that is nothing but a circuit under a name."""
    if isinstance(operation, BoxOp):
        return operation.blocks[0]
    # Qiskit's OpenQASM 2 reader has a subclass of its own for the gates that a file defines.
    is_plain = type(operation) in (Gate, Instruction) or type(operation).__name__ == "_DefinedGate"
    return operation.definition if is_plain else None


def own_matrix(operation: Any) -> NDArray[np.complex128] | None:
    """The matrix of a bound gate that is best taken whole."""
    if not (isinstance(operation, Gate) and hasattr(operation, "__array__")):
        return None
    # is_parameterized() overlooks the parameters of a controlled gate.
    unbound = any(getattr(value, "parameters", None) for value in operation.params)
    if unbound or operation.num_qubits > _WIDEST_MATRIX:
        return None
    # Synthesis of a unitary is approximate, while a wide gate with a definition is faster in parts.
    whole = isinstance(operation, UnitaryGate) or operation.num_qubits <= 3
    return np.asarray(operation.to_matrix()) if whole or operation.definition is None else None


def definition(operation: Any) -> QuantumCircuit:
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    advice = "write it with standard gates"
    try:
        own = getattr(operation, "definition", None)
    except CircuitError as error:
        raise ValueError(
            f"it cannot be written as rotations while its parameters are free; {advice}"
        ) from error
    if own is not None:
        return own
    from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
    from qiskit.transpiler.passes import HighLevelSynthesis

    synthesis = HighLevelSynthesis(
        equivalence_library=SessionEquivalenceLibrary,
        basis_gates=["u", "cx"],
        qubits_initially_zero=False,
    )
    try:
        expanded = synthesis(alone(operation))
    except QiskitError as error:
        raise ValueError(f"it has no definition; {advice}") from error
    if any(part.name == operation.name and not part.is_standard_gate() for part in expanded.data):
        raise ValueError(f"it has no definition; {advice}")
    if isinstance(base := operation, AnnotatedOperation):
        while isinstance(base, AnnotatedOperation):
            base = base.base_op
        is_formula = isinstance(base, PauliEvolutionGate) and commuting_terms(base) is None
        if not is_formula and differ(alone(operation), expanded):
            raise ValueError(f"Qiskit expands it into gates with another matrix; {advice}")
    return expanded
