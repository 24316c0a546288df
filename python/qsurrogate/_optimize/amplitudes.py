"""A search that selects the basis states anew at each point that it reaches."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._base.arrays import Floats
from .._builders.amplitudes import AmplitudeBuilder
from .._builders.base import Target
from .._builders.call import Call
from .._model.descent import Descent
from .._model.model import Model
from .._refine.budget import Budget
from .._refine.loop import converge
from .._refine.reasons import StopReason, reason_of
from .._refine.refiner import Goal, Rank
from .base import Search, Task

_ITERATIONS = 200
_NEAR = 0.01
"""Radians within which a model shows its curvature, and a saddle is left."""
_SPREAD_OF_UNITS = 5.0
"""The most by which the curvature changes the unit of a parameter."""
_NEXT_GAIN = 1 / 3
"""The accuracy of a model, as a share of what the one before it gained."""
_OF_ALL_GAINS, _CHEAP = 1e-3, 2e9
"""The default tolerance falls to this share of the whole gain, while a model takes so little."""


class AmplitudeSearch(Search):
    """A step descends as far as one model goes, and the next model says what it truly gained.

    The models are unitary, so a descent cannot gain from what they leave out.
    """

    name = "a search on amplitudes"

    def __init__(self, call: Call, task: Task) -> None:
        super().__init__(call, task)
        self._may_tighten = call.request.tolerance is None
        """A tolerance that the user has not given falls, until that becomes costly."""
        self._move(task.start, *self._fit(task.start, task.tolerance))
        self._first = self._result.fun
        self._units = self._by_curvature(task.start)

    @property
    def _tolerance(self) -> float:
        task, gain = self._task, self._first - self._result.fun
        if self._call.request.tolerance is not None:
            return task.tolerance
        aim = max(_OF_ALL_GAINS * gain, task.tol)
        return min(task.tolerance, aim if self._may_tighten else self._result.estimated_error)

    def _fit(self, x: Floats, accuracy: float) -> tuple[Model, float]:
        """Goes beyond the tolerance of the task only while that is cheap."""
        task, budget = self._task, self._call.budget.capped()
        target = Target(x[None], 0 * x, accuracy, is_kept=False, region=task.region)
        rank = Rank([AmplitudeBuilder(self._call, target)])
        outcome = converge([rank], Goal(max(accuracy, task.tolerance)), budget)
        self._cause = outcome.failure
        if outcome.failure is None and accuracy < task.tolerance:
            outcome = converge([rank], Goal(accuracy), budget.capped(_CHEAP))
            self._may_tighten &= outcome.failure is None
        best = outcome.required("no surrogate can be fitted")
        if self._cause is None:
            self._call.budget.refund(budget.work_spent)
        return best.result, best.errors.item()

    def _move(self, x: Floats, model: Model, error: float) -> None:
        value, slopes = model.with_gradients(x[None])
        self._model = model
        self._result.update(x=x, fun=value.item(), estimated_error=error, jac=slopes[0, 0])

    def _by_curvature(self, x: Floats) -> Floats:
        """Units in which a coarse model bends about equally along all parameters."""
        units = self._task.region.units
        target = Target(x[None], 0 * x, is_kept=False, region=self._task.region)
        model = AmplitudeBuilder(self._call, target).refine(Budget()).result
        descent = Descent(model, x, _NEAR * units, x, self._task.region)
        steps = np.diag(_NEAR * units)
        bends = abs(descent.values(x + steps) + descent.values(x - steps) - 2 * descent.start)
        is_known = np.isfinite(bends) & (bends > 0)
        if not is_known.any():
            return units
        ratios = np.sqrt(np.median(bends[is_known]) / np.where(is_known, bends, np.inf))
        return units * np.where(is_known, ratios, 1).clip(1 / _SPREAD_OF_UNITS, _SPREAD_OF_UNITS)

    def _lowest(self, enough: float) -> tuple[Floats, float]:
        """The model's minimum within the radius, and what it gains."""
        x, region = self._result.x, self._task.region
        inside = region.around(x, self._radii())._replace(units=self._units)
        descent = Descent(self._model, x, _NEAR * region.units, x, inside)
        descend = partial(descent, iterations=_ITERATIONS, is_boxed=False, least_gain=enough / 100)
        if descent.start - (value := descent.value(best := descend(x).x)) <= enough:
            others = (descend(own).x for own in descent.beside(best, 2))
            best = next((own for own in others if descent.value(own) < value - enough / 4), best)
        return best, descent.start - descent.value(best)

    def _step(self) -> StopReason | None:
        result, tolerance = self._result, self._tolerance
        best, promised = self._lowest(enough := max(self._task.tol, tolerance / 10))
        if promised <= enough and (result.estimated_error <= tolerance or self._model.is_exact):
            return StopReason.CONFIRMED
        if self._cause is not None and promised <= result.estimated_error / 10:
            return reason_of(self._cause)
        if self._may_tighten:
            tolerance = min(self._task.tolerance, tolerance + _OF_ALL_GAINS * promised)
        model, error = self._fit(best, max(tolerance, _NEXT_GAIN * promised))
        if model.evaluate(best[None]).item() <= result.fun + result.estimated_error + error:
            self._move(best, model, error)
        else:
            self._radius = float(abs((best - result.x) / self._task.region.units).max()) / 4
        return None
