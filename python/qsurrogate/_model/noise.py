"""Carries the samples' standard errors through the fit, by running its steps transposed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._grid.design import Design
from .build import Builder
from .fitted import Fitted, Layout


def standard_errors(fitted: Fitted, theta: Floats) -> Floats:
    """√(Σ weight²·error²) over the queries, for each row of ``theta`` and each observable."""
    result = np.zeros((len(theta), len(fitted.outputs)))
    if fitted.errors is None:
        return result
    if np.isnan(fitted.errors).any():
        raise ValueError(
            "the oracle sampled without reporting its standard errors, so std is not known; "
            'on Aer with a noise model, use the method "density_matrix"'
        )
    layout = fitted.layout
    builder = Builder(layout, layout.design())
    positions = layout.to_axes(theta)
    for column, output in enumerate(fitted.outputs):
        sensitivity = _Sensitivity(builder, output.damping)
        for row, position in enumerate(positions):
            weights: Any = sensitivity.at(position).ravel()
            if fitted.query_of is not None:
                weights = np.bincount(fitted.query_of.ravel(), weights, fitted.num_queries)
            result[row, column] = np.linalg.norm(weights * fitted.errors[:, column])
    return result


class _Sensitivity:
    """The derivative of the surrogate's value by each sample."""

    def __init__(self, builder: Builder, damping: Floats) -> None:
        self._layout, self._sampled, self._damping = builder.layout, builder.design, damping
        self._system = builder.gram(damping) if self._layout.solves_gram else None
        self._design = builder.full if self._system or damping.any() else builder.design
        same = self._design is self._sampled
        self._kept = slice(None) if same else builder.places

    def at(self, position: Floats) -> Floats:
        design = self._design
        weights = np.empty((len(self._layout.centers), len(design)))
        for row, center in zip(weights, self._layout.axis_centers, strict=True):
            _basis_values(self._layout, design, self._damping, position - center, row)
            if self._damping.any():
                design.sweep(row, design.to_envelope(self._damping), transpose=True)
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


def _basis_values(layout: Layout, design: Design, damping: Floats, t: Floats, out: Floats) -> None:
    """Writes what each coefficient is multiplied by at distance ``t`` from the centre."""
    axes = layout.axes
    angles = axes.letter_frequencies * t[axes.axis_of]
    is_versine = np.arange(len(angles)) % 2
    if layout.method == "taylor":
        powers = np.arange(1, layout.order + 1)
        signs = np.where((powers - 1) % 4 < 2, 1.0, -1.0)
        series = np.zeros((len(angles), layout.order + 1))
        series[:, 1:] = signs * np.cumprod(angles[:, None] / powers, axis=1)
        series[:, 1:] *= powers % 2 != is_versine[:, None]
        design.grid.products(series[design.basis_letters].ravel(), layout.order + 1, out)
        return
    letters = np.where(is_versine, 1 - np.cos(angles), np.sin(angles))
    envelopes = 1 - np.bincount(axes.axis_of, axes.versine_share(damping) * letters, len(axes))
    tiny = np.finfo(np.float64).eps
    envelopes = np.where(abs(envelopes) < tiny, tiny, envelopes)
    design.grid.products(letters / envelopes[axes.axis_of], 1, out)
    out *= envelopes.prod()
