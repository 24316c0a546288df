"""The one place that knows all builders, and chooses among them."""

from __future__ import annotations

from collections.abc import Iterator

from .._base.arrays import Floats
from .._base.methods import POLYNOMIAL
from .._base.options import Request
from .._problems.base import Problem
from .base import Builder
from .by_order import OrderBuilder
from .by_size import SizeBuilder
from .grids import GridBuilder, SplitBuilder
from .polynomial import PolynomialBuilder


def _candidates(request: Request) -> list[type[Builder]]:
    """Those that the request leaves open, best first."""
    paths: list[type[Builder]] = [OrderBuilder, SizeBuilder]
    if request.cutoff is not None:
        return [SizeBuilder]
    if request.method is POLYNOMIAL:
        return [PolynomialBuilder]
    if request.method is not None and not request.method.takes_samples:
        return paths if request.tolerance else [OrderBuilder]
    grids: list[type[Builder]] = [SplitBuilder if request.split else GridBuilder]
    if request.tolerance is None:
        return grids + [SplitBuilder] * (request.split is None)
    if request.split is None:
        grids.insert(0, SplitBuilder)
    return grids if request.method else [OrderBuilder, PolynomialBuilder, SizeBuilder, *grids]


def builders(problem: Problem, request: Request, centers: Floats) -> Iterator[Builder]:
    """Each one that applies to a fit, best first."""
    return _applying(_candidates(request), problem, request, centers)


def search_builders(
    problem: Problem, request: Request, start: Floats, has_order: bool, wants_grids: bool
) -> Iterator[Builder]:
    """The same for a minimization, where paths have no order."""
    kinds: list[type[Builder]] = [SizeBuilder]
    if request.method is None and not has_order and problem.measured is not None:
        kinds += _candidates(request)
    elif request.method is None or request.method.takes_samples:
        kinds = _candidates(request)
    elif has_order:
        raise ValueError('with method="paths", minimize takes a tolerance and no order')
    if not wants_grids and kinds != [SizeBuilder]:
        is_open = SizeBuilder in kinds and SizeBuilder.objection(problem, request, start) is None
        return _applying([SizeBuilder], problem, request, start) if is_open else iter(())
    return _applying(kinds, problem, request, start)


def _applying(
    candidates: list[type[Builder]], problem: Problem, request: Request, centers: Floats
) -> Iterator[Builder]:
    """If none applies, the error gives the reason of each."""
    reasons = {}
    for kind in candidates:
        if (reason := kind.objection(problem, request, centers)) is None:
            reason = (builder := kind(problem, request, centers)).obstacle()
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
