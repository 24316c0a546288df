"""The paths that are large in a box. This suits deep circuits, at any centre."""

from __future__ import annotations

import dataclasses
import zlib
from collections.abc import Iterator

import numpy as np

from .._base import checks
from .._base.arrays import Floats
from .._base.memory import TooLargeError, size_text
from .._base.options import Request
from .._problems.base import Problem
from .base import BELOW_ROUNDING, Ascent, Built, Level
from .blocks import memory_limit
from .box import Box
from .paths import PathBuilder

_FIRST_SHARE = 1e-2
"""The first cutoff of a fit to a tolerance, as a share of the heaviest term's weight."""
_LEAST_SHARE = 1e-18
_AIM = 0.85
"""The share of the tolerance to aim for."""
_SMALL = 1 << 23
"""Bytes of a build that takes no time worth saving."""
_GROWTH = 3.0
"""How much larger than the one before any other build may be."""
_TELLING = 1 << 27
"""Bytes of a build whose growth is taken to go on."""
_WIDE = 0.3
"""Radians by which the gates of a shared parameter turn in a wide box."""
_BESIDE_SAMPLES = 1 << 28
"""The memory for paths where a simulator could be sampled instead."""


class SizeBuilder(PathBuilder):
    name = "paths cut by size"
    counts_dropped = True

    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        super().__init__(problem, request, centers)
        radii = None if request.radius is None else checks.radii(request.radius, problem.names)
        self._is_shared, self._is_named = problem.gates_of_parameters() > 1, bool(request.method)
        self._heaviest = float(self._measured.sizes.max(initial=0)) or 1.0
        self._is_given = request.cutoff is not None
        cutoff = request.cutoff or _FIRST_SHARE * self._heaviest
        self.first_level = Level(0, cutoff=cutoff, radii=radii)

    def build(self, centers: Floats, level: Level) -> Built:
        assert level.cutoff is not None
        assert level.radii is not None
        spec = dataclasses.replace(self._spec, centers=centers)
        # Each cutoff has other probes, so that what one set overlooks shows as a change.
        seed = zlib.crc32(f"{level.cutoff:.1e}".encode())
        probes = spec.to_axes(Box(centers[0], level.radii).probes(self._is_shared, seed), "radius")
        try:
            built = self._runner.build(spec, (level.cutoff, probes))
        except MemoryError as error:
            advice = "; raise the cutoff, or give a tolerance instead" * self._is_given
            raise TooLargeError(f"at cutoff={level.cutoff:.2g}, {error}{advice}") from None
        assert built.dropped is not None
        shared = Box(centers[0], level.radii * self._is_shared).probes(self._is_shared, seed)
        moves = abs(spec.to_axes(shared, "radius") - spec.axis_centers)
        is_wide = bool(moves.max(initial=0) > _WIDE)
        return built._replace(dropped=built.dropped._replace(is_wide=is_wide))

    @property
    def may_hand_over(self) -> bool:
        """Samples get a turn only if queries can judge them."""
        return self.can_check and not self._is_named

    def levels(self, ascent: Ascent) -> Iterator[Level | str]:
        """Falling cutoffs. Both the memory and the error follow powers of the cutoff."""
        limit = min(memory_limit(), _BESIDE_SAMPLES) if self.may_hand_over else memory_limit()
        level, seen = self.first_level, []
        while level.cutoff is not None and level.cutoff > _LEAST_SHARE * self._heaviest:
            yield dataclasses.replace(level, radii=ascent.box.radii)
            assert ascent.last is not None
            assert ascent.last.dropped is not None
            memory, dropped = ascent.last.memory + 1, ascent.last.dropped.total.max()
            seen.append(np.log([level.cutoff, memory, max(dropped, 1e-300)]))
            fall, growth, gain = (seen[max(0, len(seen) - 3)] - seen[-1]) * [1, -1, 1]
            growth, gain = (growth / fall, gain / fall) if fall else (1.0, 0.5)
            growth, gain = np.clip(growth, 0.3, 2), np.clip(gain, 0.2, 1)
            # These are logarithms of factors: what the tolerance needs, and what memory allows.
            needed = (np.log(ascent.errors[-1] / _AIM) - np.log(ascent.tolerance)) / gain
            allowed = np.log(0.9 * limit / memory) / growth
            is_hopeless = growth * (needed - allowed) > np.log(64)
            if allowed < np.log(1.3) or (is_hopeless and memory > min(_TELLING, limit / 16)):
                yield f"the paths grow too fast to reach the tolerance in {size_text(limit)}"
            step = min(np.log(max(_GROWTH, _SMALL / memory)) / growth, np.log(30))
            # A last step that is a little longer saves one whole build.
            step = max(needed, np.log(1.5)) if needed < 1.7 * step else step
            level = Level(0, cutoff=float(f"{level.cutoff / np.exp(min(step, allowed)):.1e}"))
        yield BELOW_ROUNDING
