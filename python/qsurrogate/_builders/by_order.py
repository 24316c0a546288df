"""All paths, or those with few sines of angles that are multiples of π/2 at the centre."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from .._accuracy.box import NEVER
from .._accuracy.goal import Goal, Verdict, as_exact, on_its_word
from .._base.arrays import Floats, Ints
from .._base.memory import TooLargeError
from .._model.model import Model
from .._oracles.ladders import OutOfReachError
from .._problems.base import FEW_PARAMETERS
from .base import DEFAULT_ORDER
from .paths import PathBuilder

_TRIAL_MEMORY = 1 << 26
"""What order 0 may take, beside its tables, if the circuit is to count as mostly Clifford."""
_BEFORE_POLYNOMIAL = 1 << 23
"""The same where a polynomial is next in turn, which is far smaller than more paths."""
_MANY_NODES = 1_000_000
_NO_ORDER = "no order fits in memory; give radius= with a tolerance or a cutoff instead"
_AIM = 0.3
"""The share of the tolerance to aim for. An error closer to it takes many queries to confirm."""


class OrderBuilder(PathBuilder):
    """Its level is a budget. Each sine of a path takes its axis's cost from its term's budget."""

    name = "paths cut by order"
    may_hand_over = True

    def _build(self, costs: Ints, budgets: Ints, order: int, memory: int | None = None) -> Model:
        spec, cut = dataclasses.replace(self._spec, order=order), (costs, budgets)
        return self._runner.build(spec, cut, memory, is_trial=memory is not None).model

    def _of_order(self, order: int, memory: int | None = None) -> Model:
        budgets = np.full(len(self._measured.sizes), min(order, NEVER - 1))
        return self._build(np.ones(self._spec.num_axes, np.int64), budgets, order, memory)

    def fit(self) -> Model:
        wanted = DEFAULT_ORDER if self.request.order is None else self.request.order
        try:
            return self._of_order(wanted)
        except MemoryError as error:
            cause = str(error)
        # Each order costs a multiple of the one before, so going up wastes little.
        order, turns = 0, self._spec.axis_centers / (np.pi / 2)
        order_matters = (abs(turns - turns.round()) < 1e-9).any()
        with contextlib.suppress(MemoryError):
            while order_matters and order < wanted:
                self._of_order(order)
                order += 1
        fitting = f"the highest order that fits is {order - 1}" if order else _NO_ORDER
        raise TooLargeError(f"at order {wanted}, {cause}; {fitting}")

    def ascend(self, goal: Goal) -> Iterator[Verdict]:
        """Raises a budget, of which light terms get less and narrow axes use more."""
        is_few = self.request.method is None and self.problem.moving().sum() <= FEW_PARAMETERS
        model = self._of_order(
            0, self._with_tables(_BEFORE_POLYNOMIAL if is_few else _TRIAL_MEMORY)
        )
        if not model.is_exact and not self._can_check(model):
            raise OutOfReachError("no simulator is quick enough to check what an order leaves out")
        (costs, factor), sizes = goal.box.costs(self._spec), self._measured.sizes
        shares = np.maximum(sizes / (sizes.max(initial=0) or 1.0), 1e-300)
        discounts = (np.log(shares) / np.log(factor)).astype(np.int64)
        cheapest = int(costs.min(initial=NEVER))
        is_even = len(np.unique(costs)) <= 1 and not discounts[sizes > 0].any()
        step = cheapest if is_even else 1
        """The budgets that differ in their paths are multiples of this."""

        def build(budget: int) -> Model:
            own = np.clip(budget - discounts, 0, NEVER - 1)
            order = own[sizes > 0].min(initial=budget) // costs.max(initial=1)
            return self._build(costs, own, int(order))

        judge, budgets, is_stationary = self._by_simulator(goal), [0], False
        while not model.is_exact:
            yield (verdict := judge.judge(model))
            if verdict.is_confirmed:
                if spare := _spare(budgets, judge.errors, goal.tolerance) // step * step:
                    yield max(verdict, judge.judge(build(budgets[-1] - spare)), key=_rank)
                return
            if budgets[-1] >= NEVER or (model.num_terms > _MANY_NODES and judge.diverges):
                raise OutOfReachError("the orders do not converge in this box")
            orders = _orders_to_add(np.divide(budgets, cheapest), judge.errors, goal.tolerance)
            if is_even and len(budgets) <= 2:
                # Without a gradient at the centre, there is likely no odd order at all.
                is_stationary = not model.evaluate(self.centers, 1).any()
            orders = 2 * math.ceil(orders / 2) if is_stationary else orders
            budgets.append(budgets[-1] + step * max(1, round(cheapest / step * orders)))
            model = build(budgets[-1])
        yield on_its_word(as_exact(model), goal)


def _rank(verdict: Verdict) -> tuple[bool, int]:
    return verdict.is_confirmed, -verdict.model.num_terms


def _orders_to_add(orders: Floats, errors: list[float], tolerance: float) -> float:
    """Goes straight past orders that would clearly fall short, at the rate seen so far."""
    if len(orders) < 2 or not 0 < errors[-1] < errors[-2] / 2:
        return max(1, int(orders[-1]) // 8) if orders[-1] else 2
    rate = np.log(errors[-2] / errors[-1]) / (orders[-1] - orders[-2])
    return float(np.clip((np.log(errors[-1] / _AIM) - np.log(tolerance)) / rate, 0.5, 4))


def _spare(budgets: list[int], errors: list[float], tolerance: float) -> int:
    """By how much the last budget could fall towards the one before, and just reach the aim."""
    aim = _AIM * tolerance
    if len(errors) < 2 or not 0 < errors[-1] < aim < errors[-2] < np.inf:
        return 0
    share = np.log(aim / errors[-1]) / np.log(errors[-2] / errors[-1])
    return int(share * (budgets[-1] - budgets[-2]))
