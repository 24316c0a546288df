"""Which method is tried for which call, and in what order."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from .._angles.map import UndefinedError
from .._base.methods import AMPLITUDES, PATHS, POLYNOMIAL, TAYLOR, TRIG, Method
from .._model.model import Model
from .._refine.log import LOGGER
from .._refine.loop import Outcome, converge
from .._refine.reasons import OutOfReachError
from .._refine.refiner import Goal, Rank
from .amplitudes import AmplitudeBuilder
from .base import Builder, ModelBuilder, Target
from .by_order import OrderBuilder
from .by_size import SizeBuilder
from .call import Call
from .grids import GridBuilder, SplitBuilder
from .overlaps import OverlapBuilder
from .polynomial import PolynomialBuilder
from .simulated import StatevectorBuilder
from .stencil import StencilBuilder

WHOLE_NODES = 1 << 21
"""The nodes that all paths may have, if one surrogate is to serve a whole search."""
WHOLE_STATE = 3e7
"""The work that all amplitudes may take, for the same purpose."""
_STEPS = 100
"""About how many a search on a simulator takes."""
_GRADIENTS, _LEAST_PATIENCE = 10, 2e7
"""All paths may take the work of so many gradients of a statevector, or this much."""
_SLOW_STEP = 2e9
"""The work of a step on a simulator, from which on it may be better to forgo its exact values."""


def _always(call: Call, target: Target) -> bool:
    return True


def _has_cutoff(call: Call, target: Target) -> bool:
    return call.request.cutoff is not None


def _has_order(call: Call, target: Target) -> bool:
    return call.request.cutoff is None


def _may_be_whole(call: Call, target: Target) -> bool:
    return not call.request.split


def _may_be_split(call: Call, target: Target) -> bool:
    # A plan above the default limit is refused with its bill, and not changed unasked.
    is_unasked = call.request.split is None and call.is_capped and target.tolerance is None
    return call.request.split is not False and not is_unasked


def _suits_polynomial(call: Call, target: Target) -> bool:
    """Few parameters move, and neither the options nor a checkpoint speak of a grid."""
    is_open = call.request.split is None and not call.resumes_grid
    return is_open and target.has_few_parameters(call.problem)


def _polynomial_is_cheapest(call: Call, target: Target) -> bool:
    """Where only queries count, it must take fewer than a split grid of the same order.

    Under noise it always does, as a grid cannot average that out.
    """
    if not _suits_polynomial(call, target):
        return False
    if call.why_no_paths is None or SplitBuilder.objection(call, target):
        return True
    if call.request.oracle.precision or (call.simulator and call.simulator.executions()):
        return True
    size = np.count_nonzero(target.scales(call.problem))
    split = SplitBuilder(call, target)
    return split.usual_size() >= 2 * math.comb(size + 2, 2) or split.obstacle() is not None


def _samples_may_follow(call: Call) -> bool:
    """Where paths have fallen short, only a quick simulator can do better."""
    return SizeBuilder not in call.tried or call.is_quick_to_simulate


def _split_may_follow(call: Call, target: Target) -> bool:
    # A checkpoint cannot hold samples both of whole observables and of their light cones.
    is_first = PolynomialBuilder not in call.tried
    return _may_be_split(call, target) and is_first and _samples_may_follow(call)


def _grid_may_follow(call: Call, target: Target) -> bool:
    is_first = SplitBuilder not in call.tried
    return _may_be_whole(call, target) and is_first and _samples_may_follow(call)


def _grid_is_refuted(call: Call, target: Target) -> bool:
    return call.refutation is not None


def _before_grids(call: Call, target: Target) -> bool:
    return call.request.method is None and call.is_quick_to_simulate


def _not_before_grids(call: Call, target: Target) -> bool:
    return not _before_grids(call, target)


def _may_use_paths(call: Call, target: Target) -> bool:
    """An order asks a search for queries."""
    return call.request.order is None and (
        call.why_no_paths is None or call.request.method is PATHS
    )


def _step_on_simulator(call: Call) -> float:
    """The work of one step of a search, if a simulator is open to it."""
    if call.slopes is not None:
        return call.slopes.work
    if call.request.method is not None or not call.is_quick_to_simulate:
        return math.inf
    assert call.simulator is not None
    return (2 * np.count_nonzero(call.problem.moving()) + 4) * call.simulator.work


def _all_paths_fit(call: Call, target: Target) -> bool:
    if not _may_use_paths(call, target) or call.why_no_paths or call.paths.obstacle(by_size=False):
        return False
    work = max(_STEPS * _step_on_simulator(call), _SLOW_STEP)
    if call.slopes is not None:
        work = max(_GRADIENTS * call.slopes.work, _LEAST_PATIENCE)
    return call.paths.whole(WHOLE_NODES, call.budget.capped(work)) is not None


def _only_sources_are_open(call: Call, target: Target) -> bool:
    """They give no paths and no exact values, and few parameters move."""
    options = call.request.oracle
    if call.request.order is not None or options.shots or options.precision or not call.sources:
        return False
    is_alone = call.why_no_paths is not None and not (call.simulator or call.slopes)
    return is_alone and _suits_polynomial(call, target)


def _cut_paths_are_cheaper(call: Call, target: Target) -> bool:
    """They meet the tolerance near the start for less than one step on the simulator takes."""
    if not _may_use_paths(call, target) or (step := _step_on_simulator(call)) < _SLOW_STEP:
        return False
    if step == math.inf or call.paths.obstacle(by_size=True):
        return True
    near = target._replace(radii=target.box.radii / 4)
    rank = Rank([builder := SizeBuilder(call, near)], share=1 / 4)
    try:
        outcome = converge([rank], Goal(builder.tolerance), call.budget.capped(4 * step))
    except UndefinedError:
        return False
    return outcome.failure is None


def _state_comes_first(call: Call, target: Target) -> bool:
    """It is a molecule's kind of problem: very many terms, and a state that is likely compact."""
    measured = call.problem.measured
    if (
        call.request.order is not None
        or call.why_no_paths
        or not (measured and measured.is_crowded)
    ):
        return False
    source, angles = call.amplitudes, call.problem.angles(call.centers, "center")
    return call.has_one_source or (source.is_selective and source.is_compact(angles))


def _state_is_untried(call: Call, target: Target) -> bool:
    return AmplitudeBuilder not in call.tried and call.why_no_paths is None


def _all_states_fit(call: Call, target: Target) -> bool:
    if not _may_use_paths(call, target) or AmplitudeBuilder.objection(call, target):
        return False
    is_selective = call.amplitudes.is_selective
    return is_selective and AmplitudeBuilder(call, target).whole(WHOLE_STATE) is not None


def _overlap_is_cheaper(call: Call, target: Target) -> bool:
    """Beside a statevector, it must be ready for less than one of its gradients takes."""
    if call.overlap is None or call.slopes is None:
        return call.overlap is not None
    assert target.tolerance is not None
    builder, budget = OverlapBuilder(call, target), call.budget.capped(call.slopes.work)
    return builder.reach(call.centers[0], target.tolerance / 2, budget).failure is None


def _has_slopes(call: Call, target: Target) -> bool:
    return call.slopes is not None


def _is_bounded(target: Target) -> bool:
    assert target.region is not None
    return bool(np.isfinite(target.region[:2]).any())


def _needs_stencil(call: Call, target: Target) -> bool:
    """A grid would leave the bounds or be wrong, or many gates share a parameter."""
    if call.refutation is not None:
        return True
    is_open = call.request.method is None and _may_use_paths(call, target)
    return _is_bounded(target) or (is_open and not call.problem.has_own_angles)


def _may_step_whole(call: Call, target: Target) -> bool:
    return not _needs_stencil(call, target) and _may_be_whole(call, target)


def _may_step_split(call: Call, target: Target) -> bool:
    return not _needs_stencil(call, target) and _may_be_split(call, target)


class Route(NamedTuple):
    kind: type[Builder]
    methods: tuple[Method | None, ...]
    """The values of ``method=`` that leave it open."""
    condition: Callable[[Call, Target], bool] = _always
    share: float = 1.0
    """How much of the budget it may spend, if those after it are to have a chance."""


class Purpose(Enum):
    ONE_MODEL, TOLERANCE, SEARCH, BOX_OF_SEARCH = range(4)


ROUTES: dict[Purpose, Sequence[Route]] = {
    # The first that applies makes the model, or the plan.
    Purpose.ONE_MODEL: (
        Route(SizeBuilder, (PATHS,), _has_cutoff),
        Route(OrderBuilder, (PATHS,), _has_order),
        Route(AmplitudeBuilder, (AMPLITUDES,)),
        Route(PolynomialBuilder, (POLYNOMIAL,)),
        Route(GridBuilder, (None, TRIG, TAYLOR), _may_be_whole),
        Route(SplitBuilder, (None, TRIG, TAYLOR), _may_be_split),
    ),
    # Each gets its turn until one confirms the tolerance.
    Purpose.TOLERANCE: (
        Route(AmplitudeBuilder, (AMPLITUDES,)),
        Route(AmplitudeBuilder, (None,), _state_comes_first),
        Route(OrderBuilder, (None, PATHS), share=3 / 4),
        Route(PolynomialBuilder, (POLYNOMIAL,)),
        Route(PolynomialBuilder, (None,), _polynomial_is_cheapest),
        Route(AmplitudeBuilder, (None,), _state_is_untried, share=1 / 400),
        Route(SizeBuilder, (None,), _before_grids, share=1 / 2),
        Route(SizeBuilder, (None, PATHS), _not_before_grids),
        Route(SplitBuilder, (None, TRIG), _split_may_follow),
        Route(GridBuilder, (None, TRIG), _grid_may_follow),
        Route(PolynomialBuilder, (None,), _grid_is_refuted),
    ),
    # The first that applies decides how `minimize` steps.
    Purpose.SEARCH: (
        Route(AmplitudeBuilder, (AMPLITUDES,)),
        Route(AmplitudeBuilder, (None,), _state_comes_first),
        Route(OrderBuilder, (None, PATHS), _all_paths_fit),
        Route(AmplitudeBuilder, (None,), _all_states_fit),
        Route(OverlapBuilder, (None,), _overlap_is_cheaper),
        Route(PolynomialBuilder, (None,), _only_sources_are_open),
        Route(SizeBuilder, (None, PATHS), _cut_paths_are_cheaper),
        Route(StatevectorBuilder, (None,), _has_slopes),
        Route(StencilBuilder, (None, TRIG), _needs_stencil),
        Route(GridBuilder, (None, TRIG), _may_step_whole),
        Route(SplitBuilder, (None, TRIG), _may_step_split),
        # Paths need no queries, so they serve where one step would take too many.
        Route(SizeBuilder, (None,), _may_use_paths),
    ),
    # The first that applies fits one box of a search on polynomials or cut paths.
    Purpose.BOX_OF_SEARCH: (
        Route(PolynomialBuilder, (None,), _suits_polynomial),
        Route(SizeBuilder, (None, PATHS), _may_use_paths),
    ),
}


def applying(purpose: Purpose, call: Call, target: Target) -> Iterator[tuple[Builder, Route]]:
    """Each builder that applies, best first. If none does, the error gives the reason of each."""
    reasons: dict[type[Builder], Exception] = {}
    has_any = False
    for route in ROUTES[purpose]:
        if call.request.method not in route.methods or not route.condition(call, target):
            continue
        if (reason := route.kind.objection(call, target)) is None:
            reason = (builder := route.kind(call, target)).obstacle()
        if reason is None:
            has_any = True
            call.tried.add(route.kind)
            yield builder, route
        else:
            reasons[route.kind] = reason
            LOGGER.info("%s: not tried; %s", route.kind.name, reason)
    if not has_any:
        raise _refusal(reasons)


def _refusal(reasons: dict[type[Builder], Exception]) -> Exception:
    # The plain grid is what users have in mind, so its reason decides the error's type.
    error = reasons.get(GridBuilder, [*reasons.values()][-1])
    names: dict[str, list[str]] = {}
    for kind, reason in reasons.items():
        names.setdefault(str(reason), []).append(kind.name)
    if len(names) == 1:
        return error
    lines = [f"- {', '.join(kinds)}: {text}" for text, kinds in names.items()]
    text = "\n".join(["no method applies:", *lines])
    return (
        OutOfReachError(error.reason, text)
        if isinstance(error, OutOfReachError)
        else type(error)(text)
    )


def first_builder(purpose: Purpose, call: Call, target: Target) -> ModelBuilder:
    builder, _ = next(applying(purpose, call, target))
    assert isinstance(builder, ModelBuilder)
    return builder


def fit_to_tolerance(call: Call, target: Target) -> Outcome[Model]:
    def ranks() -> Iterator[Rank[Model]]:
        for builder, route in applying(Purpose.TOLERANCE, call, target):
            assert isinstance(builder, ModelBuilder)
            yield Rank([builder], route.share)
            if builder.is_last:
                return

    assert target.tolerance is not None
    return converge(ranks(), Goal(target.tolerance), call.budget, call.request.run.progress)
