"""Paths of a rising budget, in which light terms and narrow axes get less."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._base.arrays import Floats
from .._base.options import Options
from .._builders.box import NEVER, Box
from .._builders.paths import PathFitting
from .._model.model import Model
from .._oracles.native import StatevectorOracle
from .._problems.circuit import CircuitProblem
from .._sampling.sampler import Sampler
from .judges import ByOrders, ByQueries, Judge, diverges

_QUICK_WORK = 1 << 28
"""Amplitudes times passes of a query that is cheap beside another order of paths."""
_TRIAL_MEMORY = 1 << 26
"""What order 0 may take, with its tables, if the circuit is to count as mostly Clifford."""
_MANY_NODES = 1_000_000
_AIM = 0.3
"""The share of the tolerance to aim for. An error closer to it takes many queries to confirm."""


def _judge(problem: CircuitProblem, options: Options, centers: Floats, box: Box) -> Judge:
    assert options.tolerance is not None
    oracle = problem.oracle_anywhere(options, centers)
    if not isinstance(oracle, StatevectorOracle) or oracle.work > _QUICK_WORK:
        return ByOrders(box, options.tolerance)
    sampler = Sampler(problem, oracle, Options(progress=False), centers)
    return ByQueries(
        box, options.tolerance, lambda points: sampler.anywhere(oracle, box.center, points)
    )


def refine_paths(
    problem: CircuitProblem, options: Options, centers: Floats, box: Box, insist: bool
) -> tuple[Judge, str | None] | None:
    """The judge with its best surrogate, and why that falls short. None if paths do not suit."""
    try:
        fitting = PathFitting(problem, options, centers)
    except ValueError:
        if insist:
            raise
        return None
    costs, step = box.costs(fitting.spec)
    observables = problem.measured.observables
    weights = np.concatenate(
        [abs(terms.weights) * (np.diff(terms.sites[0]) > 0) for terms in observables]
    )
    lightness = np.log(np.maximum(weights / (weights.max(initial=0) or 1.0), 1e-300)) / np.log(step)
    handicaps, order = lightness.astype(np.int64), int(costs.min(initial=NEVER))

    is_even = len(np.unique(costs)) <= 1 and not handicaps[weights > 0].any()
    grain = order if is_even else 1

    def build(budget: int, memory: int | None = None) -> Model:
        budgets = np.clip(budget - handicaps, 0, NEVER - 1)
        sure = int(budgets[weights > 0].min(initial=budget) // costs.max(initial=1))
        return fitting.build(
            dataclasses.replace(fitting.spec, order=sure), (costs, budgets), memory
        )

    try:
        model = build(
            0, None if insist else _TRIAL_MEMORY + 4096 * len(problem.measured.flat.kinds)
        )
    except MemoryError:
        if insist:
            raise
        return None
    judge, budget = _judge(problem, options, centers, box), 0
    tried: list[int] = []
    while True:
        if all(paths.is_exact for paths in model.paths):
            return judge, None if judge.accepts_exact(model) else "rounding errors are larger"
        if judge.accepts(model):
            if tried and (less := _enough(judge, tried[-1], budget, grain)) < budget:
                judge.accepts(build(less))
            return judge, None
        nodes = sum(paths.num_terms for paths in model.paths)
        if budget >= NEVER or (nodes > _MANY_NODES and diverges(judge.errors)):
            return judge, None if judge.settles() else "the orders do not converge in this box"
        tried.append(budget)
        orders = _orders_to_add(judge, np.divide(tried, order))
        if is_even and isinstance(judge, ByQueries) and _is_stationary(model):
            orders = 2 * math.ceil(orders / 2)
        budget += grain * max(1, round(order / grain * orders))
        try:
            model = build(budget)
        except MemoryError as error:
            return judge, None if judge.settles() else f"at the next order, {error}"


def _is_stationary(model: Model) -> bool:
    """Without a gradient at the centre, the circuit is likely to have no odd order at all."""
    return not model.evaluate(model.spec.centers, 1).any()


def _enough(judge: Judge, short: int, ample: int, grain: int) -> int:
    """A budget between the last two whose error should just reach the aim."""
    aim = _AIM * judge.tolerance
    if not isinstance(judge, ByQueries) or not 0 < judge.least < aim < judge.errors[-2] < np.inf:
        return ample
    spare = np.log(aim / judge.least) / np.log(judge.errors[-2] / judge.least) * (ample - short)
    return ample - int(spare // grain) * grain


def _orders_to_add(judge: Judge, orders: Floats) -> float:
    """Goes straight past orders that would clearly fall short, at the rate seen so far."""
    errors = judge.errors
    if not isinstance(judge, ByQueries) or len(orders) < 2 or not 0 < errors[-1] < errors[-2] / 2:
        return max(1, int(orders[-1]) // 8) if orders[-1] else 2
    rate = np.log(errors[-2] / errors[-1]) / (orders[-1] - orders[-2])
    return float(np.clip(np.log(errors[-1] / (_AIM * judge.tolerance)) / rate, 0.5, 4))
