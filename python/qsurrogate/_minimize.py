"""A trust-region method whose models are surrogates."""

from __future__ import annotations

import dataclasses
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
from ._base.options import Options
from ._oracles.base import Oracle, Samples
from ._planning.fitting import Fitting, OverBudgetError
from ._problems.recognize import make_problem
from ._sampling.sampler import Sampler
from ._surrogate import Surrogate

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_WIDEST_RADIUS = np.pi
_NARROWEST_RADIUS = 1e-6
_MOST_DOUBTS = 3
_CONVERGED, _BUDGET, _STEPS, _CALLBACK, _UNCHECKED = range(5)
_MESSAGES = {
    _CONVERGED: "converged: no step within the trust region gains more than tol",
    _BUDGET: "stopped: another fit would exceed max_queries or the memory",
    _STEPS: "stopped after max_steps steps",
    _CALLBACK: "stopped by the callback",
    _UNCHECKED: "the step is unchecked: the oracle works only on the grid. x is the start, "
    "proposal is the surrogate's minimum, and predicted is the surrogate's value there",
}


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
) -> OptimizeResult:
    """Minimizes f by fitting a surrogate, stepping to its minimum, and checking that step.

    A step that the oracle confirms becomes the next centre. One that it does not is tried again
    in a smaller box, at the cost of one query. So ``x`` is never worse than ``x0``, and ``fun`` is
    the oracle's value there. With shot noise that holds for the measured values only.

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
        checkpoint: A rerun with the same file retraces its steps without new queries.

    The other keywords are those of :func:`fit`.

    Returns:
        A SciPy ``OptimizeResult``. ``nfev`` counts every query and ``nit`` the surrogates. If only
        the Clifford oracle can run the circuit, ``checked`` is False and the step is in
        ``proposal``.

    >>> f = lambda x: np.cos(x).sum(axis=1)
    >>> round(qs.minimize(f, num_parameters=3).fun, 6)
    -3.0
    """
    orders = (1, 2) if order is None else (checks.integer(order, "order", least=1),)
    options = Options.among({**locals(), "order": orders[0]})
    radius = checks.magnitude(radius, "radius", positive=True)
    tol, max_steps = checks.magnitude(tol, "tol"), checks.integer(max_steps, "max_steps", least=1)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    problem = make_problem(circuit, observable, options)
    if problem.listed:
        raise ValueError("observable must be a single one to be minimized, not a list")
    start = (
        np.zeros(len(problem.names)) if x0 is None else checks.one_point(x0, problem.names, "x0")
    )
    first = Fitting(problem, options, start[None].copy())
    return _Search(first, orders, radius, tol).run(max_steps, callback)


class _Search:
    def __init__(self, first: Fitting, orders: tuple[int, ...], radius: float, tol: float) -> None:
        from scipy.optimize import OptimizeResult

        self._fitting, self._orders, self._radius, self._tol = first, orders, radius, tol
        self._problem, self._options, centers = first.problem, first.options, first.spec.centers
        self._budget = np.inf if first.options.max_queries is None else first.options.max_queries
        self._result = OptimizeResult(x=centers[0], fun=np.inf, nfev=0, nit=0, checked=True)
        self._checker = first.problem.oracle_anywhere(first.options, centers)
        self._known: Samples | None = None
        """Exact values of the next plan's first queries."""
        self._noise: float | None = None

    def run(
        self, max_steps: int, callback: Callable[[OptimizeResult], object] | None
    ) -> OptimizeResult:
        result, status = self._result, None
        with Sampler(self._problem, self._oracle(), self._options, result.x[None]) as sampler:
            while status is None:
                status = self._step(sampler, self._fit(sampler))
                order = self._orders[0]
                if status == _CONVERGED and self._fitting.spec.order < self._orders[-1]:
                    status, order = None, self._orders[-1]
                try:
                    if callback is not None:
                        callback(type(result)(result, x=result.x.copy(), radius=self._radius))
                except StopIteration:
                    status = _CALLBACK
                if status is None:
                    status = _STEPS if result.nit >= max_steps else self._plan_next(order)
                if status is None:
                    sampler.use(self._oracle(), result.nit)
        result.update(status=status, success=status == _CONVERGED, message=_MESSAGES[status])
        return result

    def _oracle(self) -> Oracle:
        oracle, step = self._fitting.oracle(), self._result.nit
        # A second fit around one centre must not meet the same noise.
        return oracle.redrawn(step) if step else oracle

    def _plan_next(self, order: int) -> int | None:
        """Returns a status to stop with, if the plan is beyond the budget."""
        try:
            options = dataclasses.replace(self._options, order=order)
            fitting = Fitting(self._problem, options, self._result.x[None])
        except (OverBudgetError, MemoryError):
            return _BUDGET
        if self._known is not None and fitting.spec.moves != self._fitting.spec.moves:
            self._known = self._known.take(slice(1))
        self._fitting = fitting
        return _BUDGET if self._result.nfev + self._cost() >= self._budget else None

    def _cost(self) -> int:
        return len(self._fitting.queries) - (0 if self._known is None else len(self._known.values))

    def _fit(self, sampler: Sampler) -> Surrogate:
        fitting, result = self._fitting, self._result
        samples = sampler.sample(fitting.spec, fitting.queries, self._known)
        value = float(samples.values[0, 0])
        result.update(nfev=result.nfev + self._cost(), nit=result.nit + 1)
        if result.nit == 1:
            result.fun = self._start = value
        if samples.errors is None:
            self._known = samples
        else:
            # The value that won a check is biased low, so the fresh one takes its place.
            self._noise, result.fun = (
                float(np.nan_to_num(samples.errors[0, 0])),
                min(self._start, value),
            )
        return Surrogate(fitting.finish(samples))

    def _step(self, sampler: Sampler, surrogate: Surrogate) -> int | None:
        """Shrinks the box until the oracle confirms a step. Returns a status to stop with."""
        result, radius, noise = self._result, self._radius, self._noise
        here, doubts = float(surrogate(result.x)), 0
        while radius > _NARROWEST_RADIUS:
            proposal = surrogate.minimize(radius=radius)
            promised = here - proposal.fun
            if promised <= self._tol:
                break
            if self._checker is None:
                result.update(checked=False, proposal=proposal.x, predicted=proposal.fun)
                return _UNCHECKED
            if result.nfev >= self._budget:
                return _BUDGET
            samples = sampler.single(self._checker, proposal.x)
            result.nfev += 1
            value, length = float(samples.values[0, 0]), float(abs(proposal.x - result.x).max())
            gained = result.fun - value
            if gained > 0:
                result.update(x=proposal.x, fun=value)
                self._known = samples if noise is None else None
                if gained > 0.6 * promised:
                    radius = min(max(radius, 2 * length), _WIDEST_RADIUS)
                elif gained < 0.25 * promised and noise is None:
                    radius = length / 2
                self._radius = radius if noise is None else max(radius, self._radius)
                return None
            radius = length / 2
            if noise is not None and gained < -4 * noise:
                self._radius = radius
            elif noise is not None and (doubts := doubts + 1) == _MOST_DOUBTS:
                # Noise, not the box, is the likely cause, and fresh samples are the cure.
                return None
        return _CONVERGED
