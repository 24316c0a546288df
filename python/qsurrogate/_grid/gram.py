"""Gram systems of the kernel K(x, z) = Π φ(xⱼ − zⱼ), solved with its sparse factor."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .. import _core
from .._base.arrays import Floats, as_csr, offsets
from .._base.memory import fits_memory
from .design import Design, count_words

_TOLERANCE = 1e-13
_ACCEPTED_RESIDUAL = 1e-9
_MOST_STEPS = 500


class NotConvergedError(ValueError):
    pass


def factor_memory(design: Design) -> int:
    """The bytes to build the Gram factor and solve with it. Refuses one that would not fit."""
    widths = enumerate(np.bincount(design.axes.widths))
    entries = count_words([([w * (w + 3) // 2], int(n)) for w, n in widths if n], design.order)
    fits_memory(48 * entries, f"a Gram factor with {entries:,} entries", "lower the order")
    return 48 * entries


def gram_factor(design: Design, envelope: Floats) -> csr_array:
    """The lower triangular F for which F·Fᵀ is the Gram matrix of the design's points."""
    axes = design.axes
    factor_memory(design)
    moving = axes.widths > 0
    pairs, factor_of = np.unique((axes.kind_of + 1j * envelope)[moving], return_inverse=True)
    factors: list[Any] = []
    for pair in pairs:
        kind = axes.kinds[int(pair.real)]
        nodes = np.append(0.0, kind.nodes)
        factors.append(np.linalg.cholesky(kind.kernel(pair.imag, nodes[:, None] - nodes)))
    matrices = np.concatenate([np.empty(0), *(factor[1:, 1:].ravel() for factor in factors)])
    starts = offsets([(len(factor) - 1) ** 2 for factor in factors])[factor_of]
    from_parent = np.concatenate([np.empty(0), *(factors[index][1:, 0] for index in factor_of)])
    pattern, values = design.grid.matrix((matrices, starts, from_parent))
    return as_csr(pattern, len(design), values)


def solve_factored(factor: csr_array, values: Floats) -> Floats:
    """Solves F·Fᵀ·η = ``values``, for one column or several."""
    from scipy.sparse.linalg import spsolve_triangular

    half = spsolve_triangular(factor, values, lower=True)
    return spsolve_triangular(factor.T, half, lower=False)


class GramSystem:
    """K + ridge·I over the union of one design's points around several centres.

    Vectors have a row for each centre. The diagonal blocks of K are all F·Fᵀ. Another block times
    a vector is one centre's surrogate, evaluated on another centre's points.
    """

    def __init__(self, design: Design, centers: Floats, envelope: Floats, ridge: float) -> None:
        self._design, self._centers, self._envelope, self._ridge = design, centers, envelope, ridge
        self._factor = gram_factor(design, envelope)
        self._shape = (len(centers), len(design))

    def within_centers(self, weights: Floats) -> Floats:
        """The diagonal blocks times ``weights``: each centre's own surrogate on its own points."""
        return np.ascontiguousarray((self._factor @ (self._factor.T @ weights.T)).T)

    def solve(self, values: Floats) -> Floats:
        from scipy.sparse.linalg import LinearOperator, cg

        def precondition(flat: Floats) -> Floats:
            return solve_factored(self._factor, flat.reshape(self._shape).T).T.ravel()

        size, scale = values.size, abs(values).max()
        if scale == 0:
            return np.zeros(self._shape)
        target = values.ravel() / scale
        with np.errstate(all="ignore"):
            weights, _ = cg(
                LinearOperator((size, size), self._times, dtype=np.float64),
                target,
                rtol=_TOLERANCE,
                maxiter=_MOST_STEPS,
                M=LinearOperator((size, size), precondition, dtype=np.float64),
            )
            residual = np.linalg.norm(self._times(weights) - target) / np.linalg.norm(target)
        if not residual < _ACCEPTED_RESIDUAL:
            raise NotConvergedError(f"the Gram system with ridge={self._ridge} does not converge")
        return scale * weights.reshape(self._shape)

    def _times(self, flat: Floats) -> Floats:
        if not np.isfinite(flat).all():
            return np.full(flat.size, np.nan)
        weights = flat.reshape(self._shape)
        diagonal = self.within_centers(weights)
        product = diagonal + self._ridge * weights
        design = self._design
        for source, center in enumerate(self._centers if len(self._centers) > 1 else ()):
            design.sweep(diagonal[source], design.to_coefficients)
            design.sweep(diagonal[source], design.to_envelope(self._envelope))
            terms = design.terms(diagonal[source], 0.0)
            polynomial = _core.Polynomial.trig(design.axes.spectra, self._envelope, center, *terms)
            for target, other in enumerate(self._centers):
                if target != source:
                    product[target] += self._on_grid(polynomial, other)
        return product.ravel()

    def _on_grid(self, polynomial: _core.Polynomial, center: Floats) -> Floats:
        values = np.empty(self._shape[1])
        step = max(1, (1 << 21) // max(1, len(center)))
        for start in range(0, len(values), step):
            part = values[start : start + step]
            shifts = self._design.shifts(np.arange(start, start + len(part)))
            _core.Sums([[polynomial]]).evaluate(center + shifts.toarray(), 0, part)
        return values
