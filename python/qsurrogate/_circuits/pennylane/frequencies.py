"""The frequencies that a traced QNode can have in each weight."""

from __future__ import annotations

from typing import Any

import numpy as np
import pennylane as qml

from ..._base.arrays import Floats
from ..frequencies import positive, sums
from .operators import WIDEST_MATRIX, all_commute, dense, pauli_terms
from .trace import Trace


def _levels(operation: Any) -> list[Floats]:
    """The eigenvalues of its generator, or of each of its terms if they commute and are many."""
    generator = operation.generator()
    terms = pauli_terms(generator)
    if len(terms) > 1 and len(generator.wires) <= WIDEST_MATRIX:
        return [np.linalg.eigvalsh(dense(generator))]
    if not all_commute(terms):
        raise ValueError(f"the QNode's {operation.name} is too wide to find its frequencies")
    return [np.array([-weight, weight]) for word, weight in terms.items() if len(word)]


def frequencies(trace: Trace, names: Any) -> list[tuple[float, ...]]:
    """Each gate counts on its own, and values are rounded to 13 decimals: plans rest on both."""
    totals = [np.zeros(1)] * trace.size
    with qml.QueuingManager.stop_recording():
        for operation, slopes, _ in trace.steps:
            for levels in _levels(operation) if slopes else ():
                gaps = sums(levels, -levels, operation.name)
                for weight, slope in slopes.items():
                    totals[weight] = sums(totals[weight], slope * gaps, names[weight])
    return [tuple(round(w, 13) if w > 0.01 else w for w in positive(total)) for total in totals]
