"""Minimizes a surrogate within a box, without a query."""

from __future__ import annotations

from typing import Any, Literal, Protocol

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .._base.arrays import Floats

_MOST_ESCAPES = 20
_LARGEST_DENSE = 500
_ROUNDING = 1e-13
_LEAST_GAIN = 1e-9
_RESTARTS = (0.1, 0.3, 1.0, 1.0)
"""How far towards a random point of the box each further start lies."""


class Smooth(Protocol):
    """A function with values for one point or many, and derivatives for one."""

    def __call__(self, theta: Floats, /) -> Any: ...
    def gradient(self, theta: Floats, /) -> Floats: ...
    def hessian(self, theta: Floats, /, *, sparse: Literal[True]) -> csr_array: ...


def minimize_in_box(surrogate: Smooth, center: Floats, radius: Floats, x: Floats) -> OptimizeResult:
    """Starts from ``x``, which lies in the box."""
    low, high = center - radius, center + radius
    start, generator = float(surrogate(x)), np.random.default_rng(0)
    scattered = center + radius * generator.uniform(-1, 1, (8, len(x)))
    # SciPy's tolerances are absolute, so the function is scaled by how much it varies in the box.
    scale = abs(surrogate(scattered) - start).max() or 1.0
    result = OptimizeResult(nit=0, nfev=0, status=0, success=True, message="converged")

    def descend(x: Floats) -> Floats:
        for _ in range(_MOST_ESCAPES):
            found = minimize(
                lambda x: (surrogate(x) - start) / scale,
                x,
                jac=lambda x: surrogate.gradient(x) / scale,
                method="L-BFGS-B",
                bounds=Bounds(low, high),
                options={"ftol": 1e-10, "gtol": 1e-9, "maxiter": 2000},
            )
            result.update(nit=result.nit + found.nit, nfev=result.nfev + found.nfev)
            if found.status == 1:
                result.update(status=1, success=False, message="stopped at the limit on iterations")
                return found.x
            if (lower := _escape(surrogate, found.x, low, high, scale)) is None:
                return found.x
            x = lower
        return x

    if (low < high).any():
        x = descend(x)
        enough = start - _LEAST_GAIN * scale - _ROUNDING * abs(start)
        if surrogate(x) > enough:
            # A saddle can be flat to second order, as Hartree-Fock is for a layered ansatz.
            others = [
                descend(x + share * (point - x))
                for share, point in zip(_RESTARTS, scattered, strict=False)
            ]
            x = min([x, *(other for other in others if surrogate(other) < enough)], key=surrogate)
    result.update(x=x, fun=float(surrogate(x)), jac=surrogate.gradient(x))
    return result


def _escape(surrogate: Smooth, x: Floats, low: Floats, high: Floats, scale: float) -> Floats | None:
    """A lower point along the direction of most negative curvature, if there is one."""
    slope = surrogate.gradient(x) * (high - low) / scale
    held = ((x <= low) & (slope > 1e-7)) | ((x >= high) & (slope < -1e-7))
    free = np.flatnonzero((low < high) & ~held)
    if not len(free):
        return None
    hessian = surrogate.hessian(x, sparse=True)[free][:, free]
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
    values, current = surrogate(trials), surrogate(x)
    gain = current - values.min()
    return (
        trials[np.argmin(values)] if gain > _LEAST_GAIN * scale + _ROUNDING * abs(current) else None
    )
