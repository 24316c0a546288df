"""The curvature that a surrogate of order 1 lacks, from the gradients of earlier steps."""

from __future__ import annotations

from collections import deque

import numpy as np

from .._base.arrays import Floats

_MEMORY = 400
SOFTEST = 0.3
"""The share of the mean curvature that each axis is taken to have at least."""
_BOLDNESS = 3.0
"""New directions are mostly flatter than the last step, and BFGS is slow to learn that."""


class Curvature:
    """The BFGS approximation of the inverse Hessian, kept as the pairs that it is made of."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        self._last: tuple[Floats, Floats] | None = None

    def learn(self, x: Floats, gradient: Floats) -> None:
        if self._last is not None:
            step, change = x - self._last[0], gradient - self._last[1]
            if step @ change > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
                self._pairs.append((step, change))
        self._last = x, gradient

    def forget(self) -> None:
        """After a jump, what was seen before says little."""
        self._pairs.clear()
        self._last = None

    def direction(self, gradient: Floats, diagonal: Floats) -> Floats:
        """The quasi-Newton step. It starts from the surrogate's own curvature on each axis."""
        size = np.hypot(gradient, diagonal)
        scales = 1 / (size + SOFTEST * (size.mean() or 1.0))
        rest, shares = gradient.copy(), []
        for step, change in reversed(self._pairs):
            shares.append(step @ rest / (step @ change))
            rest -= shares[-1] * change
        rest *= scales
        if self._pairs:
            step, change = self._pairs[-1]
            rest *= _BOLDNESS * step @ change / (change @ (scales * change))
        for (step, change), share in zip(self._pairs, reversed(shares), strict=True):
            rest += (share - change @ rest / (step @ change)) * step
        return -rest
