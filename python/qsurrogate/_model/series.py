"""One observable's surrogate from samples, as a function of the axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from .. import _core
from .._base.arrays import Floats, as_csr


@dataclass(frozen=True, eq=False)
class Series:
    """An offset plus a polynomial for each centre."""

    polynomials: tuple[_core.Polynomial, ...]
    envelope: Floats
    offset: float
    is_exact = False
    """Samples cannot prove that, as they may be noisy or have other frequencies than declared."""

    @property
    def num_terms(self) -> int:
        return sum(polynomial.num_terms for polynomial in self.polynomials)

    def evaluate(self, positions: Floats, derivative: int, out: Floats) -> None:
        """Writes derivative 0, 1 or 2 at each row of ``positions``."""
        self.polynomials[0].evaluate(positions, derivative, out)
        for polynomial in self.polynomials[1:]:
            part = np.empty_like(out)
            polynomial.evaluate(positions, derivative, part)
            out += part
        if self.offset and not derivative:
            out += self.offset

    def with_gradients(self, positions: Floats) -> tuple[Floats, Floats]:
        values, gradients = np.empty(len(positions)), np.empty(positions.shape)
        self.evaluate(positions, 0, values)
        self.evaluate(positions, 1, gradients)
        return values, gradients

    def sparse_hessian(self, position: Floats) -> csr_array | None:
        """None if an envelope couples all axes."""
        if self.envelope.any():
            return None
        diagonal, pattern, values = self.polynomials[0].sparse_hessian(position)
        upper = as_csr(pattern, len(diagonal), values)
        return (
            upper + upper.T + diags_array(diagonal, shape=upper.shape) if len(diagonal) else upper
        )
