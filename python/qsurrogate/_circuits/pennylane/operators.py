"""PennyLane's operators as Pauli sums."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import pennylane as qml

WIDEST_MATRIX = 10


def pauli_terms(operator: Any) -> dict[Any, float]:
    """The real weight of each ``PauliWord``."""
    terms = operator.pauli_rep
    if terms is None and isinstance(operator, qml.ops.Sum | qml.ops.Prod | qml.ops.SProd):
        parts = getattr(operator, "operands", None) or [operator.base]
        terms, *others = (qml.pauli.PauliSentence(pauli_terms(part)) for part in parts)
        for other in others:
            terms = terms + other if isinstance(operator, qml.ops.Sum) else terms @ other
        terms = terms * getattr(operator, "scalar", 1)
    elif terms is None:
        if len(operator.wires) > WIDEST_MATRIX:
            raise ValueError(f"the QNode's {operator.name} is too wide to write as a sum of Paulis")
        terms = qml.pauli_decompose(dense(operator), wire_order=operator.wires, pauli=True)
    weights = {word: complex(weight) for word, weight in terms.items() if weight}
    largest = max(map(abs, weights.values()), default=0)
    if any(abs(weight.imag) > 1e-10 * largest for weight in weights.values()):
        raise ValueError(f"the QNode's {operator.name} is not Hermitian")
    return {word: w.real for word, w in weights.items() if abs(w.real) > 1e-16 * largest}


def dense(operator: Any) -> Any:
    return qml.matrix(operator) if operator.has_matrix else operator.sparse_matrix().toarray()


def all_commute(terms: dict[Any, float]) -> bool:
    return all(a.commutes_with(b) for a, b in combinations(terms, 2))
