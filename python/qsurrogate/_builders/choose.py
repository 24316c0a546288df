"""The one place that knows all builders, and chooses among them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .._base.arrays import Floats
from .._base.options import Request
from .._problems.base import Problem
from .base import Builder
from .by_order import OrderBuilder, WholeBuilder
from .by_size import SizeBuilder
from .grids import GridBuilder, SplitBuilder


def _candidates(request: Request) -> list[type[Builder]]:
    """Those that the request leaves open, best first."""
    paths: list[type[Builder]] = [OrderBuilder, SizeBuilder]
    if request.cutoff is not None:
        return [SizeBuilder]
    if request.method is not None and not request.method.takes_samples:
        return paths if request.tolerance else [OrderBuilder]
    grids: list[type[Builder]] = [SplitBuilder if request.split else GridBuilder]
    if request.tolerance is None:
        return grids + [SplitBuilder] * (request.split is None)
    if request.split is None:
        grids.insert(0, SplitBuilder)
    return grids if request.method else paths + grids


def builders(problem: Problem, request: Request, centers: Floats) -> Iterator[Builder]:
    """Each one that applies to a fit, best first."""
    return _applying(_candidates(request), problem, request, centers)


def search_builder(problem: Problem, request: Request, start: Floats, has_order: bool) -> Builder:
    """The best one for a minimization. Paths have no order there."""
    kinds: list[type[Builder]] = [WholeBuilder, SizeBuilder]
    if request.method is None and not has_order and problem.measured is not None:
        kinds += _candidates(request)
    elif request.method is None or request.method.takes_samples:
        kinds = _candidates(request)
    elif has_order:
        raise ValueError('with method="paths", minimize takes a tolerance and no order')
    found = _applying(kinds, problem, request, start)
    first = next(found)
    # A quick simulator is exact, and cheaper than new paths for each box.
    return next(found, first) if first.counts_dropped and first.may_hand_over else first


def _applying(
    candidates: list[type[Builder]], problem: Problem, request: Request, centers: Floats
) -> Iterator[Builder]:
    """If none applies, the error gives the reason of each."""
    reasons = {}
    max_queries = math.inf if request.max_queries is None else request.max_queries
    for kind in candidates:
        if (reason := kind.objection(problem, request, centers)) is None:
            builder = kind(problem, request, centers)
            reason = builder.obstacle(centers, builder.first_level, max_queries)
        if reason is None:
            yield builder
        else:
            reasons[kind] = reason
    if len(reasons) == len(candidates):
        # The plain grid is what users have in mind, so its reason decides the error's type.
        error = reasons.get(GridBuilder, reason)
        assert error is not None
        names: dict[str, list[str]] = {}
        for kind, reason in reasons.items():
            names.setdefault(str(reason), []).append(kind.name)
        lines = [f"- {', '.join(kinds)}: {text}" for text, kinds in names.items()]
        raise type(error)("\n".join(["no method applies:", *lines])) if len(lines) > 1 else error
