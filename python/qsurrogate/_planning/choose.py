"""Whether a fit to samples is split."""

from __future__ import annotations

import contextlib

from .._base import checks
from .._base.arrays import Floats
from .._base.memory import TooLargeError
from .._base.options import Options
from .._model.envelope import may_be_flat
from .._problems.base import Problem
from .fitting import Fitting, OverBudgetError


def plan_fit(problem: Problem, options: Options, centers: Floats) -> Fitting:
    if options.split:
        return split_fit(problem, options, centers)
    try:
        return Fitting(problem, options, centers)
    except (TooLargeError, OverBudgetError):
        if options.split is None:
            with contextlib.suppress(ValueError):
                return split_fit(problem, options, centers)
        raise


def split_fit(problem: Problem, options: Options, centers: Floats) -> Fitting:
    if problem.circuit(False) is None:
        raise ValueError(
            "split needs the light cones of a circuit, which a function or QNode lacks"
        )
    # These load Qiskit.
    from .._problems.circuit import CircuitProblem
    from .._problems.split import SplitProblem
    from .split import SplitFitting

    conflicts = {
        "more than one center": len(centers) > 1,
        "ridge": options.ridge > 0,
        "prune=False": not options.prune,
        "envelope": not may_be_flat(options.envelope),
    }
    checks.refuse_with("split=True", conflicts, ", which adds flat surrogates of cones")
    assert isinstance(problem, CircuitProblem)
    return SplitFitting(SplitProblem(problem), options, centers)
