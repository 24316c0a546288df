"""Lets every source of a circuit's values try for an accuracy at a few points."""

from __future__ import annotations

import numpy as np

from .._base import deadline
from .._base.arrays import Floats
from .._base.options import TRUNCATING, RunOptions
from .._oracles.base import Oracle
from .._oracles.ladders import Ladder, exact_ladder
from .._problems.base import Problem
from .._sampling.executor import sharing

_WITHIN = 0.7


def across(center: Floats, radii: Floats) -> Floats:
    """Two points of a box. Large angles are harder to simulate, so one has all of its own large."""
    step = _WITHIN * radii * np.where(center < 0, -1, 1)
    return np.array([center + step, center - step])


def simulator_of(problem: Problem, centers: Floats) -> Oracle | None:
    """One that does not truncate, if the options allow it."""
    oracle = None if problem.options.oracle in TRUNCATING else problem.oracle_anywhere(centers)
    return None if oracle is None or oracle.accuracy else oracle


def ladders_at(
    problem: Problem, points: Floats, run: RunOptions, work: float, simulator: Oracle | None = None
) -> list[Ladder]:
    """Those of the sources that truncate, apart from paths, and that of the simulator."""
    assert problem.norms is not None
    angles, share = problem.to_angles(points), sharing(run.executor)
    ladders = [] if simulator is None else [exact_ladder(simulator, angles, problem.norms)]
    for source in problem.sources():
        deadline.check()
        ladders.append(source.ladder(angles, work, share))
    return ladders
