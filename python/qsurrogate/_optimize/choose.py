"""Chooses the search for a minimization, and the units that it moves in."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from .._accuracy.box import Box
from .._accuracy.dropped import STEP
from .._accuracy.goal import Goal, stated_error, with_estimate
from .._base.arrays import Floats
from .._base.methods import POLYNOMIAL
from .._base.options import TRUNCATING, Request
from .._builders.by_size import SizeBuilder
from .._builders.choose import search_builders
from .._builders.grids import GridBuilder
from .._builders.points import values_at
from .._builders.polynomial import PolynomialBuilder
from .._builders.sources import simulator_of
from .._builders.stencil import StencilBuilder
from .._model.descent import Region
from .._model.model import Model
from .._oracles.ladders import OutOfReachError, patience
from .._problems.base import Problem
from .base import Search, Task
from .boxes import BoxSearch, Judged, TooWideError
from .momentum import MomentumSearch
from .paths import WholeSearch
from .trust import TrustSearch

_RADIUS = 0.4
_TOLERANCE = 3e-4
"""As a share of the summed weights of the terms."""
_WHOLE_MEMORY = 1 << 28
"""What all paths may take, if one surrogate is to serve a whole minimization."""
_STEPS = 100
"""About how many a search on a simulator takes."""
_SLOW_STEP = 2e9
"""The work of a step on a simulator, from which on it may be better to forgo its exact values."""
_POINTS_A_TERM = 8
"""A box is too wide if its polynomial takes more points than this for each term of a quadratic."""


def make_task(
    problem: Problem,
    request: Request,
    start: Floats,
    bounds: tuple[Floats, Floats] | None,
    radius: float,
    tolerance: float | None,
) -> Task:
    """A unit of each parameter turns its fastest gate by one radian."""
    rates = problem.rates(request.grid, start)[0]
    region = Region.everywhere(1 / rates) if bounds is None else Region(*bounds, 1 / rates)
    norm = 0.0 if problem.measured is None else float(problem.measured.sizes.sum())
    # The radius may be meant in radians or in the parameters' units; the usual one tells which.
    turn = float(np.median([radius, radius * rates.max(initial=0), _RADIUS]))
    tolerance = tolerance or _TOLERANCE * norm or 1.0
    return Task(start, region, turn, radius, 0.0, tolerance, norm, 1, None, request.run.progress)


@contextlib.contextmanager
def searching(
    problem: Problem, request: Request, task: Task, orders: tuple[int, ...], has_order: bool
) -> Iterator[Search]:
    start, is_open = task.start[None], False
    is_bounded = bool(np.isfinite(task.region[:2]).any())
    if request.oracle.oracle in TRUNCATING and not has_order and _has_few(problem, request, start):
        yield _in_boxes(problem, request, task, None)
        return
    builders = search_builders(problem, request, start, has_order, not is_bounded)
    builder = next(builders, None)
    if paths := builder if isinstance(builder, SizeBuilder) else None:
        if search := _on_paths(paths, task):
            yield search
            return
        # A checkpoint does not say what its samples were for, and earlier ones were for grids.
        is_open = request.run.checkpoint is None
    if is_bounded or (is_open and not problem.has_own_angles):
        builder = StencilBuilder(problem, request, start, task.region)
        if (obstacle := builder.obstacle()) and paths is None:
            raise obstacle
        builder = None if obstacle else builder
    elif paths is not None:
        builder = next(builders, None)
    if builder is None:
        # Paths need no queries, so they serve where one step would take too many.
        yield _in_boxes(problem, request, task, paths)
        return
    then = None
    assert isinstance(builder, GridBuilder)
    if not (is_open or is_bounded):
        then = task if (abs(np.log2(task.region.units)) > 3).any() else None
        plain = Region.everywhere(np.ones(len(task.start)))
        task = task._replace(region=plain, radius=task.first_radius)
    with builder:
        if (shots := request.oracle.shots) is not None:
            yield MomentumSearch(task, builder, shots)
        else:
            yield TrustSearch(task, builder, orders, then)


def _on_paths(paths: SizeBuilder, task: Task) -> Search | None:
    """None if a simulator is likely to take less work."""
    problem, step = paths.problem, math.inf
    if paths.may_hand_over and (simulator := simulator_of(problem, paths.centers)):
        step = (2 * np.count_nonzero(problem.moving()) + 4) * simulator.work
    region, still = task.region, ~problem.moving()
    low, high = np.where(still, task.start, region[:2])
    task = task._replace(region=region._replace(low=low, high=high)) if still.any() else task
    if whole := paths.all_paths(_WHOLE_MEMORY, max(_STEPS * step, _SLOW_STEP)):
        return WholeSearch(task, whole)
    if step < _SLOW_STEP or (step < math.inf and not _reaches(paths, task, step)):
        return None
    return _in_boxes(problem, paths.request, task, paths)


def _reaches(paths: SizeBuilder, task: Task, work: float) -> bool:
    """Whether cut paths meet the tolerance near the start with so much work."""
    box = Box(task.start, task.radius / 4 * task.region.units)
    with contextlib.suppress(OutOfReachError, MemoryError, ValueError):
        models = paths.ladder(box, min(work, patience() / 3))
        return any(stated_error(model) <= task.tolerance for model in models)
    return False


def _has_few(problem: Problem, request: Request, start: Floats) -> bool:
    is_open = request.method is None and not (request.oracle.shots or request.oracle.precision)
    return is_open and PolynomialBuilder.objection(problem, request, start) is None


def _in_boxes(problem: Problem, request: Request, task: Task, paths: SizeBuilder | None) -> Search:
    request, moving = copy.copy(request), problem.moving()
    request.run = dataclasses.replace(request.run, checkpoint=None, progress=False)
    request.max_queries = _POINTS_A_TERM * math.comb(int(moving.sum()) + 3, 2)

    has_few, coarsest = _has_few(problem, request, task.start[None]), np.inf

    def models(goal: Goal) -> Iterator[Model]:
        nonlocal coarsest
        request.radius, request.tolerance = goal.box.radii, goal.tolerance
        builder = PolynomialBuilder(problem, request, goal.box.center[None]) if has_few else None
        if builder is None or (paths is not None and builder.obstacle()):
            assert paths is not None
            checked = paths.second_opinion(goal.box)
            for cut in paths.ladder(goal.box, goal.share * patience(), coarsest):
                # The next box needs about this cutoff, and the two before it for its estimate.
                coarsest = (cut.cutoff or np.inf) * STEP**2.5
                is_claim = stated_error(cut) <= task.tolerance and not cut.is_exact
                yield checked(cut) if is_claim else cut
            return
        with builder:
            try:
                for model, is_confirmed in builder.ascend(goal):
                    # A polynomial is not believed until fresh points have confirmed it.
                    least = (
                        2 * goal.tolerance * (model.spec.method is POLYNOMIAL) * (not is_confirmed)
                    )
                    yield with_estimate(model, np.array([max(stated_error(model), least)]), "")
            except OutOfReachError as error:
                raise TooWideError(error) if builder.may_hand_over else error from None

    def judge(x: Floats, share: float) -> Judged:
        parts = values_at(problem, request, x[None], task.tolerance, share * patience())
        values, errors, *_ = next(parts)
        return Judged(x, values.item(), errors.item())

    return BoxSearch(task, models, judge, has_few)
