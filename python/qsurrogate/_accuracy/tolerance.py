"""Builds at rising levels until the error is small enough, and says if it never is."""

from __future__ import annotations

import math
import warnings

import numpy as np

from .._base import checks
from .._base.arrays import Floats
from .._base.memory import TooLargeError
from .._base.options import Request
from .._builders.base import BELOW_ROUNDING, Ascent, Builder
from .._builders.box import Box
from .._builders.choose import builders
from .._model.model import Model
from .._problems.base import Problem
from .dropped import ByDropped
from .judges import Judge
from .queries import ByPaths, ByQueries

_FINER = 8
"""How much more accurate than a sampled fit the paths are to be that it is compared with."""


def fit_to_tolerance(problem: Problem, request: Request, centers: Floats) -> Model:
    assert request.tolerance is not None
    conflicts = {
        'method="taylor"': request.method is not None and request.method.is_power_series,
        "more than one center": len(centers) > 1,
        "ridge": request.grid.ridge > 0,
        "shots": request.oracle.shots is not None,
    }
    if conflict := checks.conflict("tolerance", conflicts, "; leave one of them out"):
        raise conflict
    model, cause = _best(problem, request, centers)
    if cause is not None:
        assert model.estimate is not None
        warnings.warn(
            f"tolerance={request.tolerance:g} was not confirmed: {cause}. The best surrogate "
            f"has an estimated RMS error of {model.estimate.errors.max():.2g}",
            stacklevel=3,
        )
    return model


def _best(problem: Problem, request: Request, centers: Floats) -> tuple[Model, str | None]:
    """The model, and why it falls short if it does."""
    assert request.tolerance is not None
    box = Box(centers[0], checks.radii(request.radius, problem.names))
    max_queries = math.inf if request.max_queries is None else request.max_queries
    outcomes: list[tuple[Judge, str | None]] = []
    for builder in builders(problem, request, centers):
        with builder:
            ascent = Ascent(box, request.tolerance)
            if builder.can_check:
                judge: Judge = ByQueries(ascent, builder, max_queries)
            elif builder.takes_samples:
                finer = {"tolerance": max(request.tolerance / _FINER, 1e-300), "method": "paths"}
                finer = vars(request.run) | finer | {"radius": box.radii, "checkpoint": None}
                judge = ByPaths(ascent, builder, _best(problem, Request(finer), centers)[0])
            else:
                judge = ByDropped(ascent, builder)
            cause = climb(builder, centers, judge, ascent, max_queries)
            outcomes.append((judge, None if cause is None or judge.settles() else cause))
        is_exact = judge.best is not None and judge.best.is_exact
        if outcomes[-1][1] is None or is_exact or not builder.may_hand_over:
            break
    judge, cause = min(outcomes, key=lambda outcome: (outcome[1] is not None, outcome[0].least))
    if judge.best is None:
        raise ValueError(f"no surrogate can be fitted: {cause}")
    return judge.best, cause


def climb(
    builder: Builder, centers: Floats, judge: Judge, ascent: Ascent, max_queries: float
) -> str | None:
    """Builds at rising levels. Returns why the tolerance was not met, if it was not."""
    for level in builder.levels(ascent):
        if isinstance(level, str):
            return level
        try:
            left = max_queries - judge.reserved
            if obstacle := ascent.levels and builder.obstacle(centers, level, left):
                if isinstance(obstacle, TooLargeError):
                    return "the next order would not fit in memory"
                return f"the next order would exceed max_queries={max_queries:,}"
            built = ascent.last = builder.build(centers, level)
        except MemoryError as error:
            if not ascent.levels:
                raise
            return str(error)
        ascent.levels.append(level)
        if built.model.is_exact:
            return None if judge.accepts_exact(built.model) else BELOW_ROUNDING
        if judge.accepts(built):
            if lower := builder.lower_level(ascent):
                judge.accepts(builder.build(centers, lower))
            return None
        noise = _shot_noise(built.model, ascent.box)
        if noise > ascent.tolerance and ascent.errors[-1] < 2 * noise:
            return f"shot noise alone gives an error of {noise:.2g}"
    raise AssertionError("the levels end with a reason")


def _shot_noise(model: Model, box: Box) -> float:
    return float(np.sqrt(np.mean(model.noise(box.points(0, 8)[0]) ** 2, axis=0)).max())
