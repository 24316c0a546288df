"""What every search has: its result so far, its limits, and its reasons to stop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._builders.base import Builder

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

CONVERGED, EXHAUSTED, STEPS, CALLBACK, UNCHECKED, TOO_HARD = range(6)
_MESSAGES = {
    CONVERGED: "converged: no step within the trust region gains more than tol",
    EXHAUSTED: "stopped: another fit would exceed max_queries, shots or the memory",
    STEPS: "stopped after max_steps steps",
    CALLBACK: "stopped by the callback",
    UNCHECKED: "the step is unchecked, because no simulator can run this circuit at arbitrary "
    "angles. x is the start, proposal is the surrogate's minimum, and predicted is its value there",
    TOO_HARD: "stopped: the circuit grew too hard for the tolerance",
}


class Search(ABC):
    def __init__(self, builder: Builder, max_queries: float, radius: float, name: str) -> None:
        """``name`` holds the options that decide the steps, beside those of the builder."""
        from scipy.optimize import OptimizeResult

        self._builder, self._max_queries, self._radius = builder, max_queries, radius
        self._centers, self._level = builder.centers, builder.first_level
        """Those of the next build."""
        self._retrace = builder.retracer(f"{name} {radius}") or (lambda point, _: point)
        self._result = OptimizeResult(
            x=builder.centers[0], fun=np.inf, estimated_error=None, nfev=0, nit=0, checked=True
        )

    @property
    def _queries_left(self) -> float:
        return self._max_queries - self._builder.spent

    @abstractmethod
    def _step(self) -> int | None:
        """Builds a surrogate and moves on from it. Returns a status to stop with."""

    def _plan_next(self) -> int | None:
        """Sets the next centre and level, or returns a status to stop with."""
        return None

    def _conclude(self, status: int) -> tuple[int, str]:
        """Settles the result, and gives its last status and message."""
        return status, _MESSAGES[status]

    def _end_step(self, status: int | None) -> int | None:
        """Shows the result so far to the callback. Returns a status to stop with."""
        result = self._result
        result.nfev = self._builder.spent
        try:
            if self._callback is not None:
                self._callback(type(result)(result, x=result.x.copy(), radius=self._radius))
        except StopIteration:
            return CALLBACK
        return STEPS if status is None and result.nit >= self._max_steps else status

    def _take_steps(self) -> int:
        status = None
        while status is None:
            self._result.nit += 1
            if (status := self._end_step(self._step())) is None:
                status = self._plan_next()
        return status

    def run(
        self, max_steps: int, callback: Callable[[OptimizeResult], object] | None
    ) -> OptimizeResult:
        self._max_steps, self._callback = max_steps, callback
        status, message = self._conclude(self._take_steps())
        self._result.update(status=status, success=status == CONVERGED, message=message)
        return self._result
