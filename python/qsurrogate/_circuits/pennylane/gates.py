"""Takes one operation apart, or takes it as a rotation, and checks that against its matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from scipy.linalg import expm

from .operators import all_commute, pauli_terms

_WIDEST_CHECKED = 5


class UntraceableError(ValueError):
    """The QNode may still be a trigonometric polynomial, if the user knows its frequencies."""


class Gates:
    """With ``commuting``, a gate is no rotation unless the terms of its generator commute."""

    def __init__(self, commuting: bool) -> None:
        self._commuting = commuting
        self._passed: set[tuple[type, int, str]] = set()

    def is_rotation(self, copies: Sequence[Any]) -> bool:
        """Whether all copies are exp(i·angle·generator) for one generator."""
        first = copies[0]
        if len(first.data) != 1 or np.ndim(first.data[0]) or not first.has_generator:
            return False
        if self._has_passed(first, "generator"):
            return True
        if isinstance(first, qml.ops.Exp) and not isinstance(first, qml.ops.Evolution):
            return False
        terms = pauli_terms(first.generator())
        if any(pauli_terms(other.generator()) != terms for other in copies[1:3]):
            return False
        if self._commuting and not isinstance(first, qml.ops.Exp) and not all_commute(terms):
            return False

        def matrix() -> Any:
            generator = qml.pauli.PauliSentence(terms).to_mat(first.wires)
            return expm(1j * float(np.real(first.data[0])) * generator)

        self._check(first, "generator", matrix)
        return True

    def parts(self, copies: Sequence[Any]) -> list[list[Any]]:
        """The decomposition of each copy."""
        first, parts = copies[0], [_decomposition(operation) for operation in copies]
        if not self._has_passed(first, "decomposition") and all(
            part.has_matrix and set(part.wires) <= set(first.wires) for part in parts[0]
        ):
            tape = qml.tape.QuantumScript([qml.Identity(first.wires), *parts[0]])
            self._check(first, "decomposition", lambda: qml.matrix(tape, first.wires))
        return parts

    def _has_passed(self, operation: Any, form: str) -> bool:
        return (type(operation), len(operation.wires), form) in self._passed

    def _check(self, operation: Any, form: str, matrix: Callable[[], Any]) -> None:
        """Global phases do not count. A gate with nothing but angles is checked once."""
        if not operation.has_matrix or not 0 < len(operation.wires) <= _WIDEST_CHECKED:
            return
        wanted, found = qml.matrix(operation), matrix()
        phase = np.vdot(found, wanted) / len(wanted)
        if not np.allclose(phase * found, wanted, rtol=0, atol=1e-7):
            raise UntraceableError(
                f"the {form} of the QNode's {operation.name} does not agree with its matrix"
            )
        if not operation.hyperparameters:
            self._passed.add((type(operation), len(operation.wires), form))


def _decomposition(operation: Any) -> list[Any]:
    if type(operation) in (qml.ops.Controlled, qml.ops.ControlledOp):
        # PennyLane would find new angles from the matrix of a controlled gate on one qubit.
        base = operation.base
        if base.has_decomposition and not base.has_generator and base.data:
            controls = operation.control_wires, operation.control_values
            return [qml.ctrl(part, *controls) for part in base.decomposition()]
    if isinstance(operation, qml.ops.Exp) and not all_commute(pauli_terms(operation.base)):
        raise UntraceableError(
            f"the QNode has a weight in the operator of {operation.name}, which is not a rotation"
        )
    return operation.decomposition()
