"""A search that checks every step with the oracle, and takes only those that lead down."""

from __future__ import annotations

import dataclasses
from typing import TypeAlias

import numpy as np

from .._base.arrays import Floats
from .._oracles.base import Samples
from .._planning.fitting import Fitting, OverBudgetError
from .._sampling.sampler import Sampler
from .._surrogate import Surrogate, model_of
from .base import BUDGET, CONVERGED, UNCHECKED, Search
from .curvature import Curvature

_WIDEST_RADIUS = np.pi
_NARROWEST_RADIUS = 1e-6
_MOST_DOUBTS = 3
_MOST_TRIALS = 6
_LEAST_SHARE = 1e-4
"""Of tol, what a cheap step must gain. Small ones teach the curvature that later ones need."""
_SCOUTED = 1 << 17
"""Coordinates in all the points at which a surrogate is searched for another valley."""

_Point: TypeAlias = tuple[float, Floats, Samples | None]
"""A value, where it is, and the query behind it."""


class TrustSearch(Search):
    """``orders`` is the usual order, and the one to try where that finds no way down."""

    def __init__(self, first: Fitting, orders: tuple[int, ...], radius: float, tol: float) -> None:
        super().__init__(first, radius)
        self._orders, self._next_order, self._tol = orders, orders[0], tol
        self._checker = first.oracle_anywhere()
        self._known: Samples | None = None
        """Exact values of the next plan's first queries."""
        self._noise: float | None = None
        self._curvature: Curvature | None = None

    def _plan_next(self) -> int | None:
        try:
            options = dataclasses.replace(self._options, order=self._next_order)
            fitting = self._fitting.again(options, self._result.x[None])
        except (OverBudgetError, MemoryError):
            return BUDGET
        if self._known is not None and fitting.spec.moves != self._fitting.spec.moves:
            self._known = self._known.take(slice(1))
        self._fitting = fitting
        return BUDGET if self._result.nfev + self._cost() >= self._budget else None

    def _cost(self) -> int:
        return len(self._fitting.queries) - (0 if self._known is None else len(self._known.values))

    def _step(self, sampler: Sampler) -> int | None:
        fitting, result = self._fitting, self._result
        if result.nit == 0 and not sampler.holds_earlier_search(result.x):
            self._curvature = Curvature()
        known = self._known and (np.arange(len(self._known.values)), self._known)
        samples = fitting.sample(sampler, known)
        value = float(samples.values[0].sum())
        result.update(nfev=result.nfev + self._cost(), nit=result.nit + 1)
        if result.nit == 1:
            result.fun = self._start = value
        if samples.errors is None:
            self._known = samples
        else:
            # The value that won a check is biased low, so the fresh one takes its place.
            self._noise = float(np.linalg.norm(np.nan_to_num(samples.errors[0])))
            result.fun = min(self._start, value)
        surrogate, self._next_order = Surrogate(fitting.finish(samples)), self._orders[0]
        if self._follow_curvature(sampler, surrogate):
            return None
        status = self._shrink_box(sampler, surrogate)
        if status == CONVERGED and fitting.spec.order < self._orders[-1]:
            status, self._next_order = None, self._orders[-1]
        return status

    def _check(self, sampler: Sampler, point: Floats) -> tuple[float, Samples]:
        assert self._checker is not None
        samples = sampler.anywhere(self._checker, point, point[None])
        self._result.nfev += 1
        return float(samples.values[0].sum()), samples

    def _follow_curvature(self, sampler: Sampler, surrogate: Surrogate) -> bool:
        """Takes a quasi-Newton step or a far jump, if one applies and leads down."""
        result, curvature = self._result, self._curvature
        if curvature is None or self._checker is None or self._noise is not None:
            return False
        best: _Point = result.fun, result.x, None
        if surrogate.order == 1:
            gradient = surrogate.gradient(result.x)
            curvature.learn(result.x, gradient)
            diagonal = model_of(surrogate).sparse_hessians(result.x)[0].diagonal()
            direction = curvature.direction(gradient, diagonal)
            best = self._along(sampler, direction, float(gradient @ direction))
        far = self._far_point(surrogate)
        if far is not None and surrogate(far) < best[0] - self._tol and result.nfev < self._budget:
            value, checked = self._check(sampler, far)
            if value < best[0]:
                best = value, far, checked
                curvature.forget()
        if not best[0] < result.fun - _LEAST_SHARE * self._tol:
            return False
        result.fun, result.x, self._known = best
        return True

    def _far_point(self, surrogate: Surrogate) -> Floats | None:
        """The lowest of many points where the surrogate is exact, if they can be in other valleys.

        With several frequencies they are anywhere. With one, a few axes take half a turn together.
        """
        spec, x = self._fitting.spec, self._result.x
        has_several = spec.axes.widths.max(initial=0) > 2
        if spec.angles is not None or not len(x) or not (has_several or spec.order > 1):
            return None
        generator, count = np.random.default_rng(self._result.nit), _SCOUTED // len(x) + 1
        lowest = spec.axes.per_axis(lambda kind: kind.frequencies.min(initial=1e9))
        # After exactly half a turn, the next grid would repeat points of this one.
        least = -np.pi if has_several else 0.98 * np.pi
        points, rows = np.tile(x, (count, 1)), np.arange(count)
        for axes in generator.integers(len(x), size=(min(spec.order, len(x)), count)):
            points[rows, axes] += generator.uniform(least, np.pi, count) / lowest[axes]
        return points[np.argmin(surrogate(points))].copy()

    def _along(self, sampler: Sampler, direction: Floats, slope: float) -> _Point:
        """The lowest point found on a line. A trial costs one query, so the search is thorough."""
        result, reach = self._result, float(abs(direction).max(initial=0))
        best: _Point = result.fun, result.x, None
        if not slope < -_LEAST_SHARE * self._tol:
            return best
        # The first box holds for the first step only.
        longest = (self._radius if result.nit == 1 else _WIDEST_RADIUS) / reach
        length = min(1.0, longest)
        for _ in range(_MOST_TRIALS):
            if result.nfev >= self._budget:
                break
            point = result.x + length * direction
            value, samples = self._check(sampler, point)
            if value >= best[0] and best[2] is not None:
                break
            if value < best[0]:
                best = value, point, samples
            bend = value - result.fun - slope * length
            ratio = np.clip(-slope * length / (2 * bend) if bend > 0 else np.inf, 0.1, 3)
            ratio = min(ratio, longest / length)
            if abs(ratio - 1) < 0.15:
                break
            length *= ratio
        return best

    def _shrink_box(self, sampler: Sampler, surrogate: Surrogate) -> int | None:
        """Shrinks the box until the oracle confirms the surrogate's minimum in it."""
        result, radius, noise = self._result, self._radius, self._noise
        here, doubts = float(surrogate(result.x)), 0
        while radius > _NARROWEST_RADIUS:
            proposal = surrogate.minimize(radius=radius)
            promised = here - proposal.fun
            if promised <= self._tol:
                break
            if self._checker is None:
                result.update(checked=False, proposal=proposal.x, predicted=proposal.fun)
                return UNCHECKED
            if result.nfev >= self._budget:
                return BUDGET
            value, samples = self._check(sampler, proposal.x)
            gained, length = result.fun - value, float(abs(proposal.x - result.x).max())
            if gained > 0:
                result.update(x=proposal.x, fun=value)
                self._known = samples if noise is None else None
                if gained > 0.6 * promised:
                    radius = min(max(radius, 2 * length), _WIDEST_RADIUS)
                elif gained < 0.25 * promised and noise is None:
                    radius = length / 2
                self._radius = radius if noise is None else max(radius, self._radius)
                return None
            radius = length / 2
            if noise is not None and gained < -4 * noise:
                self._radius = radius
            elif noise is not None and (doubts := doubts + 1) == _MOST_DOUBTS:
                # Noise, not the box, is the likely cause, and fresh samples are the cure.
                return None
        return CONVERGED
