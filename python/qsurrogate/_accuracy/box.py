"""The region that a surrogate is for: points in it, and how much each axis matters there."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._model.spec import Spec
from .._planning.shots import points_in_box

_PROBE_STEPS = np.array([-0.98, -0.7, -0.45, -0.2, 0.12, 0.38, 0.63, 0.93])
_PROBE_SPREAD = 0.6
"""How far the squared sine or cosine of a gate with parameters of its own strays from its mean."""
_STEPS_AN_ORDER = 4
NEVER = 1 << 20
"""The cost of an axis that does not move in the box."""


class Box:
    def __init__(self, center: Floats, radii: Floats) -> None:
        self.center, self.radii = center, radii

    @property
    def key(self) -> bytes:
        return self.center.tobytes() + self.radii.tobytes()

    def points(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Some of a fixed sequence of points, with weights that make means those over the box.

        Checkpoints hold queries at these points, so they must stay as they are.
        """
        size = len(self.radii)
        rows = [np.random.default_rng([2310, i]).uniform(-1, 1, size) for i in range(start, stop)]
        return self._weighted(np.reshape(rows, (stop - start, size)), start)

    def sample(self, count: int) -> tuple[Floats, Floats]:
        """The first of another such sequence, which is quicker to make."""
        return self._weighted(np.random.default_rng(2310).uniform(-1, 1, (count, len(self.radii))))

    def _weighted(self, units: Floats, start: int = 0) -> tuple[Floats, Floats]:
        """An error of high order lives near the corners, where few uniform points fall. So every
        second point is drawn towards them, by as much as the number of wide axes allows."""
        shares = (self.radii / (self.radii.max(initial=0) or 1.0)) ** 2
        powers = shares * min(2.0, 3.0 / np.sqrt(max(1.0, shares @ shares)))
        drawn = (start + np.arange(len(units)))[:, None] % 2
        units = np.sign(units) * abs(units) ** (1 / (1 + drawn * powers))
        density = np.exp(np.log(np.maximum(abs(units), 1e-300)) @ powers + np.log1p(powers).sum())
        return self.center + self.radii * units, 2 / (1 + density)

    def probes(self, spec: Spec, is_shared: NDArray[np.bool_], seed: int) -> Floats:
        """A few sets of angles, at which a product of sines has about its mean square in the box.

        A shared parameter comes in high powers, which need points near the edge. The others come
        once each, but in long products, which nearly vanish if any factor is at its least. So the
        squared sines and cosines of their gates are drawn towards their means.
        """
        steps = np.broadcast_to(_PROBE_STEPS, (len(self.center), len(_PROBE_STEPS)))
        steps = np.random.default_rng(seed).permuted(steps, axis=1).T
        angles = spec.to_axes(self.center + self.radii * steps, "radius").copy()
        waves = np.array([np.sin(angles[:, ~is_shared]), np.cos(angles[:, ~is_shared])])
        means = np.mean(waves**2, axis=1, keepdims=True)
        strays = (abs(waves**2 - means) / np.maximum(means, 1e-300)).max(axis=(0, 1))
        squares = means + (waves**2 - means) * _PROBE_SPREAD / np.maximum(strays, _PROBE_SPREAD)
        angles[:, ~is_shared] = np.arctan2(*np.copysign(np.sqrt(squares), waves))
        return angles

    def costs(self, spec: Spec, frequencies: Floats | float = 1.0) -> tuple[Ints, float]:
        """The steps by which each axis makes a term smaller, and the factor of one step.

        A term is about as large as the product of its sines.
        """
        positions = spec.to_axes(points_in_box(self.center, self.radii), "radius")
        moves = np.sqrt(np.mean((positions - spec.axis_centers[0]) ** 2, axis=0))
        sines = np.minimum(moves * frequencies, 0.5)
        step = (sines.max(initial=0) or 0.5) ** (1 / _STEPS_AN_ORDER)
        steps = np.log(np.maximum(sines, 1e-300)) / np.log(step)
        return np.where(sines > 0, steps.round(), NEVER).astype(np.int64), float(step)
