"""From samples to a surrogate's models."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import _core
from .._base.arrays import Floats, Ints
from .._base.checks import free_memory
from .._grid.design import Design
from .._grid.gram import GramSystem, factor_memory
from . import envelope as _envelope
from .fitted import Layout, Output

_ROUNDING = 16 * np.finfo(np.float64).eps
"""Coefficients below this share of the largest sample are rounding error, and are dropped."""
_HIGHEST_DAMPED_ORDER = 16


class Builder:
    """The linear steps of a fit. Arrays have a row for each centre."""

    def __init__(self, layout: Layout, design: Design) -> None:
        self.layout, self.design = layout, design
        self._gram: tuple[bytes, GramSystem] | None = None

    @cached_property
    def full(self) -> Design:
        return self.design.unpruned()

    @cached_property
    def places(self) -> Ints:
        """Where each sampled point lies in the full design."""
        return self.design.indices_in(self.full)

    def extra_memory(self, damping: Floats | None) -> int:
        """Bytes beyond those of the sampled grid. Refuses now what would fail after sampling."""
        if not (self.layout.solves_gram or (damping is not None and self.effective(damping).any())):
            return 0
        full = self.full
        if full.order > _HIGHEST_DAMPED_ORDER:
            raise ValueError(
                f'above order {_HIGHEST_DAMPED_ORDER}, use envelope="flat", one centre and no ridge'
            )
        spread = 0 if full is self.design else full.memory(full.least_points, 1)
        return spread + (factor_memory(full) if self.layout.solves_gram else 0)

    def gram(self, damping: Floats | None) -> GramSystem:
        """One centre is smoothed with the paper's kernel, whatever envelope it gets afterwards."""
        layout = self.layout
        if damping is None or len(layout.centers) == 1:
            damping = layout.axes.dirichlet
        if self._gram is None or self._gram[0] != damping.tobytes():
            system = GramSystem(self.full, layout.axis_centers, damping, layout.ridge)
            self._gram = damping.tobytes(), system
        return self._gram[1]

    def effective(self, damping: Floats) -> Floats:
        """With every axis free to move, all envelopes agree, and the flat one is fastest."""
        complete = self.design.order >= np.count_nonzero(self.layout.axes.widths)
        return np.zeros_like(damping) if complete and len(self.layout.centers) == 1 else damping

    def spread(self, coefficients: Floats) -> Floats:
        """Coefficients of the pruned design, with zeros for the rest of the full one."""
        if self.full is self.design:
            return coefficients
        spread = np.zeros((len(coefficients), len(self.full)))
        spread[:, self.places] = coefficients
        return spread

    def output(self, values: Floats, damping: Floats | None) -> Output:
        """The surrogate of one observable. Overwrites ``values``."""
        design, offset = self.design, 0.0
        floor = _ROUNDING * max(values.max(), -values.min())
        for row in values:
            design.sweep(row, design.to_coefficients)
        if self.layout.solves_gram:
            values, design = self.spread(values), self.full
            for row in values:
                design.sweep(row, design.to_values)
            system = self.gram(damping)
            values = system.within_centers(system.solve(values))
            for row in values:
                design.sweep(row, design.to_coefficients)
        if not np.isfinite(values).all():
            raise ValueError("the values are so large that the fit overflows; rescale them")
        if damping is None:
            damping, offset = _envelope.automatic(design, values[0], floor)
        damping = self.effective(damping)
        if not damping.any():
            offset = 0.0
        else:
            values[0, 0] -= offset
            if design is not self.full:
                values, design = self.spread(values), self.full
            for row in values:
                design.sweep(row, design.to_envelope(damping))
        models = [self._model(design, *pair, damping, floor) for pair in enumerate(values)]
        return Output(tuple(models), damping, offset)

    def _model(
        self, design: Design, center: int, coefficients: Floats, damping: Floats, floor: float
    ) -> _core.Model:
        layout = self.layout
        terms = design.terms(coefficients, floor)
        if layout.method == "taylor":
            limit = free_memory() // (80 + 12 * design.order)
            terms = _core.taylor_terms(layout.axes.spectra, *terms, layout.order, limit)
        return layout.model(center, damping, *terms)

    def samples(self, output: Output, center: int) -> Floats:
        """The values of one centre's trigonometric model on the full grid."""
        words, coefficients = output.models[center].terms()
        values = np.zeros(len(self.full))
        values[self.full.grid.locate(words)] = coefficients
        self.full.sweep(values, self.full.to_envelope(-output.damping))
        return self.full.sweep(values, self.full.to_values) + output.offset
