"""The curvature that a surrogate of order 1 lacks, from the gradients of earlier steps."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats

_MEMORY = 400
SOFTEST = 0.3
"""The share of the mean curvature that each axis is taken to have at least."""
_BOLDNESS = 3.0
"""New directions are mostly flatter than the last step, and BFGS is slow to learn that."""


def _is_convex(step: Floats, change: Floats) -> bool:
    return bool(step @ change > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change))


class Curvature:
    """The BFGS approximation of the inverse Hessian, kept as the pairs that it is made of."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        self._last: tuple[Floats, Floats] | None = None

    def learn(self, x: Floats, gradient: Floats) -> None:
        if self._last is not None:
            step, change = x - self._last[0], gradient - self._last[1]
            if _is_convex(step, change):
                self._pairs.append((step, change))
        self._last = x, gradient

    def forget(self) -> None:
        """After a jump, what was seen before says little."""
        self._pairs.clear()
        self._last = None

    def direction(self, gradient: Floats, diagonal: Floats, is_free: NDArray[np.bool_]) -> Floats:
        """The quasi-Newton step. It starts from the surrogate's own curvature on each axis."""
        size = np.hypot(gradient, diagonal)
        scales = 1 / (size + SOFTEST * (size.mean() or 1.0))
        rest, shares, pairs = gradient * is_free, [], [*self._pairs]
        if not is_free.all():
            # Parameters that rest on a bound take no part.
            pairs = [(step * is_free, change * is_free) for step, change in pairs]
            pairs = [pair for pair in pairs if _is_convex(*pair)]
        for step, change in reversed(pairs):
            shares.append(step @ rest / (step @ change))
            rest -= shares[-1] * change
        rest *= scales
        if pairs:
            step, change = pairs[-1]
            rest *= _BOLDNESS * step @ change / (change @ (scales * change))
        for (step, change), share in zip(pairs, reversed(shares), strict=True):
            rest += (share - change @ rest / (step @ change)) * step
        return -rest
