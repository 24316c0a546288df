"""All paths, or those with few sines of angles that are multiples of π/2 at the centre."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.memory import TooLargeError
from .._base.options import Request
from .._problems.base import Problem
from .base import DEFAULT_ORDER, Ascent, Built, Level
from .box import NEVER
from .paths import PathBuilder

_TRIAL_MEMORY = 1 << 26
"""What order 0 may take, with its tables, if the circuit is to count as mostly Clifford."""
_TRIAL_BYTES_A_GATE = 4096
_WHOLE_MEMORY = 1 << 28
"""What all paths may take, if one surrogate is to serve a whole minimization."""
_MANY_NODES = 1_000_000
_NO_ORDER = "no order fits in memory; give radius= with a tolerance or a cutoff instead"
_AIM = 0.3
"""The share of the tolerance to aim for. An error closer to it takes many queries to confirm."""


class OrderBuilder(PathBuilder):
    name = "paths cut by order"

    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        super().__init__(problem, request, centers)
        order = DEFAULT_ORDER if request.order is None else request.order
        self._is_trial = request.tolerance is not None
        """Whether another builder is to be used unless order 0 is small."""
        self.first_level = Level(0 if self._is_trial else order)
        self._trial: Built | None = None
        self._discounts = np.zeros(len(self._measured.sizes), np.int64)
        """How much less of the budget each term gets, for its small weight."""
        self._step = 1
        """The budgets that differ in their paths are multiples of this."""

    def obstacle(self, centers: Floats, level: Level, max_queries: float) -> Exception | None:
        unfit = super().obstacle(centers, level, max_queries)
        if unfit or not (self._is_trial and level is self.first_level):
            return unfit
        memory = _TRIAL_MEMORY + _TRIAL_BYTES_A_GATE * len(self._measured.flat.kinds)
        try:
            self._trial = self._build(centers, level, memory)
        except MemoryError:
            return ValueError("the circuit has too many gates that are not Clifford")
        if self._trial.model.is_exact or self.can_check:
            return None
        return ValueError("no simulator is quick enough to check what an order leaves out")

    @property
    def may_hand_over(self) -> bool:
        return True

    def _build(self, centers: Floats, level: Level, memory: int | None = None) -> Built:
        spec = dataclasses.replace(self._spec, order=level.order, centers=centers)
        costs, budget = level.costs, level.budget
        if costs is None:
            costs, budget = np.ones(spec.num_axes, np.int64), min(level.order, NEVER - 1)
        return self._runner.build(spec, (costs, self._budgets(budget)), memory)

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
        order, turns = 0, self._spec.to_axes(centers, "center") / (np.pi / 2)
        order_matters = (abs(turns - turns.round()) < 1e-9).any()
        with contextlib.suppress(MemoryError):
            while order_matters and order < level.order:
                self._build(centers, Level(order))
                order += 1
        fitting = f"the highest order that fits is {order - 1}" if order else _NO_ORDER
        raise TooLargeError(f"at order {level.order}, {cause}; {fitting}")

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
            assert ascent.last is not None
            model = ascent.last.model
            if model.num_terms > _MANY_NODES and ascent.diverges:
                break
            orders = self._orders_to_add(ascent, cheapest)
            if is_even:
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
        if len(orders) < 2 or not 0 < errors[-1] < errors[-2] / 2:
            return max(1, int(orders[-1]) // 8) if orders[-1] else 2
        rate = np.log(errors[-2] / errors[-1]) / (orders[-1] - orders[-2])
        return float(np.clip((np.log(errors[-1] / _AIM) - np.log(ascent.tolerance)) / rate, 0.5, 4))

    def lower_level(self, ascent: Ascent) -> Level | None:
        """A budget between the last two whose error should just reach the aim."""
        aim, errors = _AIM * ascent.tolerance, ascent.errors
        if len(errors) < 2 or not 0 < errors[-1] < aim < errors[-2] < np.inf:
            return None
        short, ample = ascent.levels[-2:]
        share = np.log(aim / errors[-1]) / np.log(errors[-2] / errors[-1])
        spare = int(share * (ample.budget - short.budget) // self._step) * self._step
        assert ample.costs is not None
        return self._level(ample.costs, ample.budget - spare) if spare else None


class WholeBuilder(OrderBuilder):
    """Its one model is f itself, at any centre."""

    name = "all paths"

    def obstacle(self, centers: Floats, level: Level, max_queries: float) -> Exception | None:
        if unfit := PathBuilder.obstacle(self, centers, level, max_queries):
            return unfit
        memory = _WHOLE_MEMORY + _TRIAL_BYTES_A_GATE * len(self._measured.flat.kinds)
        try:
            self._trial = self._build(centers, Level(NEVER), memory)
        except MemoryError as error:
            return ValueError(str(error))
        return None
