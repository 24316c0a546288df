"""Searches on a circuit's own paths, with no query."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._accuracy.box import Box
from .._accuracy.dropped import STEP
from .._accuracy.goal import rounding_errors, stated_error
from .._base import deadline
from .._base.arrays import Floats
from .._base.deadline import OutOfTimeError
from .._builders.blocks import Built
from .._builders.by_size import SizeBuilder
from .._model.model import Model
from .._oracles.ladders import BELOW_ROUNDING, OutOfReachError, patience
from .._sampling.progress import progress_bar
from .base import CONVERGED, OUT_OF_TIME, TOO_HARD, Search

if TYPE_CHECKING:
    from .._model.descent import Descent

_ITERATIONS_A_STEP = 5
_ITERATIONS_A_BOX = 30
_DEFAULT_TOLERANCE = 3e-4
"""As a share of the summed weights of the terms."""
_DOUBT_A_TOLERANCE = 5.0
"""The most that the last model may drop, or differ from a coarser one, in tolerances."""
_NARROWEST = 0.25
"""The least share of the first radius. In smaller boxes a search would follow the truncation."""
_STEPS_SHARE = 0.75
"""Of a time limit, what the steps may take. The rest is for judging where they ended."""


class _PathSearch(Search):
    def __init__(self, builder: SizeBuilder, radius: float, tol: float) -> None:
        super().__init__(builder.centers[0], radius)
        self._builder, self._tol = builder, tol
        self._moves = builder.problem.gates_of_parameters() > 0

    def _box(self, x: Floats) -> Box:
        return Box(x, np.where(self._moves, self._radius, 0.0))

    def _descent(self, model: Model) -> Descent:
        from .._model.descent import Descent

        return Descent(model, self._result.x, self._box(self._result.x).radii, self._result.x)


class WholeSearch(_PathSearch):
    """One exact model serves the whole run. A step is a few iterations of one descent."""

    def __init__(self, model: Model, builder: SizeBuilder, radius: float, tol: float) -> None:
        super().__init__(builder, radius, tol)
        self._model, self._result.estimated_error = model, float(rounding_errors(model)[0])
        self._keep(self._result.x)

    def _keep(self, x: Floats) -> float:
        if (value := self._model.evaluate(x[None]).item()) < self._result.fun:
            self._result.update(x=x.copy(), fun=value)
        return value

    def _take_steps(self) -> int:
        progress = self._builder.request.run.progress
        with progress_bar(progress, self._max_steps, "steps") as self._show:
            return super()._take_steps()

    def _step(self) -> int | None:
        """Descends as far as it goes. Each descent but the first starts beside the last minimum."""
        result, before, descent = self._result, self._result.fun, self._descent(self._model)
        slopes = abs(self._model.evaluate(result.x[None], 1)).sum()
        is_restart = result.nit > 1 or slopes <= 1e6 * result.estimated_error
        status, iterations, last = None, 0, math.inf

        def watch(x: Floats) -> None:
            nonlocal status, iterations, last
            if (iterations := iterations + 1) % _ITERATIONS_A_STEP:
                return
            value = self._keep(x)
            self._show(result.nit, f"f = {result.fun:.8g}")
            if last - value <= self._tol or (status := self._end_step(None)) is not None:
                raise StopIteration
            result.nit, last = result.nit + 1, value

        start = descent.restarts(result.x)[1] if is_restart else result.x
        most = _ITERATIONS_A_STEP * min(self._max_steps, 1 << 20)
        self._keep(descent(start, most, is_bounded=False, callback=watch).x)
        if status is not None:
            # The callback has seen this step already.
            self._callback = None
            return status
        return CONVERGED if is_restart and before - result.fun <= self._tol else None


class _Judged(NamedTuple):
    x: Floats
    value: float
    error: float
    failure: Exception | None
    """Why the error is above the tolerance, if it is."""

    @property
    def upper_bound(self) -> float:
        return self.value + self.error


class BoxSearch(_PathSearch):
    """A step minimizes one model within its box, and the next model says what it truly gained.

    Coarse cutoffs serve while the gains are large. A finer build judges the end.
    """

    def __init__(
        self, builder: SizeBuilder, radius: float, tol: float, tolerance: float | None
    ) -> None:
        super().__init__(builder, radius, tol)
        assert builder.problem.measured is not None
        default = _DEFAULT_TOLERANCE * float(builder.problem.measured.sizes.sum())
        self._tolerance, self._narrowest = tolerance or default or 1.0, _NARROWEST * radius
        self._enough = max(tol, self._tolerance / 2)
        self._cutoffs, self._visited, self._cause = builder.cutoffs(), [self._result.x], ""
        self._cutoff, self._shift = next(self._cutoffs), 0.0
        """How far the last step to a finer cutoff moved the value."""
        self._move(self._result.x, self._build(self._result.x, self._cutoff))
        self._start = self._result.fun

    def _build(self, x: Floats, cutoff: float) -> Built:
        """A search builds many times at each cutoff, so each build gets a share of the patience."""
        return self._builder.build(self._box(x), cutoff, patience() / 6)

    def _move(self, x: Floats, built: Built) -> None:
        model = self._builder.alone(self._box(x), built)
        value, self._model = model.evaluate(x[None]).item(), model
        self._dropped = float(np.sqrt(built.dropped.squares[0]))
        self._result.update(x=x, fun=value, estimated_error=stated_error(model))

    def _take_steps(self) -> int:
        with deadline.within(_STEPS_SHARE * deadline.left()):
            return super()._take_steps()

    def _step(self) -> int | None:
        try:
            promised, gained = self._try_box()
            doubt = max(self._dropped, self._shift)
            if promised <= self._enough and doubt <= _DOUBT_A_TOLERANCE * self._tolerance:
                return CONVERGED
            # A model that has misled, or whose gains drown in what it dropped, is too coarse.
            if gained <= max(promised / 2, self._dropped) and not self._model.is_exact:
                self._refine()
        except (MemoryError, OutOfReachError) as error:
            self._cause = str(error)
            return TOO_HARD
        return None

    def _try_box(self) -> tuple[float, float]:
        """Goes to the model's minimum if that is lower. Returns the promised and the real gain."""
        result, descent = self._result, self._descent(self._model)
        x = descent(result.x, _ITERATIONS_A_BOX).x
        if result.fun - (value := descent.value(x)) <= self._enough:
            other = descent(descent.restarts(result.x)[1], _ITERATIONS_A_BOX).x
            x = other if descent.value(other) < value - self._enough else x
        if (promised := result.fun - descent.value(x)) <= self._tol:
            return 0.0, 0.0
        built, length = self._build(x, self._cutoff), abs(x - result.x).max()
        if (gained := result.fun - built.model.evaluate(x[None]).item()) > 0:
            self._move(x, built)
            self._visited.append(x)
        wanted = 2 * length if gained > promised / 2 else length / 2
        self._radius = float(np.clip(wanted, self._narrowest, self._radius))
        return promised, gained

    def _refine(self) -> None:
        if (cutoff := next(self._cutoffs, None)) is None:
            raise OutOfReachError(BELOW_ROUNDING)
        x, before = self._result.x, self._result.fun
        self._move(x, self._build(x, cutoff))
        self._cutoff = cutoff
        self._shift = 0.0 if self._model.is_exact else abs(self._result.fun - before)

    def _judged(self, x: Floats, work: float) -> _Judged:
        """An optimizer seeks out the errors of its model, so only a finer one can confirm f."""
        judged = _Judged(x, math.inf, math.inf, None)
        if x is self._result.x:
            judged = _Judged(x, self._result.fun, self._result.estimated_error, None)
        try:
            for model in self._builder.ladder(Box(x, np.zeros(len(x))), work):
                assert model.cutoff is not None
                error, is_finer = stated_error(model), model.cutoff < self._cutoff / STEP**0.5
                if is_finer or model.is_exact or error < judged.error:
                    judged = _Judged(x, model.evaluate(x[None]).item(), error, None)
                if model.is_exact or (is_finer and error <= self._tolerance):
                    break
        except (MemoryError, OutOfReachError, OutOfTimeError) as error:
            is_enough = judged.error <= self._tolerance
            return judged if is_enough else judged._replace(failure=error.with_traceback(None))
        return judged

    def _conclude(self, status: int) -> tuple[int, str]:
        """Goes back along the way while that lowers the value plus its error."""
        index, work = len(self._visited) - 1, patience() / (3 if self._cause else 1)
        best = last = self._judged(self._visited[index], work)
        while index and (best.failure is not None or best.value > self._start):
            earlier = self._judged(self._visited[index := index // 2], work := work / 2)
            if earlier.upper_bound >= best.upper_bound and best.value <= self._start:
                break
            best = min(best, earlier, key=lambda judged: judged.upper_bound)
        self._result.update(x=best.x, fun=best.value, estimated_error=best.error)
        if status == CONVERGED and last.failure:
            status = OUT_OF_TIME if isinstance(last.failure, OutOfTimeError) else TOO_HARD
        status, message = super()._conclude(status)
        if status != OUT_OF_TIME and (cause := self._cause or last.failure):
            message += f"; {cause}. x is the point with the lowest fun + estimated_error"
        return status, message
