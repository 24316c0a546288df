"""Models from samples: on one sparse grid, or on a small one for each light cone."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._accuracy.box import NEVER, Box
from .._accuracy.goal import Goal, Verdict
from .._accuracy.queries import ByPaths, ByQueries
from .._base import checks
from .._base.arrays import Floats, Ints, as_csr, digest
from .._base.memory import TooLargeError, too_large
from .._base.methods import TRIG
from .._base.options import Request
from .._grid.design import count_words
from .._model.descent import Landscape
from .._model.envelope import may_be_flat
from .._model.sampled import SeriesModel
from .._model.spec import GridSpec
from .._oracles.base import Oracle, Samples
from .._oracles.ladders import OutOfReachError
from .._oracles.settings import fingerprint
from .._planning.fitting import Fitting
from .._planning.shots import precision_of
from .._planning.split import SplitFitting
from .._problems.base import Problem
from .._problems.recognize import by_cones
from .._sampling.retrace import Retracer
from .._sampling.sampler import Sampler
from .base import DEFAULT_ORDER, Builder
from .by_order import OrderBuilder
from .by_size import SizeBuilder
from .tolerance import climb

_GROWTH = 1.5
"""With unequal radii, each grid has at least this many times the points of the one before."""
_MANY_QUERIES, _MOST_DENSE = 1_000_000, 500_000
_FIRST_CHECKS = 64
_FINER = 8
"""How much more accurate than a sampled fit the paths are to be that it is compared with."""


@dataclasses.dataclass(frozen=True, eq=False)
class Level:
    """How much one grid takes in."""

    order: int
    costs: Ints | None = None
    """If axes count unequally: how much of ``budget`` each uses. ``order`` then holds for all."""
    budget: int = 0
    shots: int | None = None
    """Those of each query."""
    repeat: int | None = None
    """A number that no earlier build had, to draw noisy samples anew."""


class Built(NamedTuple):
    model: Landscape
    at_center: Samples


class GridBuilder(Builder):
    """No point is queried twice: a build reuses the one before it, and checks at its centre."""

    name = "one grid"
    _fitting_kind = Fitting

    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        super().__init__(problem, request, centers)
        self._options, self._run, self._method = request.grid, request.run, request.method or TRIG
        self._radius = request.radius if request.oracle.shots else None
        """The box over which a budget of shots is spread."""
        order = DEFAULT_ORDER if request.order is None else request.order
        self._spec = problem.spec(self._method, order, self._options, centers)
        self._keeps_axes = request.tolerance is not None
        """Whether all levels have the axes that suit the default order, so that the grids nest."""
        self.first_level = Level(0 if self._keeps_axes else order)
        self.max_queries = math.inf if request.max_queries is None else request.max_queries
        self._unsplit, self.spent = problem, 0
        """The queries of all builds and checks so far."""
        self._planned: tuple[Floats, Level, Fitting] | None = None
        self._last: tuple[Fitting, Samples] | None = None
        self._checked: dict[bytes, Samples] = {}

    @classmethod
    def objection(cls, problem: Problem, request: Request, centers: Floats) -> Exception | None:
        if not (request.method or TRIG).has_kernel and (len(centers) > 1 or request.grid.ridge):
            return ValueError('ridge and more than one center need method="trig"')
        return None

    def _fitting(self, centers: Floats, level: Level) -> Fitting:
        if (
            self._planned is None
            or self._planned[0] is not centers
            or self._planned[1] is not level
        ):
            spec, envelope = self._spec, self._options.envelope
            if centers is not self.centers or not (self._keeps_axes or level.order == spec.order):
                spec = self.problem.spec(self._method, level.order, self._options, centers)
            if self._keeps_axes:
                changes = {"order": level.order, "costs": level.costs, "budget": level.budget}
                spec = dataclasses.replace(spec, **changes)  # type: ignore[arg-type]
            envelope = envelope if level.costs is None else "flat"
            self._planned = centers, level, self._fitting_kind(self.problem, spec, envelope)
        return self._planned[2]

    def obstacle(self) -> Exception | None:
        return self.obstacle_at(self.centers, self.first_level, self.max_queries)

    def plan(self) -> Fitting:
        return self._with_shots(self.centers, self.first_level)

    def fit(self) -> SeriesModel:
        return self._sampled(self.centers, self.first_level)[0]

    def obstacle_at(self, centers: Floats, level: Level, max_queries: float) -> Exception | None:
        fitting = self._fitting(centers, level)
        # A fit to a tolerance has no plan that could be sampled elsewhere.
        if self._keeps_axes and (missing := self.problem.why_no_oracle(fitting.spec, centers)):
            return missing
        return fitting.obstacle(max_queries)

    def _with_shots(self, centers: Floats, level: Level) -> Fitting:
        fitting = self._fitting(centers, level)
        if level.shots is not None:
            fitting.precisions = precision_of(np.full(len(fitting.queries), float(level.shots)))
        elif self._radius is not None:
            fitting.spread_shots(checks.radii(self._radius, self.problem.names))
        return fitting

    def _known(self, fitting: Fitting, level: Level) -> tuple[Ints, Samples] | None:
        """The queries of a plan that have been made already, and their values."""
        center, known = fitting.spec.centers.tobytes(), None
        if center in self._checked:
            known = np.arange(1), self._checked[center]
        elif self._last is not None and center == self._last[0].spec.centers.tobytes():
            last, samples = self._last
            shared = np.arange(len(last.queries) if last.spec.moves == fitting.spec.moves else 1)
            known = fitting.queries.locate(0, last.queries.shifts(shared)), samples.take(shared)
        is_stale = known and level.repeat is not None and known[1].errors is not None
        return None if is_stale else known

    def cost(self, centers: Floats, level: Level) -> int:
        """The queries that a build would add."""
        fitting = self._fitting(centers, level)
        known = self._known(fitting, level)
        return len(fitting.queries) - (0 if known is None else len(known[0]))

    @cached_property
    def _sampler(self) -> Sampler:
        size, moves = len(self.problem.names), self._keeps_axes or self._spec.order
        if self.problem.measured is None and moves and size > _MOST_DENSE:
            raise ValueError(
                f"{size:,} parameters take {2 * size:,} queries or more, and a function gets all "
                f"parameters for each; at most {_MOST_DENSE:,} can be fitted that way"
            )
        oracle = self.problem.oracle(self._spec, self.centers)
        return self.enter_context(Sampler(self.problem, oracle, self._run, self.centers))

    def build(self, centers: Floats, level: Level) -> Built:
        return Built(*self._sampled(centers, level))

    def _sampled(self, centers: Floats, level: Level) -> tuple[SeriesModel, Samples]:
        fitting, sampler = self._with_shots(centers, level), self._sampler
        if level.repeat is not None:
            sampler.use(fitting.oracle().redrawn(level.repeat), level.repeat)
        known = self._known(fitting, level)
        samples = sampler.sample(fitting.spec, fitting.queries, known, fitting.precisions)
        self.spent += len(samples.values) - (0 if known is None else len(known[0]))
        self._last, self._checked = (fitting, samples), {}
        return fitting.finish(samples), self._totals(samples.take([0]))

    def _totals(self, samples: Samples) -> Samples:
        """With a column for each of the user's observables."""
        return samples

    @cached_property
    def _checker(self) -> Oracle | None:
        return self.problem.oracle_anywhere(self.centers)

    @property
    def can_check(self) -> bool:
        return self._checker is not None

    def check(self, center: Floats, points: Floats, purpose: str = "check") -> Samples:
        assert self._checker is not None
        samples = self._sampler.anywhere(self._checker, center, points, purpose)
        self.spent += len(points)
        if len(points) == 1:
            self._checked[points.tobytes()] = samples
        return self._totals(samples)

    def retracer(self, name: str) -> Retracer | None:
        """With a checkpoint, what moves each point of a search to where an earlier run had it."""
        return self._sampler.retracer(fingerprint([name, self.name, self._options])[:16])

    def resumes_plain_search(self) -> bool:
        """Whether a checkpoint of format version 1 holds steps that learned no curvature."""
        return self._sampler.holds_earlier_search(self.centers[0])

    def _judge(self, goal: Goal) -> ByQueries:
        if self._checker is not None:
            return ByQueries(
                goal,
                lambda points: self.check(goal.box.center, points, digest(points)),
                lambda: self.max_queries - self.spent,
                self._checker.accuracy,
            )
        request = Request(vars(self._run) | {"method": "paths", "checkpoint": None})
        paths = (kind(self._unsplit, request, self.centers) for kind in (OrderBuilder, SizeBuilder))
        finer = Goal(goal.box, max(goal.tolerance / _FINER, 1e-300), wants_smallest=False)
        return ByPaths(goal, climb(paths, finer)[0])

    def ascend(self, goal: Goal) -> Iterator[Verdict]:
        judge = self._judge(goal)
        try:
            for level in self._levels(goal.box, judge):
                if judge.errors:
                    self._check_room(level, len(judge.points))
                model = self._sampled(self.centers, level)[0]
                yield (verdict := judge.judge(model))
                if verdict.is_confirmed:
                    return
                noise = np.sqrt(np.mean(model.noise(goal.box.points(0, 8)[0]) ** 2, axis=0)).max()
                if noise > goal.tolerance and judge.errors[-1] < 2 * noise:
                    raise OutOfReachError(f"shot noise alone gives an error of {noise:.2g}")
        except (OutOfReachError, MemoryError):
            yield from filter(None, [judge.settle()])
            raise

    def _check_room(self, level: Level, num_checks: int) -> None:
        reserved = max(num_checks, min(_FIRST_CHECKS, np.floor(self.max_queries / 2)))
        left = self.max_queries - reserved * self.can_check
        if isinstance(obstacle := self.obstacle_at(self.centers, level, left), TooLargeError):
            raise OutOfReachError("the next order would not fit in memory")
        if obstacle:
            raise OutOfReachError(f"the next order would exceed max_queries={self.max_queries:,}")

    def _levels(self, box: Box, judge: ByQueries) -> Iterator[Level]:
        """Ever larger grids, in which narrow axes count for more. Each holds the one before."""
        spec, costs = self._spec, box.costs(self._spec, self._spec.axes.highest)[0]
        moving = spec.axes.widths > 0
        allows_costs = spec.colors is None and may_be_flat(self._options.envelope)
        is_even = not allows_costs or len(set(costs[moving].tolist())) <= 1
        costs = np.where(moving, 1 if is_even else costs, NEVER)
        most, count = _largest_support(spec, np.where(costs < NEVER, costs, 0)), 0
        for budget in range(most + 1):
            level = Level(budget // int(costs[moving].max(initial=1)))
            if not is_even:
                level = Level(level.order, costs, budget)
                design = self._fitting(self.centers, level).design
                if budget < most and design.count(int(_GROWTH * count)) is not None:
                    continue
                count = design.count(1 << 24) or 1 << 24
            if judge.diverges and budget < most:
                size = self._fitting(self.centers, level).design.count(_MANY_QUERIES)
                if (size or math.inf) > _MANY_QUERIES:
                    raise OutOfReachError("the orders do not converge in this box")
            yield level
        if self._last and self._last[1].errors is not None:
            raise OutOfReachError("the shot noise of the fit and of its checks is too large")
        raise OutOfReachError(
            "even the full grid misses it, so the function has other frequencies than were "
            "declared, or large rounding errors; check frequencies="
        )


def _largest_support(spec: GridSpec, costs: Ints) -> int:
    """The cost of all axes of the dearest cone."""
    if spec.cones is None:
        return int(costs.sum())
    return int((as_csr(spec.cones, len(costs)) @ costs).max(initial=0))


class SplitBuilder(GridBuilder):
    name = "a grid for each light cone"
    _fitting_kind = SplitFitting

    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        super().__init__(by_cones(problem), request, centers)
        self._unsplit = problem
        self._whole = problem if self._keeps_axes and not request.split else None
        """The problem that a split must be much cheaper than, as nobody asked for one."""

    @classmethod
    def objection(cls, problem: Problem, request: Request, centers: Floats) -> Exception | None:
        if reason := SplitFitting.objection(problem, request.grid, centers):
            return reason
        # Colouring can take long, and no split has fewer runs than its widest cone has points.
        order = DEFAULT_ORDER if request.order is None else request.order
        size = count_words([([2], problem.widest_cone())], order * (request.tolerance is None))
        return too_large(40 * size, f"a plan of at least {size:,} points", "lower the order")

    def obstacle(self) -> Exception | None:
        if self._whole is not None:
            split = SplitFitting(self.problem, self._spec, "flat")
            if reason := split.obstacle(math.inf):
                return reason
            whole = self._whole.spec(self._method, self._spec.order, self._options, self.centers)
            if (whole.design().count(2 * len(split.queries)) or math.inf) < 2 * len(split.queries):
                return ValueError("splitting would not halve the queries")
        return super().obstacle()

    def _totals(self, samples: Samples) -> Samples:
        owners, (values, errors) = self._spec.owners, samples
        assert owners is not None

        def add(columns: Floats) -> Floats:
            return np.stack([columns[:, owners == k].sum(axis=1) for k in np.unique(owners)], 1)

        return Samples(add(values), None if errors is None else np.sqrt(add(errors**2)))
