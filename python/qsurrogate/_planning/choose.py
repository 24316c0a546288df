"""Whether a fit to samples is split."""

from __future__ import annotations

import contextlib

from .._base.arrays import Floats
from .._base.memory import TooLargeError
from .._base.options import Options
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
    from .split import SplitFitting, obstacle

    if name := obstacle(options, centers):
        raise ValueError(f"{name} does not go with split=True, which adds flat surrogates of cones")
    assert isinstance(problem, CircuitProblem)
    return SplitFitting(SplitProblem(problem), options, centers)
