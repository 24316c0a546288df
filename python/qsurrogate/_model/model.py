"""All that a surrogate holds, with its values and derivatives by the user's parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._base.aliases import Values
from .._base.arrays import Floats, Ints
from .._base.checks import finite_array
from .._base.memory import fits_memory
from .paths import Paths
from .series import Series
from .spec import Spec

_ANGLES_AT_ONCE = 1 << 21

SOURCES = ("fresh queries", "every path", "higher orders", "dropped paths", "comparison with paths")
"""The first three are those of format version 2. Only its files have "higher orders"."""


class Estimate(NamedTuple):
    errors: Floats
    """The RMS error of each observable in the box that the fit was for."""
    source: str


@dataclass(frozen=True, eq=False)
class Model:
    spec: Spec
    outputs: tuple[Series | Paths, ...]
    """One for each observable."""
    num_queries: int = 0
    errors: Floats | None = None
    """The standard error of each query and observable: None if exact, NaN if not known."""
    query_of: Ints | None = None
    """With noise and several centres, the query behind each centre's points."""
    estimate: Estimate | None = None

    @property
    def series(self) -> list[Series]:
        """The outputs of a fit to samples."""
        return [output for output in self.outputs if isinstance(output, Series)]

    @property
    def paths(self) -> list[Paths]:
        """The outputs of a fit by paths."""
        return [output for output in self.outputs if isinstance(output, Paths)]

    @property
    def is_exact(self) -> bool:
        return all(output.is_exact for output in self.outputs)

    @property
    def num_terms(self) -> int:
        return sum(output.num_terms for output in self.outputs)

    def evaluate(self, theta: Floats, derivative: int = 0) -> Floats:
        """Derivative 0, 1 or 2, with an axis for the rows of ``theta`` and one for observables."""
        parts = [self._evaluate(output, theta, derivative) for output in self.outputs]
        return parts[0][:, None] if len(parts) == 1 else np.stack(parts, axis=1)

    def with_gradients(self, theta: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
        """The values and the gradients, both with an axis for the observable.

        With a row of ``weights`` for each point, the gradients are added up in place of that axis.
        """
        spec, count = self.spec, len(self.outputs)
        shape = (len(theta), count if weights is None else 1, theta.shape[1])
        fits_memory(8 * math.prod(shape), f"a result of shape {shape}", "pass fewer points")
        if count == 1 and weights is None and spec.angles is None:
            values, gradients = self.outputs[0].with_gradients(theta)
            return values[:, None], gradients[:, None]
        values, gradients = np.empty((len(theta), count)), np.zeros(shape)
        step = max(64, _ANGLES_AT_ONCE // max(1, len(spec.axes)))
        for rows in (slice(start, start + step) for start in range(0, len(theta), step)):
            points, angles = theta[rows], spec.angles
            positions = points if angles is None else angles(finite_array(points, "theta"))
            for column, output in enumerate(self.outputs):
                values[rows, column], slopes = output.with_gradients(positions)
                slopes = slopes if angles is None else angles.pull_gradients(points, slopes)
                if weights is None:
                    gradients[rows, column] = slopes
                else:
                    gradients[rows, 0] += weights[rows, column, None] * slopes
        return values, gradients

    def sparse_hessians(self, point: Floats) -> list[csr_array]:
        return [self._sparse_hessian(output, point) for output in self.outputs]

    def by_observable(self, values: Floats, shape: tuple[int, ...] = ()) -> Values:
        """Shapes an array with a last axis for the observable as users get it."""
        values = values.reshape(*shape, len(self.outputs))
        return values if self.spec.listed else values[..., 0][()]

    def _evaluate(self, output: Series | Paths, theta: Floats, derivative: int) -> Floats:
        angles = self.spec.angles
        if angles is None:
            return _on_axes(output, theta, derivative)
        finite_array(theta, "theta")
        result = np.empty((len(theta), *[theta.shape[1]] * derivative))
        if derivative == 2:
            for point, hessian in zip(theta, result, strict=True):
                hessian[...] = self._sparse_hessian(output, point).toarray()
            return result
        step = max(64, _ANGLES_AT_ONCE // max(1, len(angles)))
        for start in range(0, len(theta), step):
            rows = theta[start : start + step]
            part = _on_axes(output, angles(rows), derivative)
            result[start : start + step] = angles.pull_gradients(rows, part) if derivative else part
        return result

    def _sparse_hessian(self, output: Series | Paths, point: Floats) -> csr_array:
        position = self.spec.to_axes(point[None])
        hessian = output.sparse_hessian(position[0])
        if hessian is None:
            hessian = _on_axes(output, position, 2)[0]
        if self.spec.angles is None:
            return csr_array(hessian)
        return self.spec.angles.pull_hessian(point, _on_axes(output, position, 1)[0], hessian)


def _on_axes(output: Series | Paths, positions: Floats, derivative: int) -> Floats:
    count, width = positions.shape
    shape = (count, width, width)[: derivative + 1]
    if derivative:
        fits_memory(
            8 * count * width**derivative,
            f"a result of shape {shape}",
            "pass fewer points at a time, or ask for a sparse Hessian",
        )
    result = np.empty(shape)
    output.evaluate(positions, derivative, result)
    return result
