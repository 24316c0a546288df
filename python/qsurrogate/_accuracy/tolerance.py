"""Chooses between paths and samples, and says when a tolerance is out of reach."""

from __future__ import annotations

import warnings

from .._base import checks
from .._base.arrays import Floats
from .._base.options import Options
from .._builders.box import Box
from .._model.model import Model
from .._problems.base import Problem
from .by_samples import refine_samples
from .judges import ByQueries, Judge


def fit_to_tolerance(
    problem: Problem, options: Options, centers: Floats, method: str | None
) -> Model:
    """``method`` is the one that the user named, if any."""
    conflicts = {
        'method="taylor"': method == "taylor",
        "more than one center": len(centers) > 1,
        "ridge": options.ridge > 0,
        "shots": options.shots is not None,
    }
    checks.refuse_with("tolerance", conflicts, "; leave one of them out")
    box = Box(centers[0], checks.radii(options.radius, problem.names))
    outcomes: list[tuple[Judge, str | None]] = []
    if method != "trig" and problem.circuit(False) is not None:
        # These load Qiskit.
        from .._problems.circuit import CircuitProblem
        from .by_paths import refine_paths

        assert isinstance(problem, CircuitProblem)
        outcomes += filter(None, [refine_paths(problem, options, centers, box, method == "paths")])
    # Where paths fell short, samples get a turn only if queries can judge them.
    if not outcomes or (
        outcomes[0][1] and method is None and isinstance(outcomes[0][0], ByQueries)
    ):
        outcomes.append(refine_samples(problem, options, centers, box))
    judge, cause = min(outcomes, key=lambda outcome: (outcome[1] is not None, outcome[0].least))
    if judge.best is None:
        raise ValueError(f"no surrogate can be fitted: {cause}")
    if cause is not None:
        warnings.warn(
            f"tolerance={options.tolerance:g} was not confirmed: {cause}. The best surrogate "
            f"has an estimated RMS error of {judge.least:.2g}",
            stacklevel=3,
        )
    return judge.best
