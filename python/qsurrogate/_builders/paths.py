"""Models from the circuit's own Pauli paths, with no query."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._base import checks
from .._base.arrays import Floats, Ints
from .._base.memory import TooLargeError
from .._base.options import Request, RunOptions
from .._oracles.base import Oracle, Samples
from .._problems.base import Problem
from .._sampling.checkpoint import holds_samples
from .._sampling.sampler import Sampler
from .base import DEFAULT_ORDER, Ascent, Builder, Built, Level
from .blocks import BlockRunner
from .box import NEVER

_QUICK_WORK = 1 << 28
"""Amplitudes times passes of a query that is cheap beside another order of paths."""
_TRIAL_MEMORY = 1 << 26
"""What order 0 may take, with its tables, if the circuit is to count as mostly Clifford."""
_MANY_NODES = 1_000_000
_AIM = 0.3
"""The share of the tolerance to aim for. An error closer to it takes many queries to confirm."""


class PathBuilder(Builder):
    name = "paths"

    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        super().__init__(problem, request, centers)
        assert problem.measured is not None
        self._measured, self._is_named = problem.measured, request.method is not None
        self._spec = problem.spec_for_paths(centers)
        self._runner = BlockRunner(self._measured, request.run.executor, request.run.progress)
        order = DEFAULT_ORDER if request.order is None else request.order
        self.first_level = Level(order if request.tolerance is None else 0)
        self._trial: Built | None = None
        self._discounts = np.zeros(len(self._measured.sizes), np.int64)
        """How much less of the budget each term gets, for its small weight."""
        self._step = 1
        """The budgets that differ in their paths are multiples of this."""

    @classmethod
    def objection(cls, problem: Problem, request: Request, centers: Floats) -> Exception | None:
        if problem.measured is None:
            return TypeError(
                'method="paths" needs the gates of a circuit; for a QNode, use qs.from_pennylane'
            )
        conflicts = dict.fromkeys(request.oracle.given() + request.grid.given(), True)
        checkpoint, is_named = request.run.checkpoint, request.method is not None
        conflicts |= {
            "axes": request.grid.axes == "parameters" and not problem.has_own_angles,
            "seed": "seed" in conflicts and is_named,
            "checkpoint": checkpoint is not None and (is_named or holds_samples(checkpoint)),
            "split": bool(request.split),
            "more than one center": len(centers) > 1,
        }
        return checks.conflict(
            'method="paths"',
            conflicts,
            ", which reads the circuit gate by gate and takes no samples; leave it out, or use "
            'method="trig"',
        )

    def obstacle(self, centers: Floats, level: Level, max_queries: float) -> Exception | None:
        unfit = self._runner.move_to(self._spec.to_axes(centers, "center")[0])
        if unfit is None and level is self.first_level and not self._is_named:
            memory = _TRIAL_MEMORY + 4096 * len(self._measured.flat.kinds)
            try:
                self._trial = self._build(centers, level, memory)
            except MemoryError:
                return ValueError("the circuit has too many gates that are not Clifford")
        return unfit

    def _build(self, centers: Floats, level: Level, memory: int | None = None) -> Built:
        spec = dataclasses.replace(self._spec, order=level.order, centers=centers)
        costs, budget = level.costs, level.budget
        if costs is None:
            costs, budget = np.ones(len(spec.axes), np.int64), min(level.order, NEVER - 1)
        model = self._runner.model(spec, (costs, self._budgets(budget)), memory)
        return Built(model, None, model.is_exact)

    def _budgets(self, budget: int) -> Ints:
        return np.clip(budget - self._discounts, 0, NEVER - 1)

    def build(self, centers: Floats, level: Level) -> Built:
        if level is self.first_level and self._trial is not None:
            return self._trial
        try:
            return self._build(centers, level)
        except MemoryError as error:
            if level is not self.first_level:
                raise
            cause = str(error)
        # Each order costs a multiple of the one before, so going up wastes little.
        order = 0
        with contextlib.suppress(MemoryError):
            while order < level.order:
                self._build(centers, Level(order))
                order += 1
        fitting = f"the highest order that fits is {order - 1}" if order else "no order fits"
        raise TooLargeError(f"at order {level.order}, {cause}; {fitting}")

    @cached_property
    def _checker(self) -> Oracle | None:
        oracle = self.problem.oracle_anywhere(self.centers)
        return oracle if oracle is not None and oracle.work <= _QUICK_WORK else None

    @property
    def can_check(self) -> bool:
        return self._checker is not None

    @property
    def may_hand_over(self) -> bool:
        """Samples get a turn only if queries can judge them."""
        return self.can_check

    def check(self, center: Floats, points: Floats, purpose: str = "check") -> Samples:
        assert self._checker is not None
        sampler = Sampler(self.problem, self._checker, RunOptions(progress=False), self.centers)
        return sampler.anywhere(self._checker, center, points)

    def _level(self, costs: Ints, budget: int) -> Level:
        least = self._budgets(budget)[self._measured.sizes > 0].min(initial=budget)
        return Level(int(least // costs.max(initial=1)), costs, budget)

    def levels(self, ascent: Ascent) -> Iterator[Level | str]:
        """A rising budget, of which light terms get less and narrow axes use more."""
        (costs, factor), sizes = ascent.box.costs(self._spec), self._measured.sizes
        shares = np.maximum(sizes / (sizes.max(initial=0) or 1.0), 1e-300)
        self._discounts = (np.log(shares) / np.log(factor)).astype(np.int64)
        cheapest = int(costs.min(initial=NEVER))
        is_even = len(np.unique(costs)) <= 1 and not self._discounts[sizes > 0].any()
        self._step, budget, is_stationary = cheapest if is_even else 1, 0, False
        yield self.first_level
        while budget < NEVER:
            model = ascent.models[-1]
            if model.num_terms > _MANY_NODES and ascent.diverges:
                break
            orders = self._orders_to_add(ascent, cheapest)
            if is_even and self.can_check:
                if len(ascent.levels) <= 2:
                    # Without a gradient at the centre, there is likely no odd order at all.
                    is_stationary = not model.evaluate(self.centers, 1).any()
                orders = 2 * math.ceil(orders / 2) if is_stationary else orders
            budget += self._step * max(1, round(cheapest / self._step * orders))
            yield self._level(costs, budget)
        yield "the orders do not converge in this box"

    def _orders_to_add(self, ascent: Ascent, cheapest: int) -> float:
        """Goes straight past orders that would clearly fall short, at the rate seen so far."""
        errors, orders = ascent.errors, [level.budget / cheapest for level in ascent.levels]
        if not self.can_check or len(orders) < 2 or not 0 < errors[-1] < errors[-2] / 2:
            return max(1, int(orders[-1]) // 8) if orders[-1] else 2
        rate = np.log(errors[-2] / errors[-1]) / (orders[-1] - orders[-2])
        return float(np.clip(np.log(errors[-1] / (_AIM * ascent.tolerance)) / rate, 0.5, 4))

    def lower_level(self, ascent: Ascent) -> Level | None:
        """A budget between the last two whose error should just reach the aim."""
        aim, errors = _AIM * ascent.tolerance, ascent.errors
        if not self.can_check or len(errors) < 2 or not 0 < errors[-1] < aim < errors[-2] < np.inf:
            return None
        short, ample = ascent.levels[-2:]
        share = np.log(aim / errors[-1]) / np.log(errors[-2] / errors[-1])
        spare = int(share * (ample.budget - short.budget) // self._step) * self._step
        assert ample.costs is not None
        return self._level(ample.costs, ample.budget - spare) if spare else None
