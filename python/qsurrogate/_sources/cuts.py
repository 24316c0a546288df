"""Ever finer cuts of the paths by size, as models of a box and as a source of values."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from .._accuracy import truncation
from .._accuracy.box import Box
from .._accuracy.estimates import DROPPED_PATHS, approximation, exactly, rounding_errors
from .._accuracy.truncation import RECENT_STEPS, STEP, WIDEST_STEP, Dropped
from .._base.arrays import Floats
from .._model.model import Model
from .._model.paths import PathsModel
from .._oracles.base import Oracle, Samples
from .._refine.budget import Budget, Cost
from .._refine.reasons import OutOfReachError, StopReason
from .._refine.refiner import Approximation, Goal, Refiner
from .at_points import AtPoints
from .base import extrapolated
from .blocks import Built
from .paths import CircuitPaths

_CUTOFFS = 1e-2 / STEP ** np.arange(32)
"""As shares of the heaviest term's weight."""
_POINTS, _MOST_POINTS, _NODES_AT_ALL_POINTS = 32, 512, 10**8
"""Cuts are compared at so many points. A shared parameter can hide an error in a corner of the box,
so it gets more of them for as long as they are cheap."""
_NODES_AN_AXIS = 300
"""The angle and the sine of one axis take as long as so many nodes."""
_LEAST_GROWTH = 1.5
"""A cut that grows less has all that its probes see, and still lacks what they miss."""
_MOST_GROWTH, _SKIPPING_SHARES = 3.5, (1 / 80, 1 / 8)
"""Cutoffs are skipped only while a build that grows so much with each would take no more than such
a share of the budget. The first leaves enough for the three more steps which an estimate needs,
and the second for the last one."""
_WORK_TO_LOOK, _WORK_TO_EVALUATE = 80, 2
"""What each observable takes for a gate that none of its paths meets, and a value for each node."""


class Cuts:
    """Those of one box, from the first cutoff that is at most ``coarsest``."""

    def __init__(self, paths: CircuitPaths, box: Box, coarsest: float = np.inf) -> None:
        self.paths, self.box = paths, box
        cutoffs = (float(paths.measured.sizes.max(initial=0)) or 1.0) * _CUTOFFS
        self._cutoffs: list[float] = cutoffs[cutoffs <= coarsest].tolist()
        self._setup = _WORK_TO_LOOK * paths.spec.num_outputs * len(paths.measured.flat.kinds)
        self._sample: tuple[Floats, Floats] | None = None
        self._values: list[Floats] = []
        self._dropped: list[Dropped] = []
        self._steps: list[int] = []
        self._nodes = 0
        self.works: list[float] = []
        self.latest: Approximation[Model] | None = None

    def next_work(self) -> float:
        if not self._cutoffs:
            raise OutOfReachError(StopReason.ROUNDING)
        return self._setup + (extrapolated(self.works) if self.works else self.paths.reading_work)

    def _next_steps(self, budget: Budget, tolerance: float) -> int:
        """It passes over cuts that are too coarse for the last estimate, and then takes two steps
        at once. The last step is taken alone, as it shows best whether dropped signs agree."""
        to_come = truncation.steps_to_come(self._dropped[-1], tolerance)
        room = budget.work_to_plan_with / (self.works[-1] + 1)
        far, near = (math.log(max(share * room, 1), _MOST_GROWTH) for share in _SKIPPING_SHARES)
        steps = max(min(to_come - RECENT_STEPS, far), min(to_come - 1, WIDEST_STEP, near))
        return max(1, min(int(steps), len(self._cutoffs) - RECENT_STEPS))

    def advance(self, budget: Budget, tolerance: float | None = None) -> Approximation[Model]:
        steps = self._next_steps(budget, tolerance) if tolerance and self.works else 1
        expected = _MOST_GROWTH**steps * self.works[-1] if self.works else np.inf
        built = self.paths.by_size(self.box, self._cutoffs[steps - 1], budget, expected)
        del self._cutoffs[:steps]
        self._steps += [steps] if self.works else []
        budget.spend(Cost(work=self._setup))
        self.latest = self.estimated(built)
        return self.latest

    def _count(self, nodes: int) -> int:
        each = nodes + _NODES_AN_AXIS * (self.paths.spec.num_axes + len(self.box.center)) + 1
        most = _MOST_POINTS if self.paths.is_shared.any() else _POINTS
        return max(_POINTS, min(most, _NODES_AT_ALL_POINTS // each))

    def estimated(self, built: Built) -> Approximation[Model]:
        """The next cut with its error, which is cautious as long as there are few."""
        model = built.model
        if model.is_exact:
            self.works.append(built.work)
            return exactly(model)
        if self._sample is None:
            count = self._count(0) if self.box.radii.any() else 1
            self._sample = self.paths.moving(self.box).sample(count)
        points, weights = self._sample
        count = min([self._count(model.num_terms), *map(len, self._values)])
        self._values.append(values := model.evaluate(points[:count]))
        self._dropped.append(built.dropped)
        self.works.append(built.work)
        terms = self.paths.measured.term_sums
        errors = truncation.of_cut_paths(self._values, weights, self._dropped, terms, self._steps)
        if len(values) > _POINTS and model.num_terms < _LEAST_GROWTH * self._nodes:
            errors *= 2
        self._nodes = model.num_terms
        return approximation(model, errors + rounding_errors(model), DROPPED_PATHS)


class PathsInBox(AtPoints):
    """The cuts of one box serve all of its points, with their RMS error there."""

    name = "paths cut by size"

    def __init__(self, cuts: Cuts, points: Floats) -> None:
        self._cuts, self._points = cuts, points

    def next_cost(self) -> Cost:
        is_ahead = self.latest is None and self._cuts.latest is not None
        return Cost(work=0.0 if is_ahead else self._cuts.next_work())

    def refine(self, budget: Budget) -> Approximation[Floats]:
        cut = self._cuts.latest
        if cut is None or self.latest is not None:
            cut = self._cuts.advance(budget)
        values = cut.result.evaluate(self._points)
        return Approximation(
            values, cut.errors, cut.source, cut.effort, values, is_exact=cut.is_exact
        )

    def elsewhere(self, errors: Floats, goal: Goal, work: float) -> Oracle:
        assert self._cuts.latest is not None
        model = self._cuts.latest.result
        assert isinstance(model, PathsModel)
        return _Evaluated(model, goal.pooled(errors))


class _Evaluated(Oracle):
    chunk, any_chunks, is_portable, accuracy = 1 << 12, False, False, np.inf

    def __init__(self, model: PathsModel, errors: Floats) -> None:
        self._model, self._errors = model, errors

    def nanoseconds(self, on_grid: bool) -> float:
        return _WORK_TO_EVALUATE * self._model.num_terms

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        values = np.empty((shifts.shape[0], self._model.spec.num_outputs))
        self._model.diagram.evaluate(center + shifts.toarray(), values, None)
        return Samples(values, None, np.broadcast_to(self._errors, values.shape))


class PathsAtPoints(Refiner[Floats]):
    """Each point has cuts of its own, of which only the values are kept."""

    name = "paths cut by size"

    def __init__(self, paths: CircuitPaths, points: Floats) -> None:
        self._open = {row: Cuts(paths, Box(point, 0 * point)) for row, point in enumerate(points)}
        """Those that are not exact yet."""
        self._values, self._errors = np.empty((2, len(points), paths.spec.num_outputs))

    def _next(self) -> dict[int, Cuts]:
        """A step that was cut short has left some behind."""
        least = min(len(cuts.works) for cuts in self._open.values())
        return {row: cuts for row, cuts in self._open.items() if len(cuts.works) == least}

    def next_cost(self) -> Cost:
        if not self._open:
            raise OutOfReachError(StopReason.ROUNDING)
        return Cost(work=sum(cuts.next_work() for cuts in self._next().values()))

    def refine(self, budget: Budget) -> Approximation[Floats]:
        for row, cuts in self._next().items():
            cut, cuts.latest = cuts.advance(budget), None
            self._values[row] = cut.result.evaluate(cuts.box.center[None])
            self._errors[row] = cut.errors
            if cut.is_exact:
                del self._open[row]
        values, source = self._values.copy(), DROPPED_PATHS if self._open else cut.source
        return Approximation(
            values, self._errors.copy(), source, cut.effort, values, is_exact=not self._open
        )
