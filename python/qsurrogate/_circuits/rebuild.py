"""A flat circuit as a Qiskit circuit again, with one parameter for each free rotation."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit.circuit import Instruction, ParameterVector, QuantumCircuit
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping

from .channels import kraus_instruction
from .flatten import CHANNEL, FREE, LINDBLAD, FlatCircuit
from .gates import CODES, ROTATIONS

_LETTERS = {code: letter.lower() for letter, code in CODES.items()}
KEPT = {"p", "u1", "u2", "u3", "u", "rx", "ry", "rz", "rxx", "ryy", "rzz", "rzx"}
"""Parametrized gates that come back under their own name, and so keep their noise."""


def rebuild(
    flat: FlatCircuit, qubits: Sequence[int] | None = None, stops: Collection[int] = ()
) -> QuantumCircuit:
    """The circuit, or for a simulator only its gates on the listed ``qubits``.

    Each of ``stops`` counts operations, and puts a barrier after the gate that holds the last.
    """
    position = {q: i for i, q in enumerate(range(flat.num_qubits) if qubits is None else qubits)}
    circuit = QuantumCircuit(len(position))
    standard = get_standard_gate_name_mapping()
    free = iter(ParameterVector("angle", len(flat.trees)))
    angles = [
        next(free) if kind == FREE else a for kind, a in zip(flat.kinds, flat.angles, strict=True)
    ]
    channels = [*map(kraus_instruction, flat.channels)]
    operations = iter(enumerate(pairwise(flat.starts)))
    waiting = sorted(stops, reverse=True)
    for index, (start, stop) in operations:
        while waiting and waiting[-1] <= index:
            waiting.pop()
            circuit.barrier()
        for barrier in flat.barriers.get(index, ()) if qubits is None else ():
            circuit.barrier(barrier)
        sites, name = flat.sites[start:stop], flat.names[index]
        if sites[0] // 4 not in position:
            continue
        targets = [position[site // 4] for site in sites]
        if flat.kinds[index] >= 0:
            circuit.append(flat.gates[flat.kinds[index]], targets, copy=False)
        elif flat.kinds[index] <= CHANNEL:
            circuit.append(channels[CHANNEL - flat.kinds[index]], targets, copy=False)
        elif flat.kinds[index] == LINDBLAD:
            stay = np.exp(-2 * flat.angles[index])
            # A negative rate has no Kraus operators.
            damping = Instruction("superop", 1, 0, [np.diag([1 + 0j, stay, stay, 1])])
            _append_about(circuit, sites, targets, damping)
        elif name in KEPT:
            values = [angles[index]]
            if name in ("u", "u2", "u3"):
                # The rotations come as λ, θ, φ, and u2 has no θ of its own.
                values = [angles[next(operations)[0]], angles[next(operations)[0]], *values]
            circuit.append(standard[name].base_class(*values[name == "u2" :]), targets, copy=False)
        elif (name := "r" + "".join(_LETTERS[site % 4] for site in sites)) in ROTATIONS:
            getattr(circuit, name)(angles[index], *targets)
        else:
            _append_about(circuit, sites, targets, RZGate(angles[index]))
    for _ in waiting:
        circuit.barrier()
    return circuit


def _append_about(
    circuit: QuantumCircuit, sites: list[int], qubits: list[int], about_z: Any
) -> None:
    """Turns the Pauli product into Z on its last qubit, applies ``about_z``, and turns back."""
    change = QuantumCircuit(len(qubits))
    for qubit, letter in enumerate(_LETTERS[site % 4] for site in sites):
        if letter != "z":
            (change.h if letter == "x" else change.sx)(qubit)
    for control, target in pairwise(range(len(qubits))):
        change.cx(control, target)
    circuit.compose(change, qubits, inplace=True)
    circuit.append(about_z, qubits[-1:], copy=False)
    circuit.compose(change.inverse(), qubits, inplace=True)
