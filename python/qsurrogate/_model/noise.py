"""Carries the samples' standard errors through the fit, by running its steps transposed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._base.arrays import Floats, Ints
from .._grid.design import Design
from .build import LinearFit
from .series import Series
from .spec import GridSpec


def known(errors: Floats) -> Floats:
    if np.isnan(errors).any():
        raise ValueError(
            "the oracle sampled without reporting its standard errors, so std is not known; "
            'on Aer with a noise model, use the method "density_matrix"'
        )
    return errors


def standard_errors(
    spec: GridSpec, outputs: Sequence[Series], errors: Floats, query_of: Ints | None, theta: Floats
) -> Floats:
    """√(Σ weight²·error²) over the queries, for each row of ``theta`` and each observable."""
    result, variances = np.zeros((len(theta), len(outputs))), known(errors) ** 2
    positions = spec.to_axes(theta)
    if spec.owners is not None:
        # The oracle has widened the errors of cones that can be correlated in the same shots.
        for cone, row, runs, weights in _cone_weights(spec, positions):
            result[row, spec.owners[cone]] += _weighted(weights, variances[runs, cone])
        return np.sqrt(result)
    linear = LinearFit(spec, spec.design())
    for column, output in enumerate(outputs):
        sensitivity = _Sensitivity(linear, output.envelope, query_of)
        for row, position in enumerate(positions):
            result[row, column] = _weighted(sensitivity.at(position), variances[:, column])
    return np.sqrt(result)


def _weighted(weights: Floats, variances: Floats) -> float:
    """A query with no weight adds nothing, even if its error is infinite."""
    return float(weights**2 @ np.where(abs(weights) > 1e-14, variances, 0))


def mean_square_weights(
    linear: LinearFit, envelope: Floats, query_of: Ints | None, theta: Floats
) -> Floats:
    """How much each query's variance adds to the surrogate's, on average over ``theta``."""
    sensitivity = _Sensitivity(linear, envelope, query_of)
    return np.asarray(sum(sensitivity.at(p) ** 2 for p in linear.spec.to_axes(theta))) / len(theta)


def mean_square_run_weights(spec: GridSpec, variances: Floats, theta: Floats) -> Floats:
    """The same for the runs of a split fit, given the variance of one shot in each cone."""
    assert spec.split is not None
    total = np.zeros(len(spec.split.design))
    for cone, _, runs, weights in _cone_weights(spec, spec.to_axes(theta)):
        total[runs] += variances[cone] * weights**2
    return total / len(theta)


def _cone_weights(spec: GridSpec, positions: Floats) -> Iterator[tuple[int, int, Ints, Floats]]:
    """For each cone and position: the cone's runs, and the derivative of the value by each."""
    for cone, (axes, design, runs) in enumerate(spec.split or ()):
        flat, weights = np.zeros(len(axes)), np.empty(len(design))
        for row, t in enumerate((positions - spec.axis_centers[0])[:, axes]):
            _basis_values(spec, design, flat, t, weights)
            yield cone, row, runs, design.sweep(weights, design.to_coefficients, transpose=True)


class _Sensitivity:
    """The derivative of the surrogate's value by each query."""

    def __init__(self, linear: LinearFit, envelope: Floats, query_of: Ints | None) -> None:
        self._query_of = query_of
        self._spec, self._sampled, self._envelope = linear.spec, linear.design, envelope
        self._system = linear.gram(envelope) if self._spec.solves_gram else None
        self._design = linear.full if self._system or envelope.any() else linear.design
        same = self._design is self._sampled
        self._kept = slice(None) if same else linear.places

    def at(self, position: Floats) -> Floats:
        design = self._design
        weights = np.empty((len(self._spec.centers), len(design)))
        for row, center in zip(weights, self._spec.axis_centers, strict=True):
            _basis_values(self._spec, design, self._envelope, position - center, row)
            if self._envelope.any():
                design.sweep(row, design.to_envelope(self._envelope), transpose=True)
        if self._system is not None:
            for row in weights:
                design.sweep(row, design.to_coefficients, transpose=True)
            weights = self._system.solve(self._system.within_centers(weights))
            for row in weights:
                design.sweep(row, design.to_values, transpose=True)
        weights = np.ascontiguousarray(weights[:, self._kept])
        for row in weights:
            self._sampled.sweep(row, self._sampled.to_coefficients, transpose=True)
        if self._query_of is None:
            return weights[0]
        return np.asarray(np.bincount(self._query_of.ravel(), weights.ravel()), np.float64)


def _basis_values(spec: GridSpec, design: Design, envelope: Floats, t: Floats, out: Floats) -> None:
    """Writes what each coefficient is multiplied by at distance ``t`` from the centre."""
    axes = design.axes
    angles = axes.letter_frequencies * t[axes.axis_of]
    is_versine = np.arange(len(angles)) % 2
    if spec.method.is_power_series:
        powers = np.arange(1, spec.order + 1)
        signs = np.where((powers - 1) % 4 < 2, 1.0, -1.0)
        series = np.zeros((len(angles), spec.order + 1))
        series[:, 1:] = signs * np.cumprod(angles[:, None] / powers, axis=1)
        series[:, 1:] *= powers % 2 != is_versine[:, None]
        design.grid.products(series[design.basis_letters].ravel(), spec.order + 1, out)
        return
    letters = np.where(is_versine, 1 - np.cos(angles), np.sin(angles))
    envelopes = 1 - np.bincount(axes.axis_of, axes.versine_share(envelope) * letters, len(axes))
    tiny = np.finfo(np.float64).eps
    envelopes = np.where(abs(envelopes) < tiny, tiny, envelopes)
    design.grid.products(letters / envelopes[axes.axis_of], 1, out)
    out *= envelopes.prod()
