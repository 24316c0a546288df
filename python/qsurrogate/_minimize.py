"""A trust-region method whose models are surrogates."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from . import _checks
from ._arrays import Floats
from ._fit import Request, SharedOptions
from ._oracles.base import Oracle, Samples, derived_seed
from ._plan import Plan
from ._sampling import Sampler
from ._surrogate import Surrogate

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_WIDEST_RADIUS = np.pi
_NARROWEST_RADIUS = 1e-6
_MESSAGES = {
    0: "converged: no step within the trust region gains more than tol",
    1: "stopped: another fit would exceed max_queries",
    2: "stopped after max_steps steps",
    3: "stopped by the callback",
    4: "the step is unchecked: the oracle works only on the grid. x is the start, proposal is "
    "the surrogate's minimum, and predicted is the surrogate's value there",
}


def minimize(
    circuit: Any,
    observable: Any = None,
    x0: Any = None,
    *,
    order: int = 2,
    radius: float = 0.4,
    tol: float = 1e-6,
    max_steps: int = 100,
    callback: Callable[[OptimizeResult], object] | None = None,
    **options: Unpack[SharedOptions],
) -> OptimizeResult:
    """Minimizes f by fitting a surrogate, stepping to its minimum, and checking that step.

    A step that the oracle confirms becomes the next centre. One that it does not is tried again
    in a smaller box, at the cost of one query. So ``x`` is never worse than ``x0``, and ``fun`` is
    the oracle's value there. With shot noise that holds for the measured values only.

    Args:
        circuit, observable: As in :func:`fit`, with one observable.
        x0: The start. Default 0.
        order: The order of each surrogate.
        radius: The half-width of the first box.
        tol: Stops once a step cannot gain more than this.
        max_steps: The most surrogates to fit.
        callback: Gets the result so far after each fit. Raising ``StopIteration`` ends the run.
        options: As in :func:`fit`. Here ``max_queries`` caps the whole run, and a rerun with the
            same ``checkpoint`` retraces it without new queries.

    Returns:
        A SciPy ``OptimizeResult``. ``nfev`` counts every query and ``nit`` the surrogates. If only
        the Clifford oracle can run the circuit, ``checked`` is False and the step is in
        ``proposal``.

    >>> f = lambda x: np.cos(x).sum(axis=1)
    >>> round(qs.minimize(f, num_parameters=3).fun, 6)
    -3.0
    """
    for name in options.keys() - SharedOptions.__optional_keys__:
        raise TypeError(f"minimize got an unexpected keyword argument {name!r}")
    radius = _checks.magnitude(radius, "radius", positive=True)
    tol, max_steps = _checks.magnitude(tol, "tol"), _checks.integer(max_steps, "max_steps", least=1)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    settings: Any = {**options, "order": _checks.integer(order, "order", least=1)}
    request = Request(circuit, observable, settings)
    if request.problem.listed:
        raise ValueError("observable must be a single one to be minimized, not a list")
    if x0 is not None:
        request.centers = _checks.one_point(x0, request.problem.names, "x0")[None].copy()
    return _Search(request, radius, tol).run(max_steps, callback)


class _Search:
    def __init__(self, request: Request, radius: float, tol: float) -> None:
        from scipy.optimize import OptimizeResult

        self._request, self._radius, self._tol = request, radius, tol
        self._budget = np.inf if request.max_queries is None else request.max_queries
        self._plan: Plan = request.plan(request.centers)
        self._result = OptimizeResult(x=request.centers[0], fun=np.inf, nfev=0, nit=0, checked=True)
        self._checker = request.problem.oracle_anywhere(request.oracle, request.centers)
        self._known: Samples | None = None

    def _oracle(self, step: int) -> Oracle:
        options = self._request.oracle
        if step and options.seed is not None:
            # A second fit around one centre must not meet the same noise.
            options = dataclasses.replace(options, seed=derived_seed(options.seed, step))
        return self._request.problem.oracle(options, self._plan._space, self._plan._layout.centers)

    def run(
        self, max_steps: int, callback: Callable[[OptimizeResult], object] | None
    ) -> OptimizeResult:
        request, result, status = self._request, self._result, 2
        with Sampler(request.problem, self._oracle(0), request.run, request.centers) as sampler:
            for step in range(max_steps):
                if step:
                    self._plan = request.plan(result.x[None])
                    if result.nfev + self._plan.num_queries + 1 > self._budget:
                        status = 1
                        break
                    sampler.use(self._oracle(step), step)
                outcome = self._step(sampler, self._fit(sampler))
                try:
                    if callback is not None:
                        callback(type(result)(result, x=result.x.copy(), radius=self._radius))
                except StopIteration:
                    outcome = 3
                if outcome is not None:
                    status = outcome
                    break
        result.update(status=status, success=status == 0, message=_MESSAGES[status])
        return result

    def _fit(self, sampler: Sampler) -> Surrogate:
        plan, result = self._plan, self._result
        samples = sampler.sample(plan._layout, plan._queries, self._known)
        result.nfev += plan.num_queries - (self._known is not None)
        if not result.nit:
            result.fun = self._first = float(samples.values[0, 0])
        result.nit += 1
        self._noisy = samples.errors is not None
        if self._noisy:
            # The value that won a check is biased low, so the fresh one takes its place.
            result.fun = min(self._first, float(samples.values[0, 0]))
        return plan._finish(samples)

    def _step(self, sampler: Sampler, surrogate: Surrogate) -> int | None:
        """Shrinks the box until the oracle confirms a step. Returns a status to stop with."""
        result, radius = self._result, self._radius
        here = float(surrogate(result.x))
        while radius > _NARROWEST_RADIUS:
            proposal = surrogate.minimize(radius=radius)
            if self._checker is None:
                result.update(checked=False, proposal=proposal.x, predicted=proposal.fun)
                return 4
            promised = here - proposal.fun
            if promised <= self._tol:
                break
            if result.nfev >= self._budget:
                return 1
            samples = self._check(sampler, proposal.x)
            gained = result.fun - float(samples.values[0, 0])
            length = abs(proposal.x - result.x).max()
            if gained > 0:
                result.update(x=proposal.x, fun=float(samples.values[0, 0]))
                self._known = None if self._noisy else samples
                if gained > 0.6 * promised:
                    radius = min(max(radius, 2 * length), _WIDEST_RADIUS)
                self._radius = (
                    length / 2 if gained < 0.25 * promised and not self._noisy else radius
                )
                return None
            radius = length / 2
            if self._noisy and radius < self._radius / 8:
                # Noise, not the box, is now the likely cause, and fresh samples are the cure.
                return None
        return 0

    def _check(self, sampler: Sampler, point: Floats) -> Samples:
        assert self._checker is not None
        self._result.nfev += 1
        return sampler.single(self._checker, point)
