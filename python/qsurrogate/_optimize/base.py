"""What every search has: its result so far, its budget, and its reasons to stop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._oracles.base import Oracle
from .._planning.fitting import Fitting
from .._sampling.sampler import Sampler

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

CONVERGED, BUDGET, STEPS, CALLBACK, UNCHECKED = range(5)
_MESSAGES = {
    CONVERGED: "converged: no step within the trust region gains more than tol",
    BUDGET: "stopped: another fit would exceed max_queries, shots or the memory",
    STEPS: "stopped after max_steps steps",
    CALLBACK: "stopped by the callback",
    UNCHECKED: "the step is unchecked: the oracle works only on the grid. x is the start, "
    "proposal is the surrogate's minimum, and predicted is the surrogate's value there",
}


class Search(ABC):
    def __init__(self, first: Fitting, radius: float) -> None:
        from scipy.optimize import OptimizeResult

        self._fitting, self._options, self._radius = first, first.options, radius
        self._budget = np.inf if first.options.max_queries is None else first.options.max_queries
        self._result = OptimizeResult(
            x=first.spec.centers[0], fun=np.inf, nfev=0, nit=0, checked=True
        )

    @abstractmethod
    def _step(self, sampler: Sampler) -> int | None:
        """Samples the current fitting and moves on from it. Returns a status to stop with."""

    @abstractmethod
    def _plan_next(self) -> int | None:
        """Sets the next fitting, or returns a status to stop with."""

    def run(
        self, max_steps: int, callback: Callable[[OptimizeResult], object] | None
    ) -> OptimizeResult:
        result, status = self._result, None
        with self._fitting.sampler() as sampler:
            while status is None:
                status = self._step(sampler)
                try:
                    if callback is not None:
                        callback(type(result)(result, x=result.x.copy(), radius=self._radius))
                except StopIteration:
                    status = CALLBACK
                if status is None:
                    status = STEPS if result.nit >= max_steps else self._plan_next()
                if status is None:
                    sampler.use(self._oracle(), result.nit)
        result.update(status=status, success=status == CONVERGED, message=_MESSAGES[status])
        return result

    def _oracle(self) -> Oracle:
        # A second fit around one centre must not meet the same noise.
        return self._fitting.oracle().redrawn(self._result.nit)
