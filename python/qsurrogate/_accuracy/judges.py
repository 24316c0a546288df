"""Two ways to estimate the error of surrogates that come in order of their size."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._base.arrays import Floats
from .._builders.box import Box
from .._model.model import Estimate, Model
from .._oracles.base import Samples

_MARGINS = {16: 4.0, 64: 2.0, 256: 1.15}
"""With so many queries, how far below the tolerance an estimate must lie to be believed."""
_MOST_QUERIES = 1024
_MANY_AXES = 300
"""From here on an error is the sum of many small ones, and a few queries tell its size."""
_COMPARED = 256


class Judge(ABC):
    def __init__(self, box: Box, tolerance: float) -> None:
        self._box, self.tolerance = box, tolerance
        self.errors: list[float] = []
        """The largest error of each surrogate so far, as far as it is known."""
        self.best: Model | None = None
        self.least = np.inf

    @abstractmethod
    def accepts(self, model: Model) -> bool:
        """Whether :attr:`best` is now known to meet the tolerance."""

    @abstractmethod
    def settles(self) -> bool:
        """The same, once no further surrogate can come."""

    def accepts_exact(self, model: Model) -> bool:
        """Paths of which none was dropped have only rounding error."""
        assert model.spec.norms is not None
        self._keep(model, np.finfo(float).eps * model.spec.norms, "every path", always=True)
        return bool(self.least <= self.tolerance)

    def _keep(self, model: Model, errors: Floats, source: str, always: bool = False) -> None:
        if always or self.best is None or errors.max() < self.least:
            self.best = dataclasses.replace(model, estimate=Estimate(errors, source))
            self.least = float(errors.max())


class ByQueries(Judge):
    """All surrogates are compared with the same queries, and more are made only in doubt."""

    def __init__(
        self, box: Box, tolerance: float, ask: Callable[[Floats], Samples], most: float = np.inf
    ) -> None:
        super().__init__(box, tolerance)
        self._ask, self.most = ask, most
        self._points, self._weights = box.points(0, 0)
        self._values: list[Floats] = []
        self._variances: list[Floats] = []

    @property
    def spent(self) -> int:
        return len(self._points)

    def _measure(self, model: Model, count: int) -> tuple[Floats, Floats]:
        """The error from at least ``count`` queries, and what their own noise may hide of it."""
        if (count := int(min(count, self.most))) > self.spent:
            points, weights = self._box.points(self.spent, count)
            values, errors = self._ask(points)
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

    def accepts(self, model: Model) -> bool:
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

    def __init__(self, box: Box, tolerance: float) -> None:
        super().__init__(box, tolerance)
        self._points, weights = box.points(0, _COMPARED)
        self._weights = weights / weights.sum()
        self._last: list[tuple[Model, Floats]] = []
        self._converges = False

    def _distance(self, a: Floats, b: Floats) -> Floats:
        return np.sqrt(self._weights @ (a - b) ** 2)

    def accepts(self, model: Model) -> bool:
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
            return True
        return False

    def settles(self) -> bool:
        return self._converges and self.errors[-1] == self.least <= self.tolerance

    def accepts_complete(self, model: Model) -> bool:
        """A grid that has every support gives the function itself."""
        errors = np.finfo(float).eps * abs(model.evaluate(self._points)).max(axis=0)
        self._keep(model, errors, "higher orders", always=True)
        return bool(self.least <= self.tolerance)


def diverges(errors: list[float]) -> bool:
    """Whether the last steps brought next to nothing."""
    return len(errors) > 3 and min(errors[-3:]) > 0.3 * min(errors[:-3])
