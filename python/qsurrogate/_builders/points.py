"""Values at given points, each with its error, from the first source that confirms them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._accuracy.box import Box
from .._base import deadline
from .._base.arrays import Floats
from .._base.options import Request
from .._oracles.base import Oracle
from .._oracles.ladders import TOO_SLOW, OutOfReachError, Race
from .._problems.base import Problem
from .._sampling.progress import progress_bar
from .._sampling.sampler import Sampler
from .by_size import SizeBuilder
from .sources import ladders_at, simulator_of

_POINTS_AT_ONCE = 4
_Part = tuple[Floats, Floats, str, str | None]
"""The values at some points, their errors, their source, and why those are too large."""


class NoValueError(OutOfReachError, ValueError):
    pass


def values_at(
    problem: Problem, request: Request, points: Floats, tolerance: float, work: float
) -> Iterator[_Part]:
    """Takes a few points at a time. A source goes on alone for as long as it succeeds."""
    if not problem.sources():
        yield _sampled(problem, problem.oracle(None, points[:1]), request, points, tolerance)
        return
    objections = [
        source.objection() for source in problem.sources() if request.oracle.oracle != "auto"
    ]
    if objection := next(filter(None, objections), None):
        raise objection
    simulator, winner, done = simulator_of(problem, points[:1]), None, 0
    has_paths = problem.measured is not None and request.oracle.oracle == "auto"
    with progress_bar(request.run.progress, len(points), "points") as show:
        while done < len(points):
            own = points[done : done + _POINTS_AT_ONCE]
            ladders = ladders_at(problem, own, request.run, work, simulator)
            if has_paths and not (paths := SizeBuilder(problem, request, own[:1])).obstacle():
                ladders.append(paths.rungs([Box(point, 0 * point) for point in own], own, work))
            race = Race([ladder for ladder in ladders if winner in (None, ladder.name)])
            # The points that are still to come need their share of the time.
            with deadline.within(deadline.left() * len(own) / (len(points) - done)):
                outcome = race.run(tolerance, work, lambda _, remark: show(done, remark))  # noqa: B023
            if winner is not None and (outcome is None or outcome.cause):
                winner = None
                continue
            if outcome is None:
                raise NoValueError(f"no source gives any value: {TOO_SLOW}")
            (ladder, errors, cause), rung = outcome, outcome.ladder.seen[-1]
            is_whole = rung.is_exact and ladder.name == "dropped paths"
            yield rung.values, errors, "every path" if is_whole else ladder.name, cause
            winner, done = None if cause else ladder.name, done + len(own)
            if simulator is not None and rung.elsewhere is simulator and done < len(points):
                yield _sampled(problem, simulator, request, points[done:], tolerance)
                return
            show(done, "")


def _sampled(
    problem: Problem, oracle: Oracle, request: Request, points: Floats, tolerance: float
) -> _Part:
    assert problem.norms is not None
    values, errors = Sampler(problem, oracle, request.run, points[:1]).anywhere(
        oracle, points[0], points
    )
    name = "simulation" if errors is None else "shot noise"
    errors = np.broadcast_to(1e-15 * problem.norms, values.shape) if errors is None else errors
    cause = "the oracle's own error is larger, or is not known"
    return values, errors, name, None if (errors <= tolerance).all() else cause
