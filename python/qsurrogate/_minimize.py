"""Minimizes the true function, with a surrogate for each step."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from ._base import checks
from ._base.aliases import (
    AxesKind,
    CircuitLike,
    EnvelopeLike,
    FrequenciesLike,
    ObservableLike,
    OracleLike,
    PathLike,
    PointsLike,
    ShapeLike,
)
from ._base.options import Request
from ._builders.choose import builders
from ._optimize.momentum import MomentumSearch
from ._optimize.trust import TrustSearch
from ._problems.recognize import make_problem

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize(
    circuit: CircuitLike,
    observable: ObservableLike | None = None,
    x0: PointsLike | None = None,
    *,
    order: int | None = None,
    radius: float = 0.4,
    tol: float = 1e-6,
    max_steps: int = 200,
    callback: Callable[[OptimizeResult], object] | None = None,
    num_parameters: int | None = None,
    shape: ShapeLike | None = None,
    envelope: EnvelopeLike = "auto",
    oracle: OracleLike = "auto",
    axes: AxesKind = "auto",
    frequencies: FrequenciesLike | None = None,
    prune: bool = True,
    precision: float | None = None,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    max_queries: int | None = None,
    split: bool | None = None,
    shots: int | None = None,
    max_job_size: int | None = None,
) -> OptimizeResult:
    """Minimizes f by fitting a surrogate, stepping to its minimum, and checking that step.

    On exact values, each surrogate of order 1 is corrected by the curvature seen in earlier steps.
    A step that the oracle confirms becomes the next centre. One that it does not is tried again
    shorter, at the cost of one query. So ``x`` is never worse than ``x0``, and ``fun`` is the
    oracle's value there. With shot noise that holds for the measured values only.

    Args:
        circuit, observable: As in :func:`fit`, with one observable.
        x0: The start. Default 0.
        order: The order of each surrogate. By default it is 1, which gains most for each query,
            and 2 for a step wherever order 1 finds no way down, as at a saddle point.
        radius: The half-width of the first box.
        tol: Stops once a step cannot gain more than this.
        max_steps: The most surrogates to fit.
        callback: Gets the result so far after each fit. Raising ``StopIteration`` ends the run.
        max_queries: Caps the whole run.
        shots: A budget for Σ 1/precision² over the whole run, which spends it in at most
            ``max_steps`` steps. Each is checked by the next one's value at its centre, and the run
            goes on from a worse one with shorter steps.
        checkpoint: A rerun with the same file retraces its steps without new queries.

    The other keywords are those of :func:`fit`.

    Returns:
        A SciPy ``OptimizeResult``. ``nfev`` counts every query and ``nit`` the surrogates,
        and with a budget ``shots`` says how much of it is spent. If no
        oracle can leave the Clifford grid, ``checked`` is False and the step is in
        ``proposal``.

    >>> f = lambda x: np.cos(x).sum(axis=1)
    >>> round(qs.minimize(f, num_parameters=3).fun, 6)
    -3.0
    """
    orders = (1, 2) if order is None else (checks.integer(order, "order", least=1),)
    request = Request({**locals(), "order": orders[0], "radius": None})
    radius = checks.magnitude(radius, "radius", positive=True)
    tol, max_steps = checks.magnitude(tol, "tol"), checks.integer(max_steps, "max_steps", least=1)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    problem = make_problem(circuit, observable, request.oracle, num_parameters, shape)
    if problem.listed:
        raise ValueError("observable must be a single one to be minimized, not a list")
    start = (
        np.zeros(len(problem.names)) if x0 is None else checks.one_point(x0, problem.names, "x0")
    )
    most, shots = math.inf if max_queries is None else max_queries, request.oracle.shots
    with next(builders(problem, request, start[None].copy())) as builder:
        if shots is not None:
            return MomentumSearch(builder, most, radius, shots, max_steps).run(max_steps, callback)
        return TrustSearch(builder, most, radius, orders, tol).run(max_steps, callback)
