"""Searches on a circuit's own paths, with SciPy's L-BFGS-B and no query."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._accuracy.dropped import ByDropped, judge_alone
from .._accuracy.judges import rounding_errors
from .._accuracy.tolerance import climb
from .._base.arrays import Floats
from .._builders.base import Ascent, Builder, Built, Level
from .._builders.box import Box
from .._model.model import Model
from .._sampling.progress import progress_bar
from .base import CONVERGED, TOO_HARD, Search

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_ITERATIONS_A_STEP = 5
_ITERATIONS_A_BOX = 30
_KICK = 0.25
"""How far a start without a slope is moved, as a share of the radius."""
_DEFAULT_TOLERANCE = 3e-4
"""As a share of the summed weights of the terms."""
_DOUBT_A_TOLERANCE = 5.0
"""The most that the last model may drop, or differ from a coarser one, in tolerances."""
_REFINED = 2.0
"""A finer cutoff drops at least this many times less."""
_FINER = 3.0
"""The cutoff that judges the end is at least this many times lower than the last one minimized."""
_NARROWEST = 0.25
"""The least share of the first radius. In smaller boxes a search would follow the truncation."""


class _PathSearch(Search):
    def __init__(self, builder: Builder, radius: float, tol: float) -> None:
        super().__init__(builder, math.inf, radius, "")
        self._tol, self._generator = tol, np.random.default_rng(2310)
        self._moves = builder.problem.gates_of_parameters() > 0

    def _kicked(self, x: Floats) -> Floats:
        """A seeded point nearby, from which a descent leaves a saddle at ``x``."""
        return x + _KICK * self._radius * self._moves * self._generator.uniform(-1, 1, len(x))

    def _is_flat(self, model: Model, x: Floats) -> bool:
        return bool(abs(model.evaluate(x[None], 1)).sum() <= 1e6 * rounding_errors(model)[0])

    def _descend(self, model: Model, x: Floats, iterations: int, **keywords: Any) -> OptimizeResult:
        from scipy.optimize import OptimizeResult, minimize

        if not len(x):
            return OptimizeResult(x=x, fun=model.evaluate(x[None]).item())
        assert model.spec.norms is not None
        # SciPy's tests are absolute for small values. A power of two changes no rounding.
        scale = 2.0 ** min(0, math.frexp(model.spec.norms[0])[1])

        def scaled(x: Floats) -> tuple[float, Floats]:
            value, gradient = model.with_gradients(x[None])
            return value.item() / scale, gradient[0, 0] / scale

        options = {"maxiter": iterations, "maxfun": 30 * iterations, "ftol": 1e-15, "gtol": 1e-9}
        found = minimize(scaled, x, jac=True, method="L-BFGS-B", options=options, **keywords)
        return OptimizeResult(x=found.x, fun=model.evaluate(found.x[None]).item())


class WholeSearch(_PathSearch):
    """One exact model serves the whole run. A step is a few iterations of one descent."""

    def __init__(self, builder: Builder, radius: float, tol: float, progress: bool | None) -> None:
        super().__init__(builder, radius, tol)
        self._model, self._progress = builder.build(self._centers, self._level).model, progress
        self._result.estimated_error = float(rounding_errors(self._model)[0])
        self._keep(self._result.x)

    def _keep(self, x: Floats) -> float:
        if (value := self._model.evaluate(x[None]).item()) < self._result.fun:
            self._result.update(x=x.copy(), fun=value)
        return value

    def _take_steps(self) -> int:
        with progress_bar(self._progress, self._max_steps, "steps") as self._show:
            return super()._take_steps()

    def _step(self) -> int | None:
        """Descends as far as it goes. Each descent but the first starts beside the last minimum."""
        result, before = self._result, self._result.fun
        is_kicked = result.nit > 1 or self._is_flat(self._model, result.x)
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

        start = self._kicked(result.x) if is_kicked else result.x
        most = _ITERATIONS_A_STEP * min(self._max_steps, 1 << 20)
        self._keep(self._descend(self._model, start, most, callback=watch).x)
        if status is not None:
            # The callback has seen this step already.
            self._callback = None
            return status
        return CONVERGED if is_kicked and before - result.fun <= self._tol else None


class BoxSearch(_PathSearch):
    """A step minimizes one model within its box, and the next model says what it truly gained.

    Coarse cutoffs serve while the gains are large. A finer build judges the end.
    """

    def __init__(
        self, builder: Builder, radius: float, tol: float, tolerance: float | None
    ) -> None:
        super().__init__(builder, radius, tol)
        assert builder.problem.measured is not None
        default = _DEFAULT_TOLERANCE * float(builder.problem.measured.sizes.sum())
        self._tolerance, self._narrowest = tolerance or default or 1.0, _NARROWEST * radius
        self._enough = max(tol, self._tolerance / 2)
        self._ascent = Ascent(self._box(self._result.x), self._tolerance)
        self._levels, self._visited, self._cause = (
            builder.levels(self._ascent),
            [self._result.x],
            "",
        )
        first = next(self._levels)
        assert isinstance(first, Level)
        self._level, self._shift = first, 0.0
        """How far the last step to a finer cutoff moved the value."""
        self._move(self._result.x, self._build(self._result.x))
        self._start = self._result.fun

    def _box(self, x: Floats) -> Box:
        return Box(x, np.where(self._moves, self._radius, 0.0))

    def _build(self, x: Floats) -> Built:
        level = dataclasses.replace(self._level, radii=self._box(x).radii)
        return self._builder.build(x[None], level)

    def _move(self, x: Floats, built: Built) -> None:
        assert built.dropped is not None
        self._built = self._ascent.last = built
        self._dropped = float(built.dropped.total[0])
        estimate = judge_alone(built).estimate
        error = math.inf if estimate is None else float(estimate.errors[0])
        self._result.update(x=x, fun=built.model.evaluate(x[None]).item(), estimated_error=error)

    def _step(self) -> int | None:
        try:
            promised, gained = self._try_box()
            doubt = max(self._dropped, self._shift)
            if promised <= self._enough and doubt <= _DOUBT_A_TOLERANCE * self._tolerance:
                return CONVERGED
            # A model that has misled, or whose gains drown in what it dropped, is too coarse.
            return None if gained > max(promised / 2, self._dropped) else self._refine()
        except MemoryError as error:
            self._cause = str(error)
            return TOO_HARD

    def _try_box(self) -> tuple[float, float]:
        """Goes to the model's minimum if that is lower. Returns the promised and the real gain."""
        result, model, box = self._result, self._built.model, self._box(self._result.x)
        bounds = np.transpose([box.center - box.radii, box.center + box.radii])
        found = self._descend(model, result.x, _ITERATIONS_A_BOX, bounds=bounds)
        if result.fun - found.fun <= self._enough:
            other = self._descend(model, self._kicked(result.x), _ITERATIONS_A_BOX, bounds=bounds)
            found = other if other.fun < found.fun - self._enough else found
        if (promised := result.fun - found.fun) <= self._tol:
            return 0.0, 0.0
        built, length = self._build(found.x), abs(found.x - result.x).max()
        if (gained := result.fun - built.model.evaluate(found.x[None]).item()) > 0:
            self._move(found.x, built)
            self._visited.append(found.x)
        wanted = 2 * length if gained > promised / 2 else length / 2
        self._radius = float(np.clip(wanted, self._narrowest, self._radius))
        return promised, gained

    def _refine(self) -> int | None:
        self._ascent.errors.append(max(self._dropped, _REFINED * self._ascent.tolerance))
        if self._built.model.is_exact:
            return None
        if isinstance(level := next(self._levels), str):
            self._cause = level
            return TOO_HARD
        self._level, before = level, self._result.fun
        self._move(self._result.x, self._build(self._result.x))
        self._shift = 0.0 if self._built.model.is_exact else abs(self._result.fun - before)
        return None

    def _judged(self, x: Floats) -> tuple[float, float, Floats, str | None]:
        """f at ``x`` and its error, and why that is above the tolerance if it is."""
        ascent = Ascent(Box(x, np.zeros(len(x))), self._tolerance)
        judge = ByDropped(ascent, self._builder)
        cause = climb(self._builder, x[None], judge, ascent, math.inf)
        assert judge.best is not None
        # The ascent may stop short of the cutoff that was minimized, which is known to fit.
        last, minimized = ascent.levels[-1], self._level.cutoff or 0.0
        with contextlib.suppress(MemoryError):
            for cutoff in (minimized, minimized / _FINER)[cause is None :]:
                if not judge.best.is_exact and (last.cutoff or 0.0) > cutoff:
                    finer = self._builder.build(x[None], dataclasses.replace(last, cutoff=cutoff))
                    cause = None if judge.accepts(finer) else cause
        return judge.best.evaluate(x[None]).item(), judge.least, x, cause

    def _conclude(self, status: int) -> tuple[int, str]:
        """Goes back along the way while that lowers the value plus its error."""
        index = len(self._visited) - 1
        best = last = self._judged(self._visited[index])
        while index and (best[3] is not None or best[0] > self._start):
            earlier = self._judged(self._visited[index := index // 2])
            if sum(earlier[:2]) >= sum(best[:2]) and best[0] <= self._start:
                break
            best = min(best, earlier, key=lambda judged: judged[0] + judged[1])
        self._result.update(fun=best[0], estimated_error=best[1], x=best[2])
        status, message = super()._conclude(TOO_HARD if status == CONVERGED and last[3] else status)
        if cause := self._cause or last[3]:
            message += f"; {cause}. x is the point with the lowest fun + estimated_error"
        return status, message
