"""Two ways to estimate the error of surrogates that come in order of their size."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod

import numpy as np

from .._base.arrays import Floats, digest
from .._builders.base import Ascent, Builder
from .._model.model import Estimate, Model

_MARGINS = {16: 4.0, 64: 2.0, 256: 1.15}
"""With so many queries, how far below the tolerance an estimate must lie to be believed."""
_FIRST_CHECKS = 64
_MOST_QUERIES = 1024
_MANY_AXES = 300
"""From here on an error is the sum of many small ones, and a few queries tell its size."""
_COMPARED = 256


class Judge(ABC):
    reserved = 0.0
    """The queries to keep for checks."""

    def __init__(self, builder: Builder, ascent: Ascent, max_queries: float) -> None:
        self._builder, self._max_queries = builder, max_queries
        self._box, self.tolerance, self.errors = ascent.box, ascent.tolerance, ascent.errors
        self.best: Model | None = None
        self.least = np.inf

    @abstractmethod
    def accepts(self, model: Model, noise: float) -> bool:
        """Whether :attr:`best` is now known to meet the tolerance."""

    @abstractmethod
    def settles(self) -> bool:
        """The same, once no further surrogate can come."""

    def accepts_exact(self, model: Model) -> bool:
        """A model to which nothing can be added has only rounding error."""
        assert model.spec.norms is not None
        source = "every path" if model.is_exact else "higher orders"
        self._keep(model, np.finfo(float).eps * model.spec.norms, source, always=True)
        return bool(self.least <= self.tolerance)

    def _keep(self, model: Model, errors: Floats, source: str, always: bool = False) -> None:
        if always or self.best is None or errors.max() < self.least:
            self.best = dataclasses.replace(model, estimate=Estimate(errors, source))
            self.least = float(errors.max())


class ByQueries(Judge):
    """All surrogates are compared with the same queries, and more are made only in doubt."""

    def __init__(self, builder: Builder, ascent: Ascent, max_queries: float) -> None:
        super().__init__(builder, ascent, max_queries)
        self._points, self._weights = self._box.points(0, 0)
        self._values: list[Floats] = []
        self._variances: list[Floats] = []

    @property
    def spent(self) -> int:
        return len(self._points)

    @property
    def reserved(self) -> float:  # type: ignore[override]
        return max(self.spent, min(_FIRST_CHECKS, np.floor(self._max_queries / 2)))

    def _measure(self, model: Model, count: int) -> tuple[Floats, Floats]:
        """The error from at least ``count`` queries, and what their own noise may hide of it."""
        left = self._max_queries - self._builder.spent if self._builder.spent else np.inf
        if (count := int(min(count, self.spent + left))) > self.spent:
            points, weights = self._box.points(self.spent, count)
            values, errors = self._builder.check(self._box.center, points, digest(points))
            self._values.append(values)
            self._variances.append(
                np.zeros_like(values) if errors is None else np.nan_to_num(errors) ** 2
            )
            self._points = np.vstack([self._points, points])
            self._weights = np.append(self._weights, weights)
        if not self.spent:
            return np.full(len(model.outputs), np.inf), np.zeros(1)
        variances, weights = np.vstack(self._variances), self._weights / self._weights.sum()
        squares = weights @ (model.evaluate(self._points) - np.vstack(self._values)) ** 2
        # Reported errors can be upper bounds, so at most half of the square is put down to them.
        noise = np.minimum(weights @ variances, squares / 2)
        return np.sqrt(squares - noise), np.sqrt(noise * np.sqrt(8 / self.spent))

    def accepts(self, model: Model, noise: float) -> bool:
        fewest = (
            16 if len(model.spec.axes) > _MANY_AXES and len(self._box.center) > _MANY_AXES else 64
        )
        for count in (count for count in _MARGINS if count >= fewest):
            errors, hidden = self._measure(model, count)
            margin = min(
                [m for n, m in _MARGINS.items() if fewest <= n <= self.spent], default=30.0
            )
            is_good = bool(
                self.spent > 1 and (margin * np.hypot(errors, hidden)).max() <= self.tolerance
            )
            if is_good or errors.max() > self.tolerance * margin**0.5:
                break
        self.errors.append(float(errors.max()))
        self._keep(model, errors, "fresh queries", always=is_good)
        return is_good

    def settles(self) -> bool:
        if self.best is None or self.least > 1.2 * self.tolerance:
            return False
        errors, hidden = self._measure(self.best, _MOST_QUERIES)
        self._keep(self.best, errors, "fresh queries", always=True)
        return bool(
            self.spent >= max(_MARGINS) and np.hypot(errors, hidden).max() <= self.tolerance
        )


class ByOrders(Judge):
    """A surrogate is compared with the next two that differ from it.

    A zero at one order does not prove a zero at the next, so one that changes nothing says nothing.
    """

    def __init__(self, builder: Builder, ascent: Ascent, max_queries: float) -> None:
        super().__init__(builder, ascent, max_queries)
        self._points, weights = self._box.points(0, _COMPARED)
        self._weights = weights / weights.sum()
        self._last: list[tuple[Model, Floats]] = []
        self._converges = False

    def _distance(self, a: Floats, b: Floats) -> Floats:
        return np.sqrt(self._weights @ (a - b) ** 2)

    def accepts(self, model: Model, noise: float) -> bool:
        values = model.evaluate(self._points)
        if not self._last:
            self._keep(model, np.full(values.shape[1], np.inf), "higher orders")
        elif abs(values - self._last[-1][1]).max() <= 1e-15 * abs(values).max():
            return False
        self._last = [*self._last[-2:], (model, values)]
        if len(self._last) > 1:
            change = self._distance(self._last[-2][1], values)
            self.errors.append(float(change.max()))
            self._keep(model, change, "higher orders")
        if len(self._last) < 3:
            return False
        (first, before), ratio = self._last[0], self.errors[-1] / self.errors[-2]
        self._converges = ratio < 0.5
        # The changes that are still to come are taken to shrink as the last one did.
        errors = self._distance(before, values) + change * ratio / max(1 - ratio, 1e-9)
        if self._converges and 1.15 * errors.max() <= self.tolerance:
            self._keep(first, errors, "higher orders", always=True)
            return noise <= self.tolerance / 2
        return False

    def settles(self) -> bool:
        return self._converges and self.errors[-1] == self.least <= self.tolerance
