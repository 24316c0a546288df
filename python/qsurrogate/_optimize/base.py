"""What every search has: its result so far, its limits, and its reasons to stop."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base import deadline
from .._base.arrays import Floats, digest
from .._base.deadline import OutOfTimeError
from .._builders.grids import GridBuilder
from .._model.descent import Region

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

CONVERGED, EXHAUSTED, STEPS, CALLBACK, UNCHECKED, TOO_HARD, OUT_OF_TIME = range(7)
_MESSAGES = {
    CONVERGED: "converged: no point nearby is lower by more than the tolerance",
    EXHAUSTED: "stopped: another fit would exceed max_queries, shots or the memory",
    STEPS: "stopped after max_steps steps",
    CALLBACK: "stopped by the callback",
    UNCHECKED: "the step is unchecked, because no simulator can run this circuit at arbitrary "
    "angles. x is the start, proposal is the surrogate's minimum, and predicted is its value there",
    TOO_HARD: "stopped: the circuit grew too hard for the tolerance",
    OUT_OF_TIME: "stopped: max_seconds ran out",
}


class Task(NamedTuple):
    start: Floats
    region: Region
    radius: float
    """That of the first box, in the units of the region."""
    first_radius: float
    """How far each parameter may move in the first step at most, in its own units."""
    tol: float
    tolerance: float
    norm: float
    """A bound on the size of f, or 0 if none is known."""
    max_steps: int
    callback: Callable[[OptimizeResult], object] | None
    progress: bool | None


class Search(ABC):
    def __init__(self, task: Task) -> None:
        from scipy.optimize import OptimizeResult

        self._task, self._radius, self._callback = task, task.radius, task.callback
        self._result = OptimizeResult(
            x=task.start, fun=np.inf, estimated_error=None, nfev=0, nit=0, checked=True
        )

    def _radii(self, radius: float | None = None) -> Floats:
        radii = (radius or self._radius) * self._task.region.units
        return np.minimum(radii, self._task.first_radius) if self._result.nit == 1 else radii

    @property
    def _num_queries(self) -> int:
        return 0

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
        result.nfev = self._num_queries
        try:
            if self._callback is not None:
                self._callback(type(result)(result, x=result.x.copy(), radius=self._radius))
        except StopIteration:
            return CALLBACK
        return STEPS if status is None and result.nit >= self._task.max_steps else status

    def _take_steps(self) -> int:
        status = None
        while status is None:
            deadline.check()
            self._result.nit += 1
            # A first box that the radius has cut short may be too small to show the way down.
            is_short = (self._radii() < self._radius * self._task.region.units / 2).any()
            status = self._step()
            if (
                status := self._end_step(None if is_short and status == CONVERGED else status)
            ) is None:
                status = self._plan_next()
        return status

    def run(self) -> OptimizeResult:
        result = self._result
        try:
            status = self._take_steps()
        except OutOfTimeError:
            if result.fun == np.inf:
                raise
            status = OUT_OF_TIME
        status, message = self._conclude(status)
        result.update(status=status, success=status == CONVERGED, message=message)
        result.nfev = self._num_queries
        if status == OUT_OF_TIME:
            error = "" if result.estimated_error is None else f" ± {result.estimated_error:.2g}"
            warnings.warn(
                f"max_seconds ran out before a minimum was reached; the lowest value so far is "
                f"{result.fun:.8g}{error}",
                stacklevel=3,
            )
        return result


class SampledSearch(Search):
    """A search that fits a grid for each step."""

    def __init__(self, task: Task, builder: GridBuilder, name: str) -> None:
        """``name`` holds the options that decide the steps, beside those of the builder."""
        super().__init__(task)
        self._builder, self._centers, self._level = builder, builder.centers, builder.first_level
        """Those of the next build."""
        limits = np.array(task.region[:2])
        name += f" {task.radius}" + f" {digest(limits)}" * bool(np.isfinite(limits).any())
        self._retrace = builder.retracer(name) or (lambda point, _: point)

    @property
    def _num_queries(self) -> int:
        return self._builder.spent

    @property
    def _queries_left(self) -> float:
        return self._builder.max_queries - self._builder.spent
