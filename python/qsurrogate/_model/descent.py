"""The one descent that every search on a model uses. It makes no query."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .._base import deadline
from .._base.arrays import Floats
from .model import Model

_MOST_ESCAPES = 20
_LARGEST_DENSE = 500
_ROUNDING = 1e-13
_LEAST_GAIN = 1e-9
_RESTARTS = (0.1, 0.3, 1.0, 1.0)
"""How far towards a random point of the box each further start lies."""


class Descent:
    """L-BFGS-B on a model of one output, scaled by how much that varies in a box about ``x``."""

    def __init__(self, model: Model, center: Floats, radii: Floats, x: Floats) -> None:
        self._model, self.low, self.high = model, center - radii, center + radii
        self.start, generator = self.value(x), np.random.default_rng(0)
        self._scattered = center + radii * generator.uniform(-1, 1, (8, len(x)))
        # SciPy's tolerances are absolute.
        self.scale = abs(model.evaluate(self._scattered) - self.start).max() or 1.0
        self.least_gain = _LEAST_GAIN * self.scale + _ROUNDING * abs(self.start)

    def value(self, x: Floats) -> float:
        return float(self._model.evaluate(x[None]).item())

    def restarts(self, x: Floats) -> list[Floats]:
        """Seeded points ever further from ``x``, from which a descent leaves a saddle there."""
        pairs = zip(_RESTARTS, self._scattered, strict=False)
        return [x + share * (point - x) for share, point in pairs]

    def __call__(
        self,
        x: Floats,
        iterations: int,
        is_bounded: bool = True,
        callback: Callable[[Floats], None] | None = None,
    ) -> OptimizeResult:
        """SciPy's result, whose ``fun`` is scaled."""

        def scaled(x: Floats) -> tuple[float, Floats]:
            deadline.check()
            value, gradient = self._model.with_gradients(x[None])
            return (value.item() - self.start) / self.scale, gradient[0, 0] / self.scale

        if not len(x):
            return OptimizeResult(x=x, nit=0, nfev=0, status=0)
        options = {"ftol": 1e-10 if is_bounded else 1e-15, "gtol": 1e-9, "maxiter": iterations}
        return minimize(
            scaled,
            x,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(self.low, self.high) if is_bounded else None,
            options=options | {"maxfun": max(15_000, 30 * iterations)},
            callback=callback,
        )


def minimize_in_box(model: Model, center: Floats, radii: Floats, x: Floats) -> OptimizeResult:
    """A local minimum that is no saddle. It starts from ``x``, which lies in the box."""
    descent = Descent(model, center, radii, x)
    result = OptimizeResult(nit=0, nfev=0, status=0, success=True, message="converged")

    def descend(x: Floats) -> Floats:
        for _ in range(_MOST_ESCAPES):
            found = descent(x, 2000)
            result.update(nit=result.nit + found.nit, nfev=result.nfev + found.nfev)
            if found.status == 1:
                result.update(status=1, success=False, message="stopped at the limit on iterations")
                return found.x
            if (lower := _escape(model, found.x, descent)) is None:
                return found.x
            x = lower
        return x

    if (descent.low < descent.high).any():
        x, enough = descend(x), descent.start - descent.least_gain
        if descent.value(x) > enough:
            # A saddle can be flat to second order, as Hartree-Fock is for a layered ansatz.
            others = [
                own for own in map(descend, descent.restarts(x)) if descent.value(own) < enough
            ]
            x = min([x, *others], key=descent.value)
    result.update(x=x, fun=descent.value(x), jac=model.evaluate(x[None], 1)[0, 0])
    return result


def _escape(model: Model, x: Floats, descent: Descent) -> Floats | None:
    """A lower point along the direction of most negative curvature, if there is one."""
    low, high, scale = descent.low, descent.high, descent.scale
    slope = model.evaluate(x[None], 1)[0, 0] * (high - low) / scale
    held = ((x <= low) & (slope > 1e-7)) | ((x >= high) & (slope < -1e-7))
    free = np.flatnonzero((low < high) & ~held)
    if not len(free):
        return None
    hessian = model.sparse_hessians(x)[0][free][:, free]
    if len(free) <= _LARGEST_DENSE:
        curvature, vector = eigh(hessian.toarray(), subset_by_index=(0, 0))
    else:
        # The shift keeps the wanted eigenvalue away from 0, where a relative tolerance never holds.
        shift = abs(hessian).sum(axis=1).max() or 1.0
        shifted = LinearOperator(
            hessian.shape, lambda v: hessian @ v - 2 * shift * v, dtype=np.float64
        )
        try:
            first = np.random.default_rng(0).standard_normal(len(free))
            curvature, vector = eigsh(shifted, 1, which="SA", v0=first, tol=1e-6)
        except ArpackError:
            return None
        curvature += 2 * shift
    if curvature[0] >= 0:
        return None
    direction = np.zeros_like(x)
    direction[free] = vector[:, 0] / abs(vector).max()
    steps = np.outer([1, -1], 0.5 ** np.arange(1, 16)).reshape(-1, 1)
    trials = np.clip(x + steps * direction * (high - low), low, high)
    values, current = model.evaluate(trials)[:, 0], descent.value(x)
    gain = current - values.min()
    return (
        trials[np.argmin(values)] if gain > _LEAST_GAIN * scale + _ROUNDING * abs(current) else None
    )
