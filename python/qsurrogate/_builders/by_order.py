"""All paths, or those with few sines of angles that are multiples of π/2 at the centre."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from .._accuracy.box import NEVER
from .._accuracy.estimates import exactly
from .._base.arrays import Floats, Ints
from .._base.cached import cached_property
from .._base.memory import TooLargeError
from .._model.model import Model
from .._refine.budget import Budget, Cost
from .._refine.reasons import OutOfReachError, StopReason
from .._refine.refiner import Approximation
from .base import Target
from .call import Call
from .paths import PathBuilder

_TRIAL_NODES = 1 << 19
"""The nodes that order 0 may have, if the circuit is to count as mostly Clifford."""
_BEFORE_POLYNOMIAL = 1 << 15
"""The same where a polynomial is next in turn, which is far smaller than more paths."""
_MANY_NODES = 1_000_000
"""From here on, orders that bring nothing are not taken for zeros that higher ones will follow."""
_NO_ORDER = "no order fits in memory; give radius= with a tolerance or a cutoff instead"
_AIM = 0.3
"""The share of the tolerance to aim for. An error closer to it takes many queries to confirm."""


class OrderBuilder(PathBuilder):
    """Its effort is an allowance. Each sine of a path takes its axis's cost from that of its term.

    Light terms get less of it, and narrow axes cost more.
    """

    name = "paths cut by order"

    def __init__(self, call: Call, target: Target) -> None:
        super().__init__(call, target)
        self._allowances: list[int] = []
        self._works: list[float] = []
        self._is_stationary = False
        """Whether the gradient at the centre is 0, so that there is likely no odd order at all."""

    def obstacle(self) -> Exception | None:
        return self.call.paths.obstacle(by_size=False)

    def fit(self) -> Model:
        paths, wanted = self.call.paths, self.target.order
        try:
            return paths.of_order(wanted, Budget())
        except MemoryError as error:
            cause = str(error)
        # Each order costs a multiple of the one before, so going up wastes little.
        order, turns = 0, paths.spec.axis_centers / (np.pi / 2)
        order_matters = (abs(turns - turns.round()) < 1e-9).any()
        with contextlib.suppress(MemoryError):
            while order_matters and order < wanted:
                paths.of_order(order, Budget())
                order += 1
        fitting = f"the highest order that fits is {order - 1}" if order else _NO_ORDER
        raise TooLargeError(f"at order {wanted}, {cause}; {fitting}")

    @cached_property
    def _prices(self) -> tuple[Ints, Ints]:
        """The cost of each axis, and by how much each term's allowance is lower."""
        costs, factor = self.target.box.costs(self.call.paths.spec)
        sizes = self.call.paths.measured.sizes
        shares = np.maximum(sizes / (sizes.max(initial=0) or 1.0), 1e-300)
        return costs, (np.log(shares) / np.log(factor)).astype(np.int64)

    @cached_property
    def _step(self) -> int:
        """The allowances that differ in their paths are multiples of this."""
        (costs, discounts), sizes = self._prices, self.call.paths.measured.sizes
        is_even = len(np.unique(costs)) <= 1 and not discounts[sizes > 0].any()
        return int(costs.min(initial=NEVER)) if is_even else 1

    def _build(self, allowance: int, budget: Budget) -> Model:
        (costs, discounts), sizes = self._prices, self.call.paths.measured.sizes
        own = np.clip(allowance - discounts, 0, NEVER - 1)
        order = own[sizes > 0].min(initial=allowance) // costs.max(initial=1)
        return self.call.paths.by_order(costs, own, int(order), budget)

    def _next_allowance(self) -> int:
        cheapest = int(self._prices[0].min(initial=NEVER))
        done = np.divide(self._allowances, cheapest)
        orders = _orders_to_add(done, self._judge.errors, self.tolerance)
        if self._is_stationary and self._step > 1:
            orders = 2 * math.ceil(orders / 2)
        return self._allowances[-1] + self._step * max(1, round(cheapest / self._step * orders))

    def next_cost(self) -> Cost:
        return Cost(work=2 * self._works[-1] if self._works else 0.0)

    def refine(self, budget: Budget) -> Approximation[Model]:
        if self._allowances:
            model = self._build(allowance := self._next_allowance(), budget)
        else:
            is_few = self.request.method is None and self.target.has_few_parameters(self.problem)
            nodes = _BEFORE_POLYNOMIAL if is_few else _TRIAL_NODES
            model = self.call.paths.of_order(allowance := 0, budget, nodes)
        if model.is_exact:
            return exactly(model)
        self._works.append(budget.work_spent)
        self._allowances.append(allowance)
        if not self._can_check(model, sum(self._works)):
            lack = "no simulator is quick enough to check what an order leaves out"
            raise OutOfReachError(StopReason.WORK, lack)
        best = self._checked(model, sum(self._works), budget)
        if len(self._allowances) <= 2 and self._step > 1:
            self._is_stationary = not model.evaluate(self.centers, 1).any()
        if allowance >= NEVER or (model.num_terms > _MANY_NODES and self._judge.diverges):
            self.failure = OutOfReachError(StopReason.STALLED, "the orders do not converge here")
        return best

    def finish(self, best: Approximation[Model], budget: Budget) -> Approximation[Model]:
        """Goes back if the last step went too far, and looks whether all paths are no more."""
        spare = _spare(self._allowances, self._judge.errors, self.tolerance) // self._step
        if best.doubt <= self.tolerance and spare:
            model = self._build(self._allowances[-1] - spare * self._step, budget)
            other = self._judge.judge(model, affordable=0)
            if other.doubt <= self.tolerance and other.result.num_terms < best.result.num_terms:
                best = other
        whole = self.call.paths.whole_within(best.result.num_terms)
        return best if whole is None else exactly(whole)


def _orders_to_add(orders: Floats, errors: list[float], tolerance: float) -> float:
    """Goes straight past orders that would clearly fall short, at the rate seen so far."""
    if len(orders) < 2 or not 0 < errors[-1] < errors[-2] / 2:
        return max(1, int(orders[-1]) // 8) if orders[-1] else 2
    rate = np.log(errors[-2] / errors[-1]) / (orders[-1] - orders[-2])
    return float(np.clip((np.log(errors[-1] / _AIM) - np.log(tolerance)) / rate, 0.5, 4))


def _spare(allowances: list[int], errors: list[float], tolerance: float) -> int:
    """By how much the last allowance could fall towards the one before, and just reach the aim."""
    aim = _AIM * tolerance
    if len(errors) < 2 or not 0 < errors[-1] < aim < errors[-2] < np.inf:
        return 0
    share = np.log(aim / errors[-1]) / np.log(errors[-2] / errors[-1])
    return int(share * (allowances[-1] - allowances[-2]))
