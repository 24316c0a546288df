"""The one place that knows all builders, and chooses among them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .._base.arrays import Floats
from .._base.options import Request
from .._problems.base import Problem
from .base import Builder
from .by_order import OrderBuilder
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
    """Each one that applies, best first. If none does, the error gives the reason of each."""
    candidates, reasons = _candidates(request), {}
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
