"""The paths that are large in a box. This suits deep circuits, at any centre."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from .._accuracy.box import Box
from .._accuracy.dropped import STEP, CutErrors
from .._accuracy.goal import (
    Goal,
    Verdict,
    as_exact,
    on_its_word,
    rounding_errors,
    stated_error,
    with_estimate,
)
from .._accuracy.thinning import thinned
from .._base import checks
from .._base.arrays import Floats
from .._base.memory import TooLargeError
from .._model.model import Model
from .._model.paths import PathsModel
from .._oracles.ladders import (
    BELOW_ROUNDING,
    TOO_SLOW,
    Ladder,
    OutOfReachError,
    Race,
    Rung,
    over_points,
    patience,
)
from .blocks import Built
from .paths import PathBuilder
from .sources import across, ladders_at

_FIRST_SHARE, _LEAST_SHARE = 1e-2, 1e-18
"""The range of cutoffs that a tolerance tries, as shares of the heaviest term's weight."""
_BESIDE_SAMPLES = 1 << 28
"""The memory for paths where a simulator could be sampled instead."""
_FEW_NODES = 1 << 13
"""So few take no longer to evaluate than the call does, so that nothing is gained by a cut."""
_POINTS, _MOST_POINTS, _NODES_AT_ALL_POINTS = 32, 512, 10**8
"""Cuts are compared at so many points. A shared parameter can hide an error in a corner of the box,
so it gets more of them for as long as they are cheap."""
_LEAST_GROWTH = 1.5
_WORK_TO_LOOK = 80
"""What each observable takes for a gate that none of its paths meets."""
_CHECKING_SHARE = 0.1
"""The share of the work of the paths that each other source may spend on checking them."""
_WIDE = 0.3
"""Radians by which the gates of a shared parameter turn in a wide box."""


class SizeBuilder(PathBuilder):
    """Its level is a cutoff."""

    name = "paths cut by size"
    _rounds = True

    @cached_property
    def _is_shared(self) -> np.ndarray:
        """For each axis, whether one of its parameters is in another gate as well."""
        is_shared, angles = self.problem.gates_of_parameters() > 1, self._spec.angles
        return is_shared if angles is None else angles.pattern() @ is_shared > 0

    def _cutoffs(self) -> Iterator[float]:
        """They are the same for every tolerance, so a tight one sees all that a loose one does."""
        heaviest = float(self._measured.sizes.max(initial=0)) or 1.0
        shares = (_FIRST_SHARE / STEP**rung for rung in itertools.count())
        return (heaviest * own for own in itertools.takewhile(_LEAST_SHARE.__lt__, shares))

    def _probes(self, box: Box, cutoff: float) -> Floats:
        # Each cutoff has other probes, so that what one set overlooks shows as a change.
        return box.probes(self._spec, self._is_shared, zlib.crc32(f"{cutoff:.1e}".encode()))

    def build(self, box: Box, cutoff: float, work: float = np.inf) -> Built:
        """Raises an ``OutOfReachError`` if that takes more than ``work``."""
        spec = dataclasses.replace(self._spec, centers=box.center[None])
        memory = _BESIDE_SAMPLES if self.may_hand_over else None
        try:
            return self._runner.build(spec, (cutoff, self._probes(box, cutoff)), memory, work)
        except MemoryError as error:
            advice = "; raise the cutoff, or give a tolerance instead" * bool(self.request.cutoff)
            raise TooLargeError(f"at cutoff={cutoff:.2g}, {error}{advice}") from None
        except OverflowError:
            raise OutOfReachError(TOO_SLOW) from None

    def _estimated(self, box: Box, builds: Iterator[Built]) -> Iterator[PathsModel]:
        def count(nodes: int) -> int:
            each = nodes + 300 * (self._spec.num_axes + len(box.center)) + 1
            most = _MOST_POINTS * bool(self._is_shared.any())
            return max(_POINTS, min(most, _NODES_AT_ALL_POINTS // each))

        points, weights = self._moving(box).points(0, count(0) if box.radii.any() else 1)
        errors, last = CutErrors(self._measured.term_sums, weights), 0
        for built in builds:
            model, points = built.model, points[: count(built.model.num_terms)]
            own = errors.next(built.dropped, model.evaluate(points)) + rounding_errors(model)
            # A cut that hardly grows has all that its probes see, and still lacks what they miss.
            is_stalled = len(points) > _POINTS and model.num_terms < _LEAST_GROWTH * last
            own, last = own * (1 + is_stalled), model.num_terms
            yield as_exact(model) if model.is_exact else with_estimate(model, own, "dropped paths")

    def _alone(self, box: Box, built: Built) -> PathsModel:
        """The model with the cautious estimate that a single build allows."""
        return next(self._estimated(box, iter([built])))

    def fit(self) -> Model:
        assert self.request.cutoff is not None
        box = Box(self.centers[0], checks.radii(self.request.radius, self.problem.names))
        built = self.build(box, self.request.cutoff)
        # In a wide box a few probes can miss where a path is large, and no second build shows it.
        turns = abs(self._probes(box, 0.0) - self._spec.axis_centers)[:, self._is_shared]
        is_wide = turns.max(initial=0) > _WIDE and not built.model.is_exact
        return built.model if is_wide else self._alone(box, built)

    def ladder(self, box: Box, work: float, coarsest: float = np.inf) -> Iterator[PathsModel]:
        """Ever finer cuts with their estimates, as far as ``work`` goes."""

        def builds() -> Iterator[Built]:
            left, expected, last = work, 0.0, np.inf
            for cutoff in (own for own in self._cutoffs() if own <= coarsest):
                if expected > left:
                    raise OutOfReachError(TOO_SLOW)
                built = self.build(box, cutoff, left)
                left, last, expected = left - built.work, built.work + 1, built.work**2 / last
                yield built
            raise OutOfReachError(BELOW_ROUNDING)

        return self._estimated(box, builds())

    def rungs(self, boxes: list[Box], points: Floats, work: float) -> Ladder:
        """Its cuts as a source of values: of one box for all points, or of one for each."""

        setup = _WORK_TO_LOOK * len(boxes) * self._spec.num_outputs * len(self._measured.flat.kinds)

        def rungs() -> Iterator[Rung]:
            ladders = [self.ladder(box, work / len(boxes)) for box in boxes]
            groups, is_exact = np.split(points, len(boxes)), [False] * len(boxes)
            values, errors = np.empty((2, len(boxes), len(groups[0]), self._spec.num_outputs))
            while not all(is_exact):
                before = self._runner.work - setup
                for index in np.flatnonzero(np.logical_not(is_exact)):
                    model = next(ladders[index])
                    assert model.estimate is not None
                    values[index], errors[index] = (
                        model.evaluate(groups[index]),
                        model.estimate.errors,
                    )
                    is_exact[index] = model.is_exact
                yield Rung(
                    np.concatenate(values),
                    np.concatenate(errors),
                    self._runner.work - before,
                    model,
                    all(is_exact),
                )

        return Ladder("dropped paths", rungs(), self._runner.work + setup)

    def second_opinion(self, box: Box) -> Callable[[PathsModel], PathsModel]:
        """What raises the error of a model to its distance from a source that contradicts it."""
        points = across(box.center, box.radii)
        others = functools.cache(
            lambda: ladders_at(self.problem, points, self.request.run, patience())
        )

        def checked(model: PathsModel) -> PathsModel:
            assert model.estimate is not None
            own = Ladder("", iter([Rung(model.evaluate(points), model.estimate.errors, 0)]), 0)
            own.climb()
            race = Race([own, *others()], over_points)
            race.check(own, _CHECKING_SHARE * self._runner.work)
            return with_estimate(model, race.errors(own), model.estimate.source)

        return checked

    def ascend(self, goal: Goal) -> Iterator[Verdict]:
        judge, second_opinion = self._by_simulator(goal), self.second_opinion(goal.box)
        for model in self.ladder(goal.box, patience()):
            is_checked = not model.is_exact and self._can_check(model)
            if not (is_checked or model.is_exact) and stated_error(model) <= goal.tolerance:
                model = second_opinion(model)
            yield (verdict := judge.judge(model) if is_checked else on_its_word(model, goal))
            if verdict.is_confirmed or model.is_exact:
                break
        if goal.wants_smallest and not model.is_exact:
            yield Verdict(self._smallest(verdict.model, goal, is_checked), True)

    def _smallest(self, model: Model, goal: Goal, is_checked: bool) -> Model:
        """Spends what the model's error leaves of the tolerance on making it smaller.

        A measured error adds to the distance in full. An estimated one is cautious, and mostly a
        constant that the distance has no part in, so the two add as squares.
        """
        assert isinstance(model, PathsModel)
        assert model.estimate is not None
        errors, source = model.estimate
        shares, box = errors / goal.tolerance, self._moving(goal.box)
        room = goal.tolerance * (1 - shares if is_checked else np.sqrt(1 - shares**2))
        model, distances = thinned(model, box, self._probes(box, 0.0), room)
        return with_estimate(model, (np.add if is_checked else np.hypot)(errors, distances), source)

    def exact_within(self, num_terms: int) -> Model | None:
        return super().exact_within(max(num_terms, _FEW_NODES))

    @property
    def may_hand_over(self) -> bool:
        """Samples get a turn only if queries can judge them."""
        return self.request.method is None and self.is_quick_to_simulate
