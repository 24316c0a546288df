"""A polynomial in a box, from the values of any source. This suits few parameters in many gates."""

from __future__ import annotations

import dataclasses
import math
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._accuracy.goal import Goal, Verdict, stated_error, with_estimate
from .._accuracy.leave_one_out import Solution, best_leading, beyond_noise
from .._base import checks, deadline
from .._base.arrays import Floats, Ints
from .._base.memory import too_large
from .._base.options import TRUNCATING, Request
from .._grid import legendre
from .._model.model import Model
from .._model.polynomial import MOST_TERMS
from .._oracles.base import Oracle, Samples
from .._oracles.ladders import (
    BELOW_ROUNDING,
    TOO_SLOW,
    Converged,
    OutOfReachError,
    Race,
    over_points,
    patience,
)
from .._planning.scattered import ScatteredFitting
from .._problems.base import FEW_PARAMETERS, Problem
from .._sampling.checkpoint import holds_grid
from .._sampling.progress import progress_bar
from .._sampling.sampler import Sampler
from .base import DEFAULT_ORDER, Builder
from .by_size import SizeBuilder
from .paths import QUICK_WORK
from .sources import across, ladders_at, simulator_of

_QUERIES = "fresh queries"
_MOST_PARAMETERS = 32
_TERMS_A_POINT, _GROWTH, _FEWEST_CHECKS = 0.65, 1.3, 6
_MARGIN = 1.4
"""How far below its room the measured error of a polynomial must lie."""
_SOURCE_SHARE = 0.85
"""The share of the tolerance that a source may take. The two errors add as squares."""
_MOST_ENTRIES = 3e7
"""Those of the least-squares matrix."""
_TERMS_BY_DEFAULT = 1000
"""Beyond these the other methods get their turn, unless the call asks for a polynomial."""


class _Supply(NamedTuple):
    """Where the values come from."""

    values: Callable[[ScatteredFitting, Samples | None], Samples]
    """It takes those of the first points as well, which are known."""
    errors: Floats | float = 0.0
    name: str = _QUERIES
    shortfall: str | None = None
    """Why those errors leave no room in the tolerance."""
    work: float = 0.0
    """That of one point, if the library is the one to limit it."""


class PolynomialBuilder(Builder):
    """Its level is a number of points, each set of which holds the one before."""

    name = "a polynomial"

    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        super().__init__(problem, request, centers)
        self._scales = checks.radii(request.radius, problem.names) * problem.moving()
        self._size, self._is_named = int(np.count_nonzero(self._scales)), request.method is not None
        self._order = DEFAULT_ORDER if request.order is None else request.order
        self._max_queries = math.inf if request.max_queries is None else request.max_queries
        self._hands_over = not self._is_named
        self._races = bool(request.tolerance and problem.sources() and not request.oracle.precision)

    @classmethod
    def objection(cls, problem: Problem, request: Request, centers: Floats) -> Exception | None:
        conflicts = dict.fromkeys(request.grid.given(), True)
        conflicts |= {"split": bool(request.split), "more than one center": len(centers) > 1}
        if request.method is None:
            checkpoint, count = request.run.checkpoint, np.count_nonzero(problem.moving())
            # Such calls had a grid in earlier releases, and keep it.
            if (
                problem.norms is None
                or request.oracle.oracle not in ("auto", *TRUNCATING)
                or request.split is not None
                or (checkpoint is not None and holds_grid(checkpoint))
            ):
                return ValueError('this call gets one only with method="polynomial"')
            if not 0 < count <= FEW_PARAMETERS:
                return ValueError(f"it suits 1 to {FEW_PARAMETERS} parameters, not {count:,}")
        return checks.conflict('method="polynomial"', conflicts, "; leave one of them out")

    def obstacle(self) -> Exception | None:
        if self._size > _MOST_PARAMETERS:
            return ValueError(
                f'method="polynomial" takes up to {_MOST_PARAMETERS} parameters, but '
                f"{self._size:,} move in this box; leave method out, or give some the radius 0"
            )
        count, advice = self._first_count, "raise max_queries"
        if self.request.tolerance is None:
            if (terms := math.comb(self._size + self._order, self._size)) > MOST_TERMS:
                return ValueError(
                    f"a polynomial of order {self._order} in {self._size} parameters has {terms:,} "
                    f"terms, and at most {MOST_TERMS:,} can be fitted; lower the order"
                )
            count, advice = 2 * terms, "lower the order or raise max_queries"
        elif not self._races and (missing := self.problem.why_no_oracle(None, self.centers)):
            return missing
        if count > self._max_queries:
            return ValueError(
                f"the plan has {count:,} points, above max_queries={self._max_queries:,}; {advice}"
            )
        return too_large(24 * count**2, f"a plan of {count:,} points", "lower the order")

    @property
    def _first_count(self) -> int:
        return 2 * self._size + 4

    def _fitting(self, units: Floats, degrees: Ints) -> ScatteredFitting:
        return ScatteredFitting(self.problem, self.centers, self._scales, units, degrees)

    def plan(self, keep: Callable[[Floats], Floats] = np.asarray) -> ScatteredFitting:
        degrees = legendre.up_to(self._size, self._order)
        return self._fitting(keep(legendre.points(self._size, 2 * len(degrees))), degrees)

    @cached_property
    def _sampler(self) -> Sampler:
        problem = self.problem
        if self._races and problem.why_no_oracle(None, self.centers):
            oracle: Oracle = Converged(problem.sources(), "exact", 0.0)
        else:
            oracle = problem.oracle(None, self.centers)
        return self.enter_context(Sampler(problem, oracle, self.request.run, self.centers))

    def fit(self) -> Model:
        fitting = self.plan(self._sampler.kept)
        return fitting.finish(
            self._sampler.sample(fitting.spec, fitting.queries, None, fitting.precisions)
        )

    def _sampled(self, fitting: ScatteredFitting, known: Samples | None) -> Samples:
        first = None if known is None else (np.arange(len(known.values)), known)
        return self._sampler.sample(fitting.spec, fitting.queries, first)

    @cached_property
    def _paths(self) -> SizeBuilder | None:
        if self.problem.measured is None or self.problem.options.oracle != "auto":
            return None
        paths = SizeBuilder(self.problem, self.request, self.centers)
        return None if paths.obstacle() else paths

    def _race(self, goal: Goal) -> tuple[_Supply | None, Model | None]:
        """The source that is to give all values, and the best that paths have given on the way."""
        simulator = simulator_of(self.problem, self.centers)
        # The values at all points must fit in the time as well.
        work = min(self._patience, 0.7e9 * deadline.left())
        points, expected = across(self.centers[0], self._scales), 8 * self._size + 12
        ladders = ladders_at(self.problem, points, self.request.run, work, simulator)
        for ladder in ladders:
            ladder.reuse = expected / len(points)
        if self._paths is not None:
            ladders.append(self._paths.rungs([goal.box], points, work))
        race = Race(ladders, over_points)
        with progress_bar(self.request.run.progress, None, "trials") as show:
            outcome = race.run(target := _SOURCE_SHARE * goal.tolerance, work, show)
        model = None
        if self._paths is not None and ladders[-1].seen and not self._is_named:
            model = with_estimate(
                ladders[-1].seen[-1].elsewhere, race.errors(ladders[-1]), ladders[-1].name
            )
        is_quick = simulator is not None and (simulator.work <= QUICK_WORK or self._paths is None)
        if is_quick and (outcome is None or outcome.cause):
            return _Supply(self._sampled), model
        if outcome is None:
            return None, None
        rung, errors = race.cheapest(outcome, target, min(self._patience, 0.7e9 * deadline.left()))
        ladder, cause = (
            outcome.ladder,
            None
            if errors.max() <= (1 + _SOURCE_SHARE) / 2 * goal.tolerance
            else outcome.cause or TOO_SLOW,
        )
        if cause is TOO_SLOW and deadline.timeout() is not None:
            cause = "it cannot be reached within max_seconds"
        supply = _Supply(
            self._sampled,
            errors,
            _QUERIES if rung.is_exact else ladder.name,
            cause,
        )
        if isinstance(source := rung.elsewhere, Model):

            def evaluated(fitting: ScatteredFitting, known: Samples | None) -> Samples:
                done = np.empty((0, len(errors))) if known is None else known.values
                shifts = fitting.queries.shifts(np.arange(len(done), len(fitting.queries)))
                return Samples(
                    np.vstack([done, source.evaluate(self.centers + shifts.toarray())]), None
                )

            return supply._replace(values=evaluated, work=10 * source.num_terms), model
        if source is not simulator:
            self._sampler.use(source, zlib.crc32(source.settings.encode()))
        return supply._replace(work=rung.work / len(points)), model

    def ascend(self, goal: Goal) -> Iterator[Verdict]:
        best: Model | None = None
        self._patience = goal.share * patience()
        if self._races:
            supply, best = self._race(goal)
            if best is not None:
                yield Verdict(best, False)
            if supply is None:
                raise OutOfReachError(f"no source gives any values: {TOO_SLOW}")
        else:
            supply = _Supply(self._sampled, self.problem.oracle(None, self.centers).accuracy)
        is_short = np.max(supply.errors) >= goal.tolerance or supply.shortfall is not None
        room = np.sqrt(np.maximum(goal.tolerance**2 - np.square(supply.errors), 0))
        room = np.maximum(room, np.max(supply.errors) / 2) if is_short else room
        self._hands_over &= not is_short
        for model, errors in self._rounds(supply, room):
            model = with_estimate(model, np.hypot(errors, supply.errors), supply.name)
            is_done = bool((_MARGIN * errors <= room).all())
            if is_done and not is_short:
                yield Verdict(model, True)
                return
            # A finished polynomial adds little to the error of its source, and is far smaller.
            if best is None or stated_error(model) < (1.2 if is_done else 1) * stated_error(best):
                best = model
            yield Verdict(
                dataclasses.replace(best, num_queries=model.num_queries * (best.num_queries > 0)),
                False,
            )
            if is_done:
                raise OutOfReachError(supply.shortfall or BELOW_ROUNDING)

    def _rounds(self, supply: _Supply, room: Floats) -> Iterator[tuple[Model, Floats]]:
        """Each fit with its error. New points first test the fit before, and then join it."""
        count, rates = self._first_count, np.ones(self._size)
        samples, last, history = None, None, list[tuple[int, float]]()
        while True:
            units = self._sampler.kept(legendre.points(self._size, count))
            most = min(
                _TERMS_A_POINT * count, 4 * (len(last.degrees) + self._size + 4) if last else np.inf
            )
            fitting = self._fitting(
                units, degrees := legendre.leading(rates, int(min(most, MOST_TERMS)))
            )
            done, samples = (
                0 if samples is None else len(samples.values),
                supply.values(fitting, samples),
            )
            solution = best_leading(degrees, units, samples)
            # Until fresh points have tested a fit, its own are not believed.
            errors = np.maximum(solution.errors, room)
            if last is not None:
                fresh, values = (
                    samples.take(slice(done, None)),
                    legendre.basis(last.degrees, units[done:]) @ last.coefficients,
                )
                tested = beyond_noise(
                    values - fresh.values, legendre.weights(units[done:]), fresh.errors
                )
                errors = np.maximum(
                    solution.errors, tested if count >= done + _FEWEST_CHECKS else errors
                )
            yield fitting.model(samples, solution.degrees, solution.coefficients), errors
            kept = min(len(degrees), len(solution.degrees) + self._size + 1)
            sizes = np.hypot(solution.sizes[:kept], solution.errors.max() / np.sqrt(kept) / 4)
            rates, last = legendre.decay_rates(degrees[:kept], sizes, rates), solution
            history.append((count, float(np.max(errors / room))))
            count = self._next_count(history, solution, supply, room, abs(samples.values).max())

    def _next_count(
        self,
        history: list[tuple[int, float]],
        last: Solution,
        supply: _Supply,
        room: Floats,
        size: float,
    ) -> int:
        (count, excess), terms = history[-1], len(last.degrees)
        wanted = max(_GROWTH * count, count + _FEWEST_CHECKS)
        if (_MARGIN * last.errors <= room).all():
            wanted = count + max(_FEWEST_CHECKS, count / 6)
        needed = count * np.max(_MARGIN * last.noise / room) ** 2
        wanted = int(min(max(wanted, min(needed, 4 * count)), self._max_queries))
        earlier = min((own for points, own in history if 3 * points <= count), default=np.inf)
        if wanted == count:
            raise OutOfReachError(f"more points would exceed max_queries={self._max_queries:,}")
        if needed * 4 * (terms + self._size + 4) > _MOST_ENTRIES:
            self._hands_over = False
            raise OutOfReachError("the shot noise of its queries is too large")
        if last.errors.max() < 1e-14 * size * terms**0.5 and (_MARGIN * last.errors > room).any():
            raise OutOfReachError(BELOW_ROUNDING)
        is_stalled = count > 200 and excess > earlier / 1.5
        if wanted * min(_TERMS_A_POINT * wanted, 4 * terms + 200) > _MOST_ENTRIES or (
            not self._is_named and (is_stalled or terms > _TERMS_BY_DEFAULT)
        ):
            raise OutOfReachError("polynomials converge too slowly in so wide a box")
        if (
            deadline.timeout() is None
            and not self._is_named
            and wanted * supply.work > 2 * self._patience
        ):
            raise OutOfReachError(TOO_SLOW)
        return wanted

    def exact_within(self, num_terms: int) -> Model | None:
        return (
            None
            if self._is_named or self._paths is None or not self._races
            else self._paths.exact_within(num_terms)
        )

    @property
    def may_hand_over(self) -> bool:
        return self._hands_over
