"""Sources of values at a few points, as the loop drives them."""

from __future__ import annotations

import functools
from abc import abstractmethod

import numpy as np
from scipy.sparse import csr_array

from .._accuracy import truncation
from .._base import deadline
from .._base.arrays import Floats
from .._oracles.base import Oracle, Samples
from .._refine.budget import Budget, Cost
from .._refine.reasons import OutOfReachError, StopReason
from .._refine.refiner import Approximation, Goal, Refiner
from .._sampling.executor import Share, unshared
from .base import Run, Source

_HARDLY_WORSE = 1.1
"""A source that has missed its goal takes a lower effort if the error grows by no more."""
_HARDEST_POINT = 8.0
"""Other points may take this many times the work that is allowed for one on average."""


class AtPoints(Refiner[Floats]):
    @abstractmethod
    def elsewhere(self, errors: Floats, goal: Goal, work: float) -> Oracle:
        """What gives the values at other points, for at most about ``work`` each.

        ``errors`` are those of the latest values, as the loop has judged them.
        """


class Simulated(AtPoints):
    """A simulator that does not truncate has one step."""

    name = "simulation"

    def __init__(self, oracle: Oracle, angles: Floats, norms: Floats) -> None:
        self.oracle, self._angles, self._norms = oracle, angles, norms

    def next_cost(self) -> Cost:
        if self.latest is not None:
            raise OutOfReachError(StopReason.ROUNDING)
        return Cost(work=self.oracle.nanoseconds(on_grid=False) * len(self._angles))

    def refine(self, budget: Budget) -> Approximation[Floats]:
        center = self._angles[0]
        call = functools.partial(self.oracle, center, csr_array(self._angles - center))
        values = (deadline.abandoning(call) if self.oracle.is_simulator else call()).values
        budget.spend(self.next_cost())
        errors = np.broadcast_to(simulation_errors(self._norms), values.shape)
        return Approximation(values, errors, self.name, "exact", values, is_exact=True)

    def elsewhere(self, errors: Floats, goal: Goal, work: float) -> Oracle:
        return self.oracle


def simulation_errors(norms: Floats) -> Floats:
    return 1e-15 * norms


class Truncated(AtPoints):
    def __init__(self, source: Source, angles: Floats, share: Share = unshared) -> None:
        self.name, self._source, self._angles, self._share = source.label, source, angles, share
        self._runs: list[Run] = []

    def next_cost(self) -> Cost:
        if not self._runs:
            return Cost(work=self._source.first_work(len(self._angles)))
        self._source.cutoff_after(self._runs[-1].cutoff)
        return Cost(work=self._source.next_work(self._runs))

    def refine(self, budget: Budget) -> Approximation[Floats]:
        source = self._source
        if not self._runs and (objection := source.objection()):
            raise OutOfReachError(StopReason.STALLED, str(objection))
        cutoff = source.cutoff_after(self._runs[-1].cutoff if self._runs else None)
        self._runs.append(run := source.run(self._angles, cutoff, budget.work_left, self._share))
        budget.spend(Cost(work=run.work))
        errors, is_exact = source.errors(self._runs), not run.losses.any()
        return Approximation(
            run.values, errors, self.name, f"cutoff {cutoff:.2g}", run.values, is_exact=is_exact
        )

    def elsewhere(self, errors: Floats, goal: Goal, work: float) -> Oracle:
        """It takes the lowest effort that meets the goal, or else the highest it can afford."""
        chosen, count = self._runs[-1], len(self._angles)
        least = own = goal.pooled(errors)
        losses = _rms(chosen.losses)
        enough, distances = max(goal.tolerance, _HARDLY_WORSE * least.max()), 0 * least
        for run in (run for run in self._runs[-2::-1] if np.isfinite(run.losses).all()):
            distances = np.maximum(distances, goal.pooled(run.values - self._runs[-1].values))
            raised = np.maximum(
                truncation.of_coarser_run(least, distances),
                truncation.of_larger_losses(least, losses, _rms(run.losses)),
            )
            if raised.max() > enough and chosen.work <= work * count:
                break
            chosen, own = run, raised
        return _AtEffort(self._source, chosen, own, work)


def _rms(losses: Floats) -> Floats:
    """Over the points of a run."""
    return np.sqrt(np.mean(losses**2, axis=1, keepdims=True))


class _AtEffort(Oracle):
    """One run at each point. Its bias follows from its own losses, and from those of ``judged``."""

    chunk, any_chunks, accuracy = 8, True, np.inf

    def __init__(self, source: Source, judged: Run, errors: Floats, work: float) -> None:
        self._source, self._cutoff, self._errors = source, judged.cutoff, errors
        self._losses = _rms(judged.losses)
        self._work = judged.work / len(judged.values)
        self._most_work = _HARDEST_POINT * max(work, self._work)

    def nanoseconds(self, on_grid: bool) -> float:
        return self._work

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        angles = center + shifts.toarray()
        run = self._source.run(angles, self._cutoff, self._most_work * len(angles), unshared)
        if not np.isfinite(self._losses).all():
            return Samples(run.values, None, np.broadcast_to(self._errors, run.values.shape))
        biases = truncation.of_other_points(self._errors, self._losses, run.losses)
        return Samples(run.values, None, biases)
