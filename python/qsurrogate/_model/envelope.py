"""The envelope φ(t) = 1 − λ·mean(1 − cos ωt) of each axis, given or fitted."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.checks import choice, finite_array
from .._grid.design import Design
from .fitted import Layout

_CHEAP_TERMS = 1 << 16
_MOST_FILL = 4


def resolve(envelope: Any, layout: Layout) -> Floats | None:
    """λ for each axis, or None where it is to be fitted."""
    axes = layout.axes
    damping: Floats | None
    if isinstance(envelope, str):
        choice(envelope, "envelope", ("auto", "dirichlet", "flat"))
        damping = {"dirichlet": axes.dirichlet, "flat": np.zeros(len(axes))}.get(envelope)
    else:
        damping = _spread(finite_array(envelope, "envelope"), layout)
    if len(layout.centers) == 1:
        return np.zeros(len(axes)) if layout.method == "taylor" else damping
    if damping is None:
        return axes.dirichlet
    if ((damping == 0) | (damping == 1))[axes.widths > 0].any():
        raise ValueError(
            'with several centres, envelope must be "dirichlet" or lie strictly between 0 and 1, '
            "so that it is a kernel"
        )
    return damping


def _spread(given: Floats, layout: Layout) -> Floats:
    if ((given < 0) | (given > 1)).any():
        raise ValueError(f"envelope must lie in [0, 1], but reaches {given.min()} to {given.max()}")
    if given.shape not in ((), (len(layout.axes),)):
        kind = "parameters" if layout.angles is None else 'rotations (axes="gates")'
        raise ValueError(
            f"envelope has shape {given.shape}; give one number, or one for each of the "
            f"{len(layout.axes)} {kind}"
        )
    return np.where(layout.axes.widths > 0, given, 0.0)


def automatic(design: Design, coefficients: Floats, floor: float) -> tuple[Floats, float]:
    """λ for each axis and an undamped constant, from the coefficients under the flat envelope.

    An envelope guesses that a missing coefficient c(w + (1 − cos)ⱼ) is −λⱼ·c(w). Both λⱼ and the
    part of the constant that follows this rule are found by least squares on the known ones.
    """
    axes = design.axes
    flat = np.zeros(len(axes)), 0.0
    # An envelope makes every coefficient nonzero, which a large sparse surrogate cannot afford.
    nonzero = int(np.count_nonzero(abs(coefficients) > floor))
    filled = len(design) if design.cones is None else Design(axes, design.order).least_points
    if design.order < 2 or filled > max(_CHEAP_TERMS, _MOST_FILL * nonzero):
        return flat
    scale = abs(coefficients[1:]).max(initial=0)
    if scale <= floor:
        return flat
    products, squares = design.grid.regression_sums(coefficients / scale, design.order - 1)
    moving = axes.widths > 0
    pulls = -np.bincount(axes.axis_of[1::2], products[1::2], len(axes))
    damping = np.zeros(len(axes))
    damping[moving] = np.where(squares > 1e-12, pulls[moving] / np.maximum(squares, 1e-12), 0)
    damping = np.clip(damping, 0, axes.dirichlet)
    damping[damping < 1e-9] = 0
    if not damping.any():
        return flat
    count = len(axes.axis_of)
    found = design.grid.locate((np.arange(count + 1), np.arange(count, dtype=np.int32)))
    share = axes.versine_share(damping)
    damped = -(share @ np.where(found < 0, 0, coefficients[found])) / (share @ share)
    # A weak envelope cannot pin the constant down, so it is held to the size of the function.
    reach = abs(coefficients[1:]).sum()
    return damping, float(coefficients[0] - np.clip(damped, -reach, reach))
