"""The error of a cut by size, from what was dropped and from how the cuts before it changed.

Each dropped branch has a size, and a damped size that guesses how much of it reaches the input.
The error is about D, the root sum of squares of the damped sizes, if their signs are random. It is
L, their plain sum, if the signs agree. It is U, the root sum of squares of the sizes themselves, if
the damping guesses wrong. Each finer cut shows how far the last two hold: it adds branches whose
damped sizes sum to S, and changes the values by ρ·S, or by σ times the U before it. The estimate is

    max(3 D, min(2, 2ρ) L, min(2, 3σ) U).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats

STEP = 10**0.5
"""By how much the cutoff falls from one cut to the next. The core's S is for this factor."""
_RATIOS = 4
"""The largest of so many ratios is taken for ρ, and for σ."""


class Dropped(NamedTuple):
    """Sums over the branches that a cut left out, for each output."""

    total: Floats
    """L, the sum of their damped sizes."""
    squares: Floats
    """D², the sum of the squares of those."""
    undamped: Floats
    """The same with no damping."""
    barely_kept: Floats
    """S, the sum of the damped sizes of those that only a cut one step coarser leaves out."""


class CutErrors:
    """Estimates the errors of cuts whose cutoff falls by :data:`STEP` from each to the next."""

    def __init__(self, terms: Floats, weights: Floats) -> None:
        """``terms`` has a column for each output: its constant, and the sum and the root sum of
        squares of its other weights. ``weights`` are those of the points of all values to come."""
        (self._constants, self._norms, self._lengths), self._weights = terms, weights
        self._ratios = np.full((_RATIOS, 2, terms.shape[1]), np.nan)
        self._sizes = np.zeros((3, terms.shape[1]))
        """D, L and U of the last cut."""
        self._last: Floats | None = None

    def _rms(self, values: Floats) -> Floats:
        weights = self._weights[: len(values)]
        return np.sqrt(weights @ values**2 / weights.sum())

    def next(self, dropped: Dropped, values: Floats) -> Floats:
        """The RMS error of each output of the next cut, which has these values.

        They may be those of only the first points, and of no more than the cut before had.
        """
        sizes = np.array([dropped.squares**0.5, dropped.total, dropped.undamped**0.5])
        if self._last is not None:
            change, before = self._rms(values - self._last[: len(values)]), self._sizes[2]
            # A cut that has not moved says nothing: what it added has not reached the input yet.
            moved = (change > sizes[0] / 1000) & (dropped.barely_kept > 0) & (before > 0)
            ratios = change[moved] / [dropped.barely_kept[moved], before[moved]]
            self._ratios[..., moved] = np.vstack([self._ratios[1:, :, moved], ratios[None]])
        # Sizes that fall faster than the cutoff are few, or lie where no probe does.
        self._sizes = np.maximum(sizes, self._sizes / STEP) * (sizes[1] > 0)
        (spread, total, undamped), self._last = self._sizes, values
        rho, sigma = np.nan_to_num(self._ratios).max(axis=0)
        share = np.where(np.isnan(self._ratios[-2, 0]), 1, np.minimum(2, 2 * rho))
        errors = np.max([3 * spread, share * total, np.minimum(2, 3 * sigma) * undamped], axis=0)
        # If most of the observable was dropped and next to nothing came back, as in an echo, the
        # damping may have hidden all of it.
        size = self._rms(values - self._constants)
        is_blind = (undamped > 0.7 * self._lengths) & (size < 3 * errors)
        errors = np.where(is_blind, np.maximum(errors, undamped), errors)
        return np.minimum(errors, self._norms + size)
