"""The error of a surrogate from true values at points that it was not fitted to."""

from __future__ import annotations

import numpy as np

from .._base.arrays import Floats, digest
from .._builders.base import Ascent, Builder, Built
from .._model.model import Model
from .._oracles.base import Samples
from .judges import Judge

_MARGINS = {16: 4.0, 64: 2.0, 256: 1.15}
"""With so many queries, how far below the tolerance an estimate must lie to be believed."""
_FIRST_CHECKS = 64
_MOST_QUERIES = 1024
_MANY_AXES = 300
"""From here on an error is usually the sum of many small ones, and a few queries tell its size."""
_ENOUGH_POINTS = 4.0
"""If fewer points than this make up the measured error, larger ones are likely to lie unseen."""


class ByQueries(Judge):
    """All surrogates are compared with the same queries, and more are made only in doubt."""

    _source = "fresh queries"

    def __init__(self, ascent: Ascent, builder: Builder, max_queries: float) -> None:
        super().__init__(ascent)
        self._builder, self._max_queries = builder, max_queries
        self._box = builder.box_to_check(ascent.box)
        self._points, self._weights = self._box.points(0, 0)
        self._values: list[Floats] = []
        self._variances: list[Floats] = []

    @property
    def reserved(self) -> float:
        return max(len(self._points), min(_FIRST_CHECKS, np.floor(self._max_queries / 2)))

    def _ask(self, start: int, stop: int) -> tuple[Floats, Floats, Samples] | None:
        """Those points of the box with their weights and values, as far as queries are left."""
        if self._builder.spent:
            stop = int(min(stop, start + self._max_queries - self._builder.spent))
        if stop <= start:
            return None
        points, weights = self._box.points(start, stop)
        return points, weights, self._builder.check(self._box.center, points, digest(points))

    def _measure(self, model: Model, count: int) -> tuple[Floats, Floats]:
        """The error from at least ``count`` queries, and how large it may be for all they show."""
        if (asked := self._ask(len(self._points), count)) is not None:
            points, weights, (values, errors) = asked
            self._values.append(values)
            self._variances.append(0 * values if errors is None else np.nan_to_num(errors) ** 2)
            self._points = np.vstack([self._points, points])
            self._weights = np.append(self._weights, weights)
        if not len(self._points):
            return np.full(model.spec.num_outputs, np.inf), np.full(1, np.inf)
        variances, weights = np.vstack(self._variances), self._weights / self._weights.sum()
        parts = weights[:, None] * (model.evaluate(self._points) - np.vstack(self._values)) ** 2
        squares = parts.sum(axis=0)
        # Reported errors can be upper bounds, so at most half of the square is put down to them.
        noise = np.minimum(weights @ variances, squares / 2)
        errors, hidden = np.sqrt(squares - noise), np.sqrt(noise * np.sqrt(8 / len(weights)))
        concentration = ((parts / np.maximum(squares, 1e-300)) ** 2).sum(axis=0)
        return errors, np.hypot(errors, hidden) * np.maximum(1, _ENOUGH_POINTS * concentration) ** 2

    def accepts(self, built: Built) -> bool:
        model = built.model
        fewest = 16 if min(model.spec.num_axes, len(self._box.center)) > _MANY_AXES else 64
        for count in (count for count in _MARGINS if count >= fewest):
            (errors, largest), spent = self._measure(model, count), len(self._points)
            margin = min([m for n, m in _MARGINS.items() if fewest <= n <= spent], default=30.0)
            is_good = bool(spent > 1 and margin * largest.max() <= self._tolerance)
            if is_good or errors.max() > self._tolerance * margin**0.5:
                break
        self._errors.append(float(errors.max()))
        if is_good or self.best is None or errors.max() < self.least:
            self._keep(model, errors, self._source)
        return is_good

    def settles(self) -> bool:
        if self.best is None or self.least > 1.2 * self._tolerance:
            return False
        errors, largest = self._measure(self.best, _MOST_QUERIES)
        self._keep(self.best, errors, self._source)
        return bool(len(self._points) >= max(_MARGINS) and largest.max() <= self._tolerance)


class ByPaths(ByQueries):
    """Where no oracle can leave the grid, a finer surrogate from paths stands in for one."""

    _source = "comparison with paths"

    def __init__(self, ascent: Ascent, builder: Builder, reference: Model) -> None:
        super().__init__(ascent, builder, np.inf)
        assert reference.estimate is not None
        self._reference, self._own_errors = reference, reference.estimate.errors

    @property
    def reserved(self) -> float:
        return 0

    def _ask(self, start: int, stop: int) -> tuple[Floats, Floats, Samples] | None:
        if start:
            return None
        points, weights = self._box.points(0, _MOST_QUERIES)
        return points, weights, Samples(self._reference.evaluate(points), None)

    def _measure(self, model: Model, count: int) -> tuple[Floats, Floats]:
        errors, largest = super()._measure(model, count)
        return errors + self._own_errors, largest + self._own_errors
