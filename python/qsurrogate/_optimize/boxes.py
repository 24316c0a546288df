"""A search with a model of known error for each box: cut paths, or a polynomial of any source."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._accuracy.box import Box
from .._accuracy.goal import Goal, stated_error
from .._angles.map import UndefinedError
from .._base import deadline
from .._base.arrays import Floats
from .._base.deadline import OutOfTimeError
from .._model.descent import Descent
from .._model.model import Model
from .._oracles.ladders import OutOfReachError
from .._problems.base import FEW_PARAMETERS
from .base import CONVERGED, OUT_OF_TIME, TOO_HARD, Search, Task

_ITERATIONS_A_BOX, _PATIENT_STEPS = 30, 4
_FIRST_ACCURACY = 0.03
"""As a share of the summed weights of the terms."""
_SMOOTH = 20
"""Most of a model's error is the same all over its box, so it can show gains this much smaller."""
_NARROWEST, _NARROWEST_POLYNOMIAL = 1 / 4, 1 / 16
"""The least share of the first radius. In smaller boxes a search would follow the truncation."""
_BOX_SHARE = 1 / 4
"""Of the patience of a fit, what one box may take."""
_STEPS_SHARE = 0.75
"""Of a time limit, what the steps may take. The rest is for judging where they ended."""


class TooWideError(OutOfReachError):
    """A smaller box would do."""


class Judged(NamedTuple):
    x: Floats
    value: float
    error: float

    @property
    def upper_bound(self) -> float:
        return self.value + self.error


class BoxSearch(Search):
    """A step minimizes one model within its box, and the next model says what it truly gained.

    Coarse models serve while the gains are large. ``models`` gives ever better ones for a goal.
    ``judge`` gives f at one point, from all sources and with a share of their patience.
    """

    def __init__(
        self,
        task: Task,
        models: Callable[[Goal], Iterator[Model]],
        judge: Callable[[Floats, float], Judged],
        has_polynomials: bool,
    ) -> None:
        super().__init__(task)
        self._models, self._judge, self._queries = models, judge, 0
        self._accuracy, self._cause = max(task.tolerance, _FIRST_ACCURACY * task.norm), ""
        """Why no finer model can be had, once that is so."""
        self._visited: list[Judged] = []
        self._first_alike = 0
        """The first of those whose model was asked for the present accuracy."""
        self._has_polynomials = has_polynomials
        self._narrowest = self._radius * (_NARROWEST_POLYNOMIAL if has_polynomials else _NARROWEST)
        try:
            self._move(task.start, *self._fit(task.start))
        except OutOfReachError as error:
            raise ValueError(f"no surrogate can be fitted at the start: {error}") from None

    @property
    def _num_queries(self) -> int:
        return self._queries

    def _fit(self, x: Floats) -> tuple[Box, Model]:
        """A box is halved while it leaves an angle's domain, or is too wide for a polynomial."""
        region = self._task.region
        widest = radii = self._radius * region.units
        while True:
            low, high, _ = region.around(x, radii)
            box, model = Box((low + high) / 2, (high - low) / 2), None
            try:
                for model in self._models(Goal(box, self._accuracy, False, _BOX_SHARE)):
                    if stated_error(model) <= self._accuracy or model.is_exact:
                        break
            except UndefinedError:
                if (radii := radii / 2).max() < 1e-9 * widest.max():
                    raise
                continue
            except (MemoryError, OutOfReachError) as error:
                if isinstance(error, TooWideError) and self._narrow(self._radius / 2):
                    self._queries += 0 if model is None else model.num_queries
                    radii = radii / 2
                    continue
                if model is None:
                    raise
                self._cause, self._accuracy = str(error), 1.5 * stated_error(model)
            assert model is not None
            self._queries += model.num_queries
            return box, model

    def _move(self, x: Floats, box: Box, model: Model) -> None:
        if self._visited and self._visited[-1].x is x:
            self._visited.pop()
        self._visited.append(here := Judged(x, model.evaluate(x[None]).item(), stated_error(model)))
        self._box, self._model = box, model
        self._result.update(x=x, fun=here.value, estimated_error=here.error)

    def _take_steps(self) -> int:
        with deadline.within(_STEPS_SHARE * deadline.left()):
            return super()._take_steps()

    def _lowest(self) -> tuple[Floats, float, float]:
        """The model's minimum, what it gains, and the gain that is too small to go on for."""
        task, x, box = self._task, self._result.x, self._box
        inside = task.region.around(box.center, box.radii)
        descent = Descent(self._model, x, self._radii(), x, inside)
        enough, best = max(task.tol, task.tolerance / 5), descent(x, _ITERATIONS_A_BOX).x
        if descent.start - (value := descent.value(best)) <= enough:
            other = descent(descent.restarts(x)[1], _ITERATIONS_A_BOX).x
            best = other if descent.value(other) < value - enough / 4 else best
        at_edge = descent.box.touches(best) & ~task.region.touches(best)
        if np.count_nonzero(box.radii) <= FEW_PARAMETERS and at_edge.any():
            # The valley goes on beyond the box.
            enough = max(task.tol, enough / 2)
        return best, descent.start - descent.value(best), enough

    def _step(self) -> int | None:
        x, error, tolerance = self._result.x, stated_error(self._model), self._task.tolerance
        best, promised, enough = self._lowest()
        try:
            # Coarse models can lead each other in a circle.
            earlier = [own.value for own in self._visited[self._first_alike : -_PATIENT_STEPS]]
            is_circling = min(earlier, default=np.inf) <= self._result.fun + enough
            if promised > max(enough, error / _SMOOTH) and not is_circling:
                return self._try(best, promised)
            if promised <= tolerance / 2 + enough and (error <= tolerance or self._model.is_exact):
                return CONVERGED
            if self._cause and (error > 10 * tolerance or not self._narrow(0)):
                return TOO_HARD
            x, self._cause = best if promised > tolerance else x, ""
            self._narrow(self._radius / 2)
            wanted = max(min(error / 3, _SMOOTH * promised), error / _SMOOTH)
            self._accuracy = max(wanted, tolerance) if error > tolerance else wanted
            self._first_alike = len(self._visited)
            self._move(x, *self._fit(x))
        except (MemoryError, OutOfReachError) as failure:
            self._cause = str(failure)
            return TOO_HARD
        return None

    def _narrow(self, wanted: float) -> bool:
        """Moves the radius towards the one that is wanted. Returns whether it shrank."""
        before, self._radius = self._radius, min(self._radius, max(wanted, self._narrowest))
        return self._radius < before

    def _try(self, x: Floats, promised: float) -> int | None:
        """Two models can differ by a constant, so the new one alone judges the step."""
        last, error = self._result.x, stated_error(self._model)
        box, model = self._fit(x)
        back = np.clip(last, box.center - box.radii, box.center + box.radii)
        gained = -np.diff(model.evaluate(np.array([back, x]))[:, 0]).item()
        length = float(abs((x - last) / self._task.region.units).max())
        if gained > 0:
            self._move(x, box, model)
        if gained > promised / 2:
            self._narrow(2 * length)
        elif not self._narrow(length / 2) and self._cause:
            return TOO_HARD
        elif not self._cause:
            self._accuracy, self._first_alike = min(self._accuracy, error) / 3, len(self._visited)
        if gained <= 0:
            self._move(last, *self._fit(last))
        return None

    def _judged(self, known: Judged, share: float) -> Judged:
        """An optimizer seeks out the errors of its models, so other sources confirm its values."""
        with contextlib.suppress(OutOfTimeError, MemoryError, OutOfReachError):
            other = self._judge(known.x, share)
            gap = abs(other.value - known.value)
            return other if other.error < known.error or gap > known.error else known
        return known

    def _conclude(self, status: int) -> tuple[int, str]:
        """Goes back along the way while that lowers the value plus its error."""
        index, start, tolerance = len(self._visited) - 1, self._visited[0], self._task.tolerance
        share, end = _BOX_SHARE if self._cause else 1.0, self._visited[-1]
        best = (
            end if status == CONVERGED and not self._has_polynomials else self._judged(end, share)
        )
        if status == CONVERGED and abs(best.value - end.value) + best.error > 3 * tolerance:
            status, self._cause = TOO_HARD, "the sources of its values contradict each other"
        while status != CONVERGED and index and best.error > tolerance:
            earlier = self._judged(self._visited[index := index // 2], share := share / 2)
            start = start if index else earlier
            if earlier.upper_bound >= best.upper_bound:
                break
            best = earlier
        if best.x is not start.x and best.value > start.value - start.error:
            start = self._judged(start, share / 2) if index else start
            if status != CONVERGED and start.upper_bound <= best.upper_bound:
                best = start
            else:
                doubt = max(0.0, best.value - start.value + start.error)
                best = best._replace(error=best.error + doubt)
        self._result.update(x=best.x, fun=best.value, estimated_error=best.error)
        status, message = super()._conclude(status)
        if status not in (CONVERGED, OUT_OF_TIME) and self._cause:
            message += f"; {self._cause}. x is the point with the lowest fun + estimated_error"
        return status, message
