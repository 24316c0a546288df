"""PennyLane's operators as Pauli sums."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pennylane as qml
from scipy.sparse import issparse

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
        # PennyLane drops the terms below 1e-8, whatever the size of the matrix.
        matrix = dense(operator)
        scale = 2.0 ** (np.frexp(abs(matrix).max())[1] - 27)
        options = {"wire_order": operator.wires, "pauli": True, "check_hermitian": False}
        terms = qml.pauli_decompose(matrix / scale, **options) * scale
    weights = {word: complex(weight) for word, weight in terms.items() if weight}
    largest = max(map(abs, weights.values()), default=0)
    if any(abs(weight.imag) > 1e-10 * largest for weight in weights.values()):
        raise ValueError(f"the QNode's {operator.name} is not Hermitian")
    return {word: w.real for word, w in weights.items() if abs(w.real) > 1e-16 * largest}


def dense(operator: Any) -> Any:
    return qml.matrix(operator) if operator.has_matrix else operator.sparse_matrix().toarray()


def all_commute(terms: dict[Any, float]) -> bool:
    return all(a.commutes_with(b) for a, b in combinations(terms, 2))


def same_data(copies: Sequence[Any]) -> bool:
    def equal(a: Any, b: Any) -> bool:
        return not (a != b).nnz if issparse(a) else np.array_equal(a, b)

    first = copies[0].data
    return all(len(op.data) == len(first) and all(map(equal, op.data, first)) for op in copies[1:])
