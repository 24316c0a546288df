"""Values and derivatives of one observable's surrogate, by the user's parameters."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, diags_array

from .._base.arrays import Floats, as_csr
from .._base.checks import finite_array, fits_memory
from .fitted import Layout, Output

_ANGLES_AT_ONCE = 1 << 21


def on_axes(output: Output, positions: Floats, derivative: int) -> Floats:
    """Derivative 0, 1 or 2 by the axes, at each row of ``positions``."""
    count, width = positions.shape
    shape = (count, width, width)[: derivative + 1]
    if derivative:
        fits_memory(
            8 * count * width**derivative,
            f"a result of shape {shape}",
            "pass fewer points at a time, or ask for a sparse Hessian",
        )
    total = np.empty(shape)
    output.models[0].evaluate(positions, derivative, total)
    for model in output.models[1:]:
        part = np.empty(shape)
        model.evaluate(positions, derivative, part)
        total += part
    if output.offset and not derivative:
        total += output.offset
    return total


def dense(layout: Layout, output: Output, theta: Floats, derivative: int) -> Floats:
    """Derivative 0, 1 or 2 at each row of ``theta``."""
    angles = layout.angles
    if angles is None:
        return on_axes(output, theta, derivative)
    finite_array(theta, "theta")
    result = np.empty((len(theta), *[theta.shape[1]] * derivative))
    if derivative == 2:
        for point, hessian in zip(theta, result, strict=True):
            hessian[...] = sparse_hessian(layout, output, point).toarray()
        return result
    step = max(64, _ANGLES_AT_ONCE // max(1, len(angles)))
    for start in range(0, len(theta), step):
        rows = theta[start : start + step]
        part = on_axes(output, angles(rows), derivative)
        result[start : start + step] = angles.pull_gradients(rows, part) if derivative else part
    return result


def sparse_hessian(layout: Layout, output: Output, point: Floats) -> csr_array:
    position = layout.to_axes(point[None])
    if output.damping.any():
        hessian = on_axes(output, position, 2)[0]
    else:
        diagonal, pattern, values = output.models[0].sparse_hessian(position[0])
        upper = as_csr(pattern, len(diagonal), values)
        hessian = (
            upper + upper.T + diags_array(diagonal, shape=upper.shape) if len(diagonal) else upper
        )
    if layout.angles is None:
        return csr_array(hessian)
    return layout.angles.pull_hessian(point, on_axes(output, position, 1)[0], hessian)
