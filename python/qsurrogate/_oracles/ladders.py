"""Sources that truncate, and so give values only with an error, at a ladder of rising efforts.

No such estimate is a proof, and each source is blind to other things. So they take turns, and
check each other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from .._base import deadline
from .._base.arrays import Floats
from .._base.deadline import OutOfTimeError
from .base import NoOracleError, Oracle, Samples

PATIENCE = 1.6e10
"""The work after which a tolerance is given up, unless the call has a time limit of its own.
Work is counted in nanoseconds of a typical core, and is the same in every run."""
TOO_SLOW = "it cannot be reached in about 15 seconds; max_seconds= allows longer"
BELOW_ROUNDING = "the rounding errors are larger than the tolerance"
_LEAST_WORK = 3e7
"""Each source may spend this much on checking another that claims to be done."""
_FAR_BEHIND = 30
_MOST_HANDICAP = 16.0
"""The source with the least error gets up to this many times the work of the others."""
_UNTRIED = 2.0
"""The handicap of a source that has given no value yet."""


class OutOfReachError(Exception):
    """There is no way to get nearer to a tolerance. The message says why."""


class Rung(NamedTuple):
    values: Floats
    """A row for each point and a column for each output."""
    errors: Floats
    """Those of the values, as they broadcast against them."""
    work: float
    elsewhere: Any = None
    """What gives values at other points with the same effort: an oracle, or a model of a box."""
    is_exact: bool = False


class Ladder:
    """One source's rungs at a few points. They end by raising why there are no more."""

    def __init__(self, name: str, rungs: Iterator[Rung], first_work: float) -> None:
        self.name, self._rungs = name, rungs
        self.spent, self.expected = 0.0, first_work
        self.reuse = 0.0
        """How many times the work of its last rung will be needed again, if it is chosen."""
        self.seen: list[Rung] = []
        self.failure: Exception | None = None

    @property
    def reserved(self) -> float:
        """The work to hold back for that, as a lower rung will often do."""
        return self.reuse * (self.seen[-1].work / 2 if self.seen else self.expected)

    def climb(self) -> None:
        try:
            rung = next(self._rungs)
        except (StopIteration, OutOfReachError, MemoryError) as error:
            self.failure = error.with_traceback(None)
            return
        growth = rung.work / (self.seen[-1].work + 1) if self.seen else 1.0
        self.spent, self.expected = self.spent + rung.work, rung.work * max(1.0, growth)
        if self.seen and not self.reuse:
            self.seen[-1] = self.seen[-1]._replace(elsewhere=None)
        self.seen.append(rung)


Share: TypeAlias = Callable[[Callable[..., Any], tuple[Any, ...]], list[Any]]
"""Calls a job for each part of some work, with the arguments, the part and the number of parts."""


def unshared(job: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
    return [job(*arguments, 0, 1)]


class Source(Protocol):
    def objection(self) -> NoOracleError | None:
        """Why it cannot take the circuit or the observable."""

    def ladder(self, angles: Floats, work: float, share: Share) -> Ladder:
        """Its rungs at each row of ``angles``, which may take ``work`` in all."""


class Outcome(NamedTuple):
    ladder: Ladder
    errors: Floats
    """Those of its last rung, or its distance from a source that contradicts it."""
    cause: str | None
    """Why they are above the target, if they are."""


def over_points(numbers: Floats) -> Floats:
    """The root mean square for each output, which is what a tolerance in a box is about."""
    return np.sqrt(np.mean(numbers**2, axis=0))


class Race:
    """``pooled`` turns numbers for each point and output into those that must meet the target."""

    def __init__(
        self, ladders: Sequence[Ladder], pooled: Callable[[Floats], Floats] = np.abs
    ) -> None:
        self._ladders, self._pooled = ladders, pooled

    def _own_errors(self, ladder: Ladder) -> Floats:
        rung = ladder.seen[-1]
        return self._pooled(np.broadcast_to(rung.errors, rung.values.shape))

    def errors(self, ladder: Ladder) -> Floats:
        rung, errors = ladder.seen[-1], self._own_errors(ladder)
        others = (other for other in self._ladders if other.seen and not rung.is_exact)
        for other in others:
            gaps = self._pooled(rung.values - other.seen[-1].values)
            own, theirs = self._own_errors(ladder), self._own_errors(other)
            # A source that is still far from converged can understate its error severalfold.
            differs = gaps > own + theirs * np.where(theirs > _FAR_BEHIND * own, 3, 1)
            errors = np.where(differs, np.maximum(errors, gaps), errors)
        return errors

    def check(self, claim: Ladder, work: float) -> None:
        """Lets each other source come as near to the claimed error as so much work allows."""
        claimed = self._own_errors(claim)
        for own in (own for own in self._ladders if own is not claim):
            while own.failure is None and own.spent + own.expected <= max(work, _LEAST_WORK):
                if own.seen and (self._own_errors(own) <= claimed).all():
                    break
                own.climb()

    def cheapest(self, outcome: Outcome, target: float, work: float) -> tuple[Rung, Floats]:
        """The lowest rung that meets the target, or the highest that ``work`` allows to reuse.

        Its error is that of the last rung, plus twice the largest distance from there on.
        """
        ladder, distances = outcome.ladder, 0 * outcome.errors
        rung, errors = ladder.seen[-1], outcome.errors
        for lower in ladder.seen[-2::-1] if ladder.reuse else ():
            distances = np.maximum(distances, self._pooled(lower.values - ladder.seen[-1].values))
            own = outcome.errors + 2 * distances
            if (
                own.max() > max(target, 1.1 * outcome.errors.max())
                and rung.work * ladder.reuse <= work
            ):
                break
            rung, errors = lower, own
        return rung, errors

    def run(
        self, target: float, patience: float, show: Callable[[int, str], None] | None = None
    ) -> Outcome | None:
        """The best source once one meets the target, or none can. None if none gave any value."""
        cause, best = TOO_SLOW, None
        try:
            while True:
                largest = {own: self.errors(own).max() for own in self._ladders if own.seen}
                best = min(largest, key=largest.__getitem__, default=None)
                least = np.inf if best is None else max(largest[best], 1e-300)
                if best is not None and best.seen[-1].is_exact:
                    break
                left = patience - sum(own.spent for own in self._ladders)
                if best is not None and least <= target:
                    self.check(best, 0)
                    if self.errors(best).max() <= target:
                        break
                    continue
                reserved = 0 if best is None else best.reserved
                ready = [
                    own
                    for own in self._ladders
                    if own.failure is None
                    and own.expected
                    + (own.reserved if own is best else max(own.reserved, reserved))
                    <= left
                ]
                if not ready:
                    break
                prices = [(own.spent + own.expected) * (1 + own.reuse) ** 0.5 for own in ready]
                lags = [largest[own] / least if own.seen else _UNTRIED for own in ready]
                ready[np.argmin(np.minimum(lags, _MOST_HANDICAP) * prices)].climb()
                if show is not None:
                    show(sum(len(own.seen) for own in self._ladders), f"error {least:.2g}")
                deadline.check()
        except OutOfTimeError as error:
            started = [own for own in self._ladders if own.seen]
            best, cause = (
                min(started, key=lambda own: self.errors(own).max(), default=None),
                str(error),
            )
            if best is None:
                raise
        if best is None:
            return None
        errors = self.errors(best)
        if best.seen[-1].is_exact:
            cause = BELOW_ROUNDING
        elif (self._own_errors(best) <= target).all():
            cause = "the sources of its values contradict each other"
        elif cause is TOO_SLOW:
            cause = str(best.failure or "") or cause
        return Outcome(best, errors, None if errors.max() <= target else cause)


def patience() -> float:
    return PATIENCE if deadline.timeout() is None else np.inf


def exact_ladder(oracle: Oracle, angles: Floats, norms: Floats) -> Ladder:
    """A simulator that does not truncate has one rung."""

    def rungs() -> Iterator[Rung]:
        yield Rung(values_at(oracle, angles), 1e-15 * norms, work, oracle, is_exact=True)

    work = oracle.work * len(angles)
    return Ladder("simulation", rungs(), work)


def values_at(oracle: Oracle, angles: Floats) -> Floats:
    def call() -> Floats:
        return oracle(angles[0], csr_array(angles - angles[0])).values

    return deadline.abandoning(call) if oracle.is_simulator else call()


class Converged(Oracle):
    """Takes the values of each call to a given accuracy, or else refuses."""

    chunk = 8

    def __init__(self, sources: Sequence[Source], name: str, accuracy: float) -> None:
        self._sources, self.settings, self.accuracy = sources, name, accuracy

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        angles = center + shifts.toarray()
        ladders = [source.ladder(angles, patience(), unshared) for source in self._sources]
        outcome = Race(ladders).run(self.accuracy, patience())
        if outcome is None or outcome.cause is not None:
            deadline.check()
            cause = "the circuit is too hard for it" if outcome is None else outcome.cause
            raise NoOracleError(
                f"oracle={self.settings!r} did not reach the accuracy of {self.accuracy:.2g} that "
                f"its values need here: {cause}"
            )
        return Samples(outcome.ladder.seen[-1].values, None)
