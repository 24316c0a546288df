"""Calls a QNode's function at given weights, to record its tape without running it."""

from __future__ import annotations

import functools
import inspect
import math
from typing import Any

import numpy as np
import pennylane as qml

from ..._base.arrays import Floats


class Recorder:
    """It pickles if the QNode does."""

    def __init__(self, qnode: Any, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self._data: tuple[Any, ...] = ()
        self._named: dict[str, Any] = {}
        while isinstance(qnode, functools.partial):
            self._data, self._named = qnode.args + self._data, qnode.keywords | self._named
            qnode = qnode.func
        self.qnode, self._name = qnode, None
        # If data has taken the next position by name, the weights need their name too.
        names = list(inspect.signature(qnode.func).parameters)[len(self._data) :]
        if names and names[0] in self._named:
            self._name = next((name for name in names if name not in self._named), None)

    def _call(self, function: Any, point: Floats) -> Any:
        weights = point.reshape(self.shape).copy()[()]
        if self._name is None:
            return function(*self._data, weights, **self._named)
        return function(*self._data, **self._named, **{self._name: weights})

    def tape(self, point: Floats) -> Any:
        """The tape after the user's own transforms."""
        tapes, _ = self.batch(point)
        if len(tapes) != 1:
            raise ValueError(
                f"a transform splits the QNode into {len(tapes)} circuits; fit it without that one"
            )
        return tapes[0]

    def batch(self, point: Floats) -> tuple[Any, Any]:
        """The tapes, and the function that takes their results to the QNode's."""
        return self._call(qml.workflow.construct_batch(self.qnode, level="user"), point)

    def generic_point(self, index: int = 0) -> Floats:
        """Fixed points with no special structure. All but the first have few binary digits."""
        if index == 0:
            return 0.1 + np.arange(1, self.size + 1) * np.sqrt(0.5) % 1
        reach = (0.5, 0.05, 3, 12)[index % 4]
        return (
            np.round(np.random.default_rng(index).uniform(-reach, reach, self.size) * 2**24) / 2**24
        )
