"""The error of a model from true values at points that it was not fitted to."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._base.arrays import Floats
from .._model.model import Model
from .._oracles.base import Samples
from .goal import Goal, Verdict, stated_error, with_estimate

_MARGINS = {16: 4.0, 64: 2.0, 256: 1.15}
"""With so many queries, how far below the tolerance an estimate must lie to be believed."""
_MOST_QUERIES = 1024
_MANY_AXES = 300
"""From here on an error is usually the sum of many small ones, and a few queries tell its size."""
_ENOUGH_POINTS = 4.0
"""If fewer points than this make up the measured error, larger ones are likely to lie unseen."""


def fewest_checks(model: Model) -> int:
    return 16 if min(model.spec.num_axes, len(model.spec.names)) > _MANY_AXES else 64


def mean_squares(differences: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted mean square of each column, and a factor on its root for what may be unseen."""
    parts = (weights / weights.sum())[:, None] * differences**2
    squares = parts.sum(axis=0)
    concentration = ((parts / np.maximum(squares, 1e-300)) ** 2).sum(axis=0)
    return squares, np.maximum(1, _ENOUGH_POINTS * concentration) ** 2


class ByQueries:
    """All models are compared with the same queries, and more are made only in doubt."""

    _source = "fresh queries"

    def __init__(
        self,
        goal: Goal,
        check: Callable[[Floats], Samples],
        affordable: Callable[[], float],
        own_errors: Floats | float = 0.0,
    ) -> None:
        """``check`` gives values to within ``own_errors``, and ``affordable`` how many it may."""
        self._own_errors = own_errors
        self._goal, self._check, self._affordable = goal, check, affordable
        self.points, self._weights = goal.box.points(0, 0)
        self._values: list[Floats] = []
        self._variances: list[Floats] = []
        self._best: Model | None = None
        self.errors: list[float] = []
        """The largest error of each model so far."""

    @property
    def diverges(self) -> bool:
        """Whether the last models brought next to nothing."""
        return len(self.errors) > 3 and min(self.errors[-3:]) > 0.3 * min(self.errors[:-3])

    def _ask(self, count: int) -> None:
        start = len(self.points)
        if (stop := int(min(count, start + self._affordable()))) > start:
            points, weights = self._goal.box.points(start, stop)
            values, errors = self._check(points)
            self._values.append(values)
            self._variances.append(0 * values if errors is None else np.nan_to_num(errors) ** 2)
            self.points = np.vstack([self.points, points])
            self._weights = np.append(self._weights, weights)

    def _measure(self, model: Model, count: int) -> tuple[Floats, Floats]:
        """The error from at least ``count`` queries, and how large it may be for all they show."""
        self._ask(count)
        if not len(self.points):
            return np.full(model.spec.num_outputs, np.inf), np.full(1, np.inf)
        weights = self._weights / self._weights.sum()
        squares, unseen = mean_squares(
            model.evaluate(self.points) - np.vstack(self._values), weights
        )
        # Reported errors can be upper bounds, so at most half of the square is put down to them.
        noise = np.minimum(weights @ np.vstack(self._variances), squares / 2)
        errors, hidden = np.sqrt(squares - noise), np.sqrt(noise * np.sqrt(8 / len(weights)))
        return errors + self._own_errors, np.hypot(errors, hidden) * unseen + self._own_errors

    def judge(self, model: Model) -> Verdict:
        """Looks at one more model, and returns the best so far."""
        fewest, tolerance = fewest_checks(model), self._goal.tolerance
        for count in (count for count in _MARGINS if count >= fewest):
            (errors, largest), spent = self._measure(model, count), len(self.points)
            margin = min([m for n, m in _MARGINS.items() if fewest <= n <= spent], default=30.0)
            is_good = bool(spent > 1 and margin * largest.max() <= tolerance)
            if is_good or errors.max() > tolerance * margin**0.5:
                break
        self.errors.append(float(errors.max()))
        if is_good or self._best is None or errors.max() < stated_error(self._best):
            self._best = with_estimate(model, errors, self._source)
        return Verdict(self._best, is_good)

    def settle(self) -> Verdict | None:
        """A closer look at the best model, if it is near the tolerance and no other can come."""
        if self._best is None or stated_error(self._best) > 1.2 * self._goal.tolerance:
            return None
        errors, largest = self._measure(self._best, _MOST_QUERIES)
        is_good = len(self.points) >= max(_MARGINS) and largest.max() <= self._goal.tolerance
        return Verdict(with_estimate(self._best, errors, self._source), bool(is_good))


class ByPaths(ByQueries):
    """Where no oracle can leave the grid, a finer surrogate from paths stands in for one."""

    _source = "comparison with paths"

    def __init__(self, goal: Goal, reference: Model) -> None:
        assert reference.estimate is not None
        errors = reference.estimate.errors
        super().__init__(
            goal, lambda x: Samples(reference.evaluate(x), None), lambda: np.inf, errors
        )

    def _measure(self, model: Model, count: int) -> tuple[Floats, Floats]:
        return super()._measure(model, _MOST_QUERIES)
