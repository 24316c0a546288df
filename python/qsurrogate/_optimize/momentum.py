"""A search on a budget of shots: many cheap steps, whose noise averages out."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._planning.fitting import Fitting
from .._planning.shots import LEAST_SHOTS, precision_of
from .._sampling.sampler import Sampler
from .base import BUDGET, Search
from .curvature import SOFTEST

_LAST_OVER_FIRST = 4.0
"""Later steps get more shots, as the gradient shrinks."""
_MOMENTUM = 0.8
_RATE = 0.3
_END = 0.2
"""The share of the rate that is left at the last step."""


class MomentumSearch(Search):
    """Each surrogate gives the gradient, and the size of f's wave along each axis."""

    def __init__(self, first: Fitting, shots: int, radius: float, max_steps: int) -> None:
        options = dataclasses.replace(first.options, shots=shots)
        super().__init__(first.again(options, first.spec.centers), radius)
        count = len(first.queries)
        if shots < 2 * LEAST_SHOTS * count:
            raise ValueError(f"shots must be at least {2 * LEAST_SHOTS * count:,}, for two fits")
        affordable = int(shots / (LEAST_SHOTS * count * _LAST_OVER_FIRST**0.5 * 1.2))
        self._shares = np.geomspace(1, _LAST_OVER_FIRST, max(2, min(max_steps, affordable)))
        self._left, self._start = shots, np.inf
        self._velocity, self._sizes = np.zeros((2, len(first.spec.names)))
        self._next, self._rate = self._result.x, _RATE

    def _plan_next(self) -> int | None:
        result = self._result
        if result.nit == len(self._shares):
            return BUDGET
        self._fitting = self._fitting.again(
            dataclasses.replace(self._options, max_queries=None), self._next[None]
        )
        count = len(self._fitting.queries)
        return BUDGET if result.nfev + count > self._budget or self._left < count else None

    def _step(self, sampler: Sampler) -> int | None:
        fitting, result = self._fitting, self._result
        count, shares = len(fitting.queries), self._shares[result.nit :]
        each = max(1, int(self._left * shares[0] / shares.sum() / count))
        self._left -= each * count
        result.shots = result.get("shots", 0) + each * count
        fitting.precisions = precision_of(np.full(count, float(each)))
        samples = fitting.sample(sampler)
        model, x = fitting.finish(samples), fitting.spec.centers[0]
        value = float(samples.values[0].sum())
        noise = 0.0 if samples.errors is None else np.linalg.norm(np.nan_to_num(samples.errors[0]))
        result.update(nfev=result.nfev + count, nit=result.nit + 1)
        if value > result.fun + 5 * noise:
            self._rate, self._velocity = 0.7 * self._rate, 0 * self._velocity
        self._start = value if result.nit == 1 else self._start
        if value <= self._start:
            result.update(x=x, fun=value)
        gradient = model.evaluate(x[None], 1)[0, 0]
        sizes = np.hypot(gradient, model.sparse_hessians(x)[0].diagonal())
        self._sizes += (sizes - self._sizes) * max(0.2, 1 / result.nit)
        scales = self._sizes + SOFTEST * (self._sizes.mean() or 1.0)
        # Steps shrink towards the end, so that the last point averages over many gradients.
        rate = self._rate * min(1, _END + (1 - _END) * 2 * len(shares) / len(self._shares))
        self._velocity = np.clip(
            _MOMENTUM * self._velocity - rate * gradient / scales, -self._radius, self._radius
        )
        self._next = x + self._velocity
        return None
