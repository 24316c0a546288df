"""Carries the samples' standard errors through the fit, by running its steps transposed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._grid.design import Design
from .build import LinearFit
from .model import Model
from .spec import Spec


def standard_errors(model: Model, theta: Floats) -> Floats:
    """√(Σ weight²·error²) over the queries, for each row of ``theta`` and each observable."""
    result = np.zeros((len(theta), len(model.outputs)))
    if model.errors is None:
        return result
    if np.isnan(model.errors).any():
        raise ValueError(
            "the oracle sampled without reporting its standard errors, so std is not known; "
            'on Aer with a noise model, use the method "density_matrix"'
        )
    spec = model.spec
    linear = LinearFit(spec, spec.design())
    positions = spec.to_axes(theta)
    for column, output in enumerate(model.series):
        sensitivity = _Sensitivity(linear, output.envelope)
        for row, position in enumerate(positions):
            weights: Any = sensitivity.at(position).ravel()
            if model.query_of is not None:
                weights = np.bincount(model.query_of.ravel(), weights, model.num_queries)
            result[row, column] = np.linalg.norm(weights * model.errors[:, column])
    return result


class _Sensitivity:
    """The derivative of the surrogate's value by each sample."""

    def __init__(self, linear: LinearFit, envelope: Floats) -> None:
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
        return weights


def _basis_values(spec: Spec, design: Design, envelope: Floats, t: Floats, out: Floats) -> None:
    """Writes what each coefficient is multiplied by at distance ``t`` from the centre."""
    axes = spec.axes
    angles = axes.letter_frequencies * t[axes.axis_of]
    is_versine = np.arange(len(angles)) % 2
    if spec.method == "taylor":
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
