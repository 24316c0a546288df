"""Overlaps with product states, and their slopes, from two matrix product states that meet."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .. import _core
from .._accuracy import truncation
from .._base.arrays import Floats
from .._refine.budget import Budget, Cost
from .._refine.loop import Outcome, converge
from .._refine.reasons import OutOfReachError, StopReason
from .._refine.refiner import Approximation, Goal, Rank, Refiner
from .._sources.base import extrapolated
from .._sources.blocks import limits, within_memory
from .._sources.mps import MatrixProducts
from .base import Builder, Target
from .call import Call

_FIRST_CUTOFF = 1e-3
_COARSER_SLOPES = 300
"""The cutoff of the slopes over that of the value, whose bound is far too cautious."""


class Overlap:
    """Calling it gives the value at some angles, and the slopes by them if those are wanted."""

    def __init__(self, chain: _core.Mps, cutoff: float, norms: Floats, work: float) -> None:
        self._chain, self._cutoff, self._norms, self.limits = chain, cutoff, norms, limits(work)
        job = partial(chain.ends, cutoff, self.limits)
        self.work, self._ends = within_memory(job, "the matrix product states")
        self.error = math.inf
        """A bound on that of the latest value."""

    def __call__(self, angles: Floats, has_slopes: bool) -> tuple[Floats, Floats]:
        slopes = np.empty((1, len(angles) * has_slopes))
        cutoff = min(_FIRST_CUTOFF, _COARSER_SLOPES * self._cutoff)
        job = partial(self._chain.overlap, self._ends, angles, slopes[0], cutoff, self.limits)
        work, value, lost = within_memory(job, "the matrix product states")
        self.work += work
        self.error = truncation.of_turned_state(np.array(lost), self._norms).item()
        return np.array([value]), slopes


class OverlapBuilder(Builder, Refiner[Overlap]):
    """It lowers the cutoff until the value at its centre has a small enough bound on its error."""

    name = MatrixProducts.label

    def __init__(self, call: Call, target: Target) -> None:
        super().__init__(call, target)
        self._works: list[float] = []

    def reach(self, x: Floats, tolerance: float, budget: Budget) -> Outcome[Overlap]:
        self._angles = self.problem.to_angles(x[None])[0]
        self.latest = None
        return converge([Rank([self])], Goal(tolerance), budget)

    @property
    def _cutoff(self) -> float:
        return _FIRST_CUTOFF / 10.0 ** len(self._works)

    def next_cost(self) -> Cost:
        if self._cutoff < MatrixProducts.last_cutoff:
            raise OutOfReachError(StopReason.ROUNDING)
        return Cost(work=extrapolated(self._works) if self._works else 0.0)

    def refine(self, budget: Budget) -> Approximation[Overlap]:
        assert self.call.overlap is not None
        assert self.problem.norms is not None
        cutoff = self._cutoff
        own = Overlap(self.call.overlap, cutoff, self.problem.norms, budget.work_left)
        own(self._angles, False)
        own.limits = limits(math.inf)
        self._works.append(own.work)
        budget.spend(Cost(work=own.work))
        return Approximation(own, np.array([[own.error]]), self.name, f"cutoff {cutoff:.2g}")
