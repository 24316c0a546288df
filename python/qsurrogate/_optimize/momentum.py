"""A search on a budget of shots: many cheap steps, whose noise averages out."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._builders.grids import GridBuilder, Level
from .._planning.shots import LEAST_SHOTS
from .base import EXHAUSTED, SampledSearch, Task
from .curvature import SOFTEST

_LAST_OVER_FIRST = 4.0
"""Later steps get more shots, as the gradient shrinks."""
_MOMENTUM = 0.8
_RATE = 0.3
_END = 0.2
"""The share of the rate that is left at the last step."""


class MomentumSearch(SampledSearch):
    """Each surrogate gives the gradient, and the size of f's wave along each axis."""

    def __init__(self, task: Task, builder: GridBuilder, shots: int) -> None:
        super().__init__(task, builder, f"{builder.first_level.order} {task.max_steps}")
        count = self._count = builder.cost(self._centers, self._level)
        if shots < 2 * LEAST_SHOTS * count:
            raise ValueError(
                f"shots must be at least {2 * LEAST_SHOTS * count:,}, to pay for two steps"
            )
        affordable = int(shots / (LEAST_SHOTS * count * _LAST_OVER_FIRST**0.5 * 1.2))
        self._shares = np.geomspace(1, _LAST_OVER_FIRST, max(2, min(task.max_steps, affordable)))
        self._left, self._start = shots, np.inf
        self._velocity, self._sizes = np.zeros((2, len(self._result.x)))
        self._next, self._rate = self._result.x, _RATE

    def _plan_next(self) -> int | None:
        if self._result.nit == len(self._shares):
            return EXHAUSTED
        self._centers, self._level = (
            self._retrace(self._next, self._result.nit)[None],
            Level(self._level.order, repeat=self._result.nit),
        )
        if self._builder.obstacle_at(self._centers, self._level, self._queries_left):
            return EXHAUSTED
        self._count = self._builder.cost(self._centers, self._level)
        return EXHAUSTED if self._left < self._count else None

    def _step(self) -> int | None:
        result, x = self._result, self._centers[0]
        shares = self._shares[result.nit - 1 :]
        each = max(1, int(self._left * shares[0] / shares.sum() / self._count))
        self._left -= each * self._count
        result.shots = result.get("shots", 0) + each * self._count
        built = self._builder.build(self._centers, dataclasses.replace(self._level, shots=each))
        model, (value, noise) = built.model, built.at_center.only()
        if value > result.fun + 5 * (noise or 0.0):
            self._rate, self._velocity = 0.7 * self._rate, 0 * self._velocity
        self._start = value if result.nit == 1 else self._start
        if value <= self._start:
            result.update(x=x, fun=value)
        region, radii = self._task.region, self._radii()
        gradient = model.evaluate(x[None], 1)[0, 0] * region.units
        sizes = np.hypot(gradient, model.sparse_hessians(x)[0].diagonal() * region.units**2)
        self._sizes += (sizes - self._sizes) * max(0.2, 1 / result.nit)
        scales = self._sizes + SOFTEST * (self._sizes.mean() or 1.0)
        # Steps shrink towards the end, so that the last point averages over many gradients.
        rate = self._rate * min(1, _END + (1 - _END) * 2 * len(shares) / len(self._shares))
        push = rate * gradient / scales * region.units
        self._velocity = np.clip(_MOMENTUM * self._velocity - push, -radii, radii)
        self._next = region.clip(x + self._velocity)
        return None
