"""The error of paths that are cut by size, from the paths that were dropped.

Their total size D does not fall while anything large is left out, so builds that merely agree
cannot pass. The error is a multiple of D that depends on the circuit, and it grows as D falls.
So the changes between builds can raise the estimate, but never lower it below a multiple of D.
"""

from __future__ import annotations

import numpy as np

from .._base.arrays import Floats
from .._builders.base import Ascent, Builder, Built, Dropped
from .._model.model import Model
from .judges import Judge, rounding_errors, with_estimate

_POINTS = 32
_CAUTIOUS_FACTOR = 30.0
"""The least multiple of D until two changes have been seen."""
_LEAST_FACTOR = 3.0
_SHARE_OF_LARGEST = 0.5
"""The damping is a guess, and one large branch can count in full."""
_MARGIN = 1.5
_LEAST_FALL, _MOST_FALL = 1.8, 30.0
"""Builds are compared if D fell by a factor in this range between them."""
_STEADY_CHANGES, _STEADY_SPREAD = 4, 3.0
"""The error is taken to fall as D once so many changes agree on that within this factor."""
_STEADY_FALL = 4.0
"""Unless D just fell by more than this, as it does where a small circuit runs out of paths."""
_WIDE_FACTOR = 4.0
"""In a wide box a few probes can miss the places where a path is large."""


def judge_alone(built: Built) -> Model:
    """The model with the estimate that a single build allows. In a wide box there is none."""
    assert built.dropped is not None
    if built.model.is_exact:
        return with_estimate(built.model, rounding_errors(built.model), "every path")
    if built.dropped.is_wide:
        return built.model
    errors = _cautious_factors(built.dropped) * built.dropped.total
    return with_estimate(built.model, _with_floor(built, errors), "dropped paths")


def _cautious_factors(dropped: Dropped) -> Floats:
    """D adds the terms' errors as if their signs were random, but like terms err alike."""
    return np.maximum(_CAUTIOUS_FACTOR, _LEAST_FACTOR * dropped.coherence)


def _with_floor(built: Built, errors: Floats) -> Floats:
    assert built.dropped is not None
    errors = np.maximum(errors, _SHARE_OF_LARGEST * built.dropped.largest)
    return errors * (_WIDE_FACTOR if built.dropped.is_wide else 1) + rounding_errors(built.model)


class ByDropped(Judge):
    """The finest build is always the best."""

    def __init__(self, ascent: Ascent, builder: Builder) -> None:
        super().__init__(ascent)
        self._points, weights = builder.box_to_check(ascent.box).points(0, _POINTS)
        self._weights = weights / weights.sum()
        self._seen: list[tuple[Floats, Floats]] = []
        """D and the values of each build."""

    def _error(self, column: int, cautious_factor: float) -> float:
        *earlier, (total, values) = ((d[column], v[:, column]) for d, v in self._seen)
        changes = [
            (before, np.sqrt(self._weights @ (values - old) ** 2))
            for before, old in earlier
            if before > _LEAST_FALL * total
        ]
        # What is left if the error falls as D, and if it falls as the root of D.
        rests = [change * total / (before - total) for before, change in changes[-_STEADY_CHANGES:]]
        is_steady = len(rests) == _STEADY_CHANGES and max(rests) < _STEADY_SPREAD * min(rests)
        if not (is_steady and earlier[-1][0] < _STEADY_FALL * total):
            near = [pair for pair in changes if pair[0] < _MOST_FALL * total] or changes[-1:]
            rests = rests[-3:] + [change * np.sqrt(total / before) for before, change in near]
        has_moved = len({change for _, change in changes if change > 0}) > 1
        factor = _LEAST_FACTOR if has_moved else cautious_factor
        return float(max(factor * total, _MARGIN * max(rests, default=0)))

    def accepts(self, built: Built) -> bool:
        assert built.dropped is not None
        self._seen.append((built.dropped.total, built.model.evaluate(self._points)))
        errors = np.array(
            [self._error(*pair) for pair in enumerate(_cautious_factors(built.dropped))]
        )
        self._keep(built.model, _with_floor(built, errors), "dropped paths")
        self._errors.append(self.least)
        return self.least <= self._tolerance
