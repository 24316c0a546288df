"""Turns the bound angles of a circuit into parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import ControlledGate, Gate, Instruction, ParameterVector, QuantumCircuit
from qiskit.circuit.library import MCPhaseGate, PauliEvolutionGate, get_standard_gate_name_mapping

from .._base.arrays import Floats

_ROTATIONS = {gate.base_class for gate in get_standard_gate_name_mapping().values() if gate.params}


def free_angles(circuit: QuantumCircuit) -> tuple[QuantumCircuit, Floats]:
    taken, name = {parameter.name.partition("[")[0] for parameter in circuit.parameters}, "angle"
    while name in taken:
        name += "_"
    operations = [
        (*found, _rebuilder(found[0]))
        for found in _operations(circuit, circuit.qubits, circuit.clbits)
    ]
    bound = [v for op, *_, rebuild in operations if rebuild for v in op.params if _is_bound(v)]
    angles = ParameterVector(name, len(bound))
    freed, fresh = circuit.copy_empty_like(), iter(angles)
    for operation, qubits, clbits, rebuild in operations:
        if rebuild is not None:
            operation = rebuild(*(next(fresh) if _is_bound(v) else v for v in operation.params))
        freed.append(operation, qubits, clbits, copy=False)
    values = dict(zip(angles, map(float, bound), strict=True))
    return freed, np.array([values.get(parameter, 0.0) for parameter in freed.parameters])


def _is_bound(value: Any) -> bool:
    return not getattr(value, "parameters", None)


def _operations(
    circuit: QuantumCircuit, qubits: Sequence[Any], clbits: Sequence[Any]
) -> Iterator[tuple[Any, list[Any], list[Any]]]:
    """Each operation with its bits. Gates that only wrap a circuit are opened."""
    outer = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *clbits], strict=True))
    for instruction in circuit.data:
        operation = instruction.operation
        bits = [outer[bit] for bit in instruction.qubits], [outer[b] for b in instruction.clbits]
        # Qiskit's OpenQASM 2 reader has a subclass of its own for the gates that a file defines.
        is_wrapper = (
            type(operation) in (Gate, Instruction) or type(operation).__name__ == "_DefinedGate"
        )
        if is_wrapper and operation.definition is not None:
            yield from _operations(operation.definition, *bits)
        else:
            yield operation, *bits


def _rebuilder(gate: Any) -> Callable[..., Any] | None:
    """What makes this rotation with other angles, or None if it is no rotation."""
    kind: Any = getattr(gate, "base_class", None)
    if not isinstance(gate, Gate) or not gate.num_qubits:
        return None
    if kind is PauliEvolutionGate:
        return lambda time: kind(gate.operator, time, gate.label, gate.synthesis)
    if kind is MCPhaseGate:
        return lambda angle: kind(angle, gate.num_ctrl_qubits, gate.label, gate.ctrl_state)
    if kind in _ROTATIONS:
        state = {"ctrl_state": gate.ctrl_state} if isinstance(gate, ControlledGate) else {}
        return lambda *angles: kind(*angles, label=gate.label, **state)
    if kind is ControlledGate and (base := _rebuilder(gate.base_gate)) is not None:
        return lambda *angles: base(*angles).control(
            gate.num_ctrl_qubits, ctrl_state=gate.ctrl_state, annotated=False
        )
    return None
