"""Noise channels in the two forms that the core takes.

A channel on one or two qubits is its transfer matrix R: going backwards, it takes the Pauli L to
Σ R[L, L′]·L′. Paulis are numbered by the core's codes, with the first qubit's lowest. A
Pauli-Lindblad channel of any width is the list of its generators and their rates, and so is a Pauli
channel on three qubits.
"""

from __future__ import annotations

from functools import cache, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Instruction
from qiskit.quantum_info import SuperOp

from .._base.arrays import Floats

Generator: TypeAlias = tuple[list[tuple[int, int]], float]
"""The qubit and code of each factor, and the rate. An infinite one stands for the gate itself."""
Channel: TypeAlias = Floats | list[Generator]

_SLACK = 1e-7
"""Qiskit's own conversions drop probabilities below 1e-8."""
_TYPED = 2e-5
"""Qiskit calls a channel physical if its probabilities miss 1 by about half as much."""
_MOST_GROWTH = 5.0
_ONE_QUBIT = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_PAULIS = {2: _ONE_QUBIT, 4: np.array([np.kron(b, a) for b in _ONE_QUBIT for a in _ONE_QUBIT])}
_PAULIS[8] = np.array([np.kron(b, a) for b in _ONE_QUBIT for a in _PAULIS[4]])
"""By the size of their matrices."""
_PARAMETRIZED = "the strength of its noise is a parameter, but must be a number; bind it first"

RESET = np.array([[1.0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]])


def read_channel(source: Any) -> Channel:
    """``source`` is one of Aer's errors, or a Kraus instruction."""
    if hasattr(source, "rates"):
        return _generators(source)
    if source.num_qubits > 3:
        raise ValueError(
            f"its noise acts on {source.num_qubits} qubits at once, and only a PauliLindbladError "
            "can have more than three"
        )
    if isinstance(source, Instruction):
        transfer = _of_kraus(source.params, source.num_qubits)
    elif hasattr(source, "circuits") and source.num_qubits < 3:
        pairs = zip(source.probabilities, source.circuits, strict=True)
        transfer = np.sum([share * _of_circuit(circuit) for share, circuit in pairs], axis=0)
    else:
        transfer = _of_superoperator(source.to_quantumchannel())
    if not np.isfinite(transfer).all():
        raise ValueError("its noise contains NaN or infinity")
    if (excess := abs(transfer[0] - np.eye(len(transfer))[0]).max()) > _TYPED:
        raise ValueError("its noise is not physical, as its probabilities do not add up to 1")
    if np.linalg.eigvalsh(_choi(transfer))[0] < -_SLACK:
        raise ValueError("its noise is not physical, as it has a negative probability")
    if excess > _SLACK:
        transfer[0] = np.eye(len(transfer))[0]
    return transfer if source.num_qubits < 3 else _of_pauli_channel(transfer)


def _of_pauli_channel(transfer: Floats) -> list[Generator]:
    """Its logarithm is a sum of generators, of which some can have a negative rate."""
    if abs(transfer - np.diag(factors := np.diag(transfer))).max() > _SLACK:
        raise ValueError("its noise acts on 3 qubits at once, where only Pauli errors are modelled")
    one = [[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]
    signs = reduce(np.kron, [np.array(one)] * 3)
    likeliest = int(np.argmax(signs @ factors))
    factors = factors * signs[likeliest]
    rates = signs @ np.log(np.maximum(factors, 1e-15)) / len(signs)
    if factors.min() < -_SLACK or np.minimum(rates[1:], 0).sum() < -_MOST_GROWTH:
        raise ValueError(
            "its noise on 3 qubits is too strong to be modelled, as no Pauli has a probability "
            "well above one half; write it as errors on one or two qubits"
        )
    # Going backwards, those that enlarge a path come first, so that no cut takes it for too small.
    paulis = [own for own in np.argsort(-rates).tolist() if own and abs(rates[own]) > 1e-15]
    pairs = [(likeliest, np.inf)] * bool(likeliest) + [(own, float(rates[own])) for own in paulis]
    return [([(q, c) for q in range(3) if (c := own >> 2 * q & 3)], rate) for own, rate in pairs]


def kraus_instruction(transfer: Floats) -> Instruction:
    weights, vectors = np.linalg.eigh(_choi(transfer))
    size = round(len(transfer) ** 0.5)
    pairs = zip(weights, vectors.T, strict=True)
    operators = [np.sqrt(w) * vector.reshape(size, size) for w, vector in pairs if w > 1e-15]
    return Instruction("kraus", size // 2, 0, operators)


def _generators(error: Any) -> list[Generator]:
    rates, paulis = np.asarray(error.rates, np.float64), error.generators
    if not (rates >= 0).all():
        raise ValueError(f"its noise is not physical, as it has the rate {rates.min():g}")
    codes = paulis.x + 2 * paulis.z
    factors = ([(int(q), int(row[q])) for q in np.flatnonzero(row)] for row in codes)
    return [(own, rate) for own, rate in zip(factors, rates.tolist(), strict=True) if own and rate]


def _of_kraus(given: Any, num_qubits: int) -> Floats:
    size = 1 << num_qubits
    if any(np.asarray(operator).dtype == object for operator in given):
        raise ValueError(_PARAMETRIZED)
    if not len(given) or any(np.shape(operator) != (size, size) for operator in given):
        raise ValueError(f"its Kraus operators must be {size} × {size} matrices")
    operators, paulis = np.asarray(given, np.complex128)[:, None], _PAULIS[size]
    images = (operators.conj().swapaxes(2, 3) @ paulis @ operators).sum(axis=0)
    return np.einsum("aij,bji->ab", images, paulis).real / size


def _of_superoperator(channel: SuperOp) -> Floats:
    columns = _PAULIS[channel.dim[0]].swapaxes(1, 2).reshape(len(channel.data), -1)
    return (columns.conj() @ channel.data @ columns.T).real / channel.dim[0]


def _of_circuit(circuit: Any) -> Floats:
    """A device's errors are sums of many such circuits, and Qiskit's conversion of each is slow."""
    if circuit.parameters:
        raise ValueError(_PARAMETRIZED)
    parts, width = [np.eye(4**circuit.num_qubits)], circuit.num_qubits
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(bit).index for bit in step.qubits)
        if step.name == "kraus":
            own = _of_kraus(step.params, len(qubits))
        elif step.name == "reset":
            own = RESET
        elif step.name == "pauli" or (step.is_standard_gate() and not step.params):
            own = _of_named(step.name, *step.params)
        elif qubits:
            own = _of_superoperator(SuperOp(step.operation))
        if qubits == (1, 0):
            parts.append(own.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16))
        elif len(qubits) == width:
            parts.append(own)
        elif qubits:
            pair = (own, np.eye(4)) if qubits[0] else (np.eye(4), own)
            parts.append(np.einsum("ac,bd->abcd", *pair).reshape(16, 16))
    return reduce(np.matmul, reversed(parts))


@cache
def _of_named(name: str, *label: str) -> Floats:
    from qiskit.circuit.library import PauliGate, get_standard_gate_name_mapping

    gate = PauliGate(*label) if label else get_standard_gate_name_mapping()[name]
    return _of_kraus([gate.to_matrix()], gate.num_qubits)


def _choi(transfer: Floats) -> NDArray[np.complex128]:
    """Σ |K⟩⟨K| over the Kraus operators, each read row by row."""
    paulis = _PAULIS[size := round(len(transfer) ** 0.5)]
    inputs = np.tensordot(transfer, paulis, 1)
    return np.einsum("aik,alj->ijkl", paulis, inputs).reshape(transfer.shape) / size
