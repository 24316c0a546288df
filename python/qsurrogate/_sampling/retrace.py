"""Lets a resumed search take the very points of its earlier run, on any machine.

Another machine rounds a step differently, and samples are filed under a hash of their centre. So
the checkpoint keeps each point of a search, and a rerun with the same options moves to those.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator

import numpy as np

from .._base.arrays import Floats, digest
from .checkpoint import Checkpoint

_MOST_GUESSES = 40_000


class Retracer:
    """``name`` stands for the options that decide the steps."""

    def __init__(self, checkpoint: Checkpoint, name: str) -> None:
        self._checkpoint, self._keys = checkpoint, (f"{name} {i}" for i in itertools.count())
        self._must_guess = not checkpoint.has_note("% 0")
        """Whether the file may hold a search of an earlier release, which kept no points."""

    def __call__(self, point: Floats, purpose: str | int) -> Floats:
        key = next(self._keys)
        if (text := self._checkpoint.note(key)) is not None:
            stored = np.frombuffer(bytes.fromhex(text), "<f8").astype(np.float64)
            if stored.shape != point.shape or not np.isfinite(stored).all():
                raise ValueError(f"checkpoint {self._checkpoint.path} has a damaged step")
            return stored
        point = self._guess(point, purpose)
        self._checkpoint.set_note(key, point.astype("<f8").tobytes().hex())
        return point

    def _guess(self, point: Floats, purpose: str | int) -> Floats:
        """The neighbour of ``point`` that has samples in the file, or else the point itself."""
        unread = self._checkpoint.unread_labels() if self._must_guess else set()
        for guess in itertools.islice(_neighbours(point), _MOST_GUESSES if unread else 0):
            if digest(guess, purpose) in unread:
                return guess
        self._must_guess = False
        if unread:
            warnings.warn(
                f"checkpoint {self._checkpoint.path} has samples that cannot be matched to this "
                "run. The file does not say where they were taken, and the steps here differ, as "
                "they do if a machine rounds differently. The run goes on with new queries",
                stacklevel=2,
            )
        return point


def _neighbours(point: Floats) -> Iterator[Floats]:
    """The point, and then those that differ from it by ever more units in the last place."""
    units = np.spacing(abs(point))
    moves = list(itertools.product(range(len(point)), (1, -1)))
    for count in range(64 if moves else 1):
        for chosen in itertools.combinations_with_replacement(moves, count):
            neighbour = point.copy()
            for axis, sign in chosen:
                neighbour[axis] += sign * units[axis]
            yield neighbour
