"""The envelope φ(t) = 1 − λ·mean(1 − cos ωt) of each axis, given or fitted."""

from __future__ import annotations

import numpy as np

from .._base.aliases import EnvelopeLike
from .._base.arrays import Floats
from .._base.checks import choice, finite_array
from .._grid.design import Design
from .spec import GridSpec

_CHEAP_TERMS = 1 << 16
_MOST_FILL = 4


def may_be_flat(given: EnvelopeLike) -> bool:
    return given in ("auto", "flat") if isinstance(given, str) else bool(np.array_equiv(given, 0))


def given_envelope(given: EnvelopeLike, spec: GridSpec) -> Floats | None:
    """λ for each axis, or None where it is to be fitted."""
    axes = spec.axes
    envelope: Floats | None
    if isinstance(given, str):
        choice(given, "envelope", ("auto", "dirichlet", "flat"))
        envelope = {"dirichlet": axes.dirichlet, "flat": np.zeros(len(axes))}.get(given)
    else:
        envelope = _spread(finite_array(given, "envelope"), spec)
    if len(spec.centers) == 1:
        return np.zeros(len(axes)) if spec.method.is_power_series else envelope
    if envelope is None:
        return axes.dirichlet
    if ((envelope == 0) | (envelope == 1))[axes.widths > 0].any():
        raise ValueError(
            'with several centres, envelope must be "dirichlet" or lie strictly between 0 and 1, '
            "because otherwise it defines no kernel to interpolate with"
        )
    return envelope


def _spread(given: Floats, spec: GridSpec) -> Floats:
    if ((given < 0) | (given > 1)).any():
        raise ValueError(f"envelope must lie in [0, 1], but reaches {given.min()} to {given.max()}")
    if given.shape not in ((), (len(spec.axes),)):
        kind = "parameters" if spec.angles is None else 'rotations (axes="gates")'
        raise ValueError(
            f"envelope has shape {given.shape}; give one number, or one for each of the "
            f"{len(spec.axes)} {kind}"
        )
    return np.where(spec.axes.widths > 0, given, 0.0)


def fit_envelope(design: Design, coefficients: Floats, floor: float) -> tuple[Floats, float]:
    """λ for each axis and a constant outside the envelope, from the flat coefficients.

    An envelope guesses that a missing coefficient c(w + (1 − cos)ⱼ) is −λⱼ·c(w). Both λⱼ and the
    part of the constant that follows this rule are found by least squares on the known ones.
    """
    axes = design.axes
    flat = np.zeros(len(axes)), 0.0
    # An envelope makes every coefficient nonzero, which a large sparse surrogate cannot afford.
    nonzero = int(np.count_nonzero(abs(coefficients) > floor))
    filled = len(design) if design.cones is None else Design(axes, design.order).least_points
    # A grid that moves all axes of every cone together has no missing coefficient to guess.
    is_complete = design.order >= design.widest_support
    if design.order < 2 or is_complete or filled > max(_CHEAP_TERMS, _MOST_FILL * nonzero):
        return flat
    scale = abs(coefficients[1:]).max(initial=0)
    if scale <= floor:
        return flat
    products, squares = design.grid.regression_sums(coefficients / scale, design.order - 1)
    moving = axes.widths > 0
    pulls = -np.bincount(axes.axis_of[1::2], products[1::2], len(axes))
    envelope = np.zeros(len(axes))
    envelope[moving] = np.where(squares > 1e-12, pulls[moving] / np.maximum(squares, 1e-12), 0)
    envelope = np.clip(envelope, 0, axes.dirichlet)
    envelope[envelope < 1e-9] = 0
    if not envelope.any():
        return flat
    count = len(axes.axis_of)
    found = design.grid.locate((np.arange(count + 1), np.arange(count, dtype=np.int32)))
    share = axes.versine_share(envelope)
    inside = -(share @ np.where(found < 0, 0, coefficients[found])) / (share @ share)
    # A weak envelope cannot pin the constant down, so it is held to the size of the function.
    reach = abs(coefficients[1:]).sum()
    return envelope, float(coefficients[0] - np.clip(inside, -reach, reach))
