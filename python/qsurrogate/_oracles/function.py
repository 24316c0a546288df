"""A plain function as an oracle."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._base.arrays import Floats
from .._base.checks import real_array
from .base import Oracle, Samples

_NUMBERS_AT_ONCE = 1 << 21


class FunctionOracle(Oracle):
    """``precision`` states the standard error of the function's own values; no noise is added."""

    any_chunks = True

    def __init__(
        self, function: Callable[[Floats], Any], width: int, precision: float | None
    ) -> None:
        self._function, self._precision = function, precision
        self.chunk = max(1, _NUMBERS_AT_ONCE // max(32, width))
        self.settings = f"precision {precision!r}" if precision else "exact"

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        points = shifts.toarray()
        points += center
        values = real_array(self._function(points), "the function's result")
        if (
            values.shape[:1] != (len(points),)
            or values.ndim > 2
            or values.shape[1:] in [(0,), (1,)]
        ):
            raise ValueError(
                f"the function returned shape {values.shape} for points of shape {points.shape}; "
                f"it must return shape ({len(points)},), or ({len(points)}, outputs) for several"
            )
        values = values.reshape(len(points), -1).copy()
        return Samples(values, np.full(values.shape, self._precision) if self._precision else None)
