"""The basis states that matter as a source of values, at falling cutoffs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array

from .. import _core
from .._accuracy import truncation
from .._accuracy.estimates import DROPPED_AMPLITUDES
from .._base.arrays import Floats, as_lists, offsets
from .._base.cached import cached_property
from .._oracles.base import NoOracleError, Oracle, Samples
from .._problems.base import Problem
from .._refine.reasons import OutOfReachError, StopReason
from .._sampling.executor import Share
from .base import Run, Source, stacked
from .blocks import limits, within_memory

Found = TypeVar("Found")

_MOST_LOST = 0.25
"""The D² from which on a state counts as spread."""
_LEAST_PATIENCE, _PATIENCE_A_GATE = 2e6, 1000
"""The work that may go into finding a cutoff at which it does not."""
_WORK_TO_READ = 1000
"""That of one gate or term."""
_MOST_TRIAL, _WORK_A_CHUNK = 1e8, 1e9
"""What the few trial points of an exact grid may take, and one call of its oracle."""
_POINTS_AT_ONCE = 8


class Amplitudes(Source):
    """Calling it takes a part of one run, for executors to share out."""

    name, label = "amplitudes", DROPPED_AMPLITUDES
    first_cutoff, last_cutoff = 1e-2 * truncation.STEP, 1e-16

    def __init__(self, problem: Problem) -> None:
        assert problem.measured is not None
        assert problem.norms is not None
        self._members, self._angles = problem.members, problem.angles
        self._terms, self._norms = problem.measured.state_sums, problem.norms
        self._is_named = problem.options.oracle == self.name
        self._gates = len(problem.measured.flat.kinds)
        self.reading_work = _WORK_TO_READ * (self._gates + len(problem.measured.sizes))

    @cached_property
    def compiled(self) -> list[Any]:
        """For each circuit a ``_core.Amplitudes``, or the first gate that it cannot take."""
        return [member.core.amplitudes() for member in self._members]

    @cached_property
    def generic(self) -> tuple[Floats, Floats]:
        """A sum of angles is 0 at all parameters if it is so for both of these."""
        return self._angles.keys, self._angles.offset

    def objection(self) -> NoOracleError | None:
        if any(member.flat.is_noisy for member in self._members):
            return NoOracleError(
                '"amplitudes" hold a pure state, and so take no noise; leave the method and the '
                "oracle to the library"
            )
        for member, found in zip(self._members, self.compiled, strict=True):
            if isinstance(found, int):
                return NoOracleError(
                    '"amplitudes" take matrices on up to 4 qubits, but circuit has '
                    f"{member.describe(found)}; decompose it"
                )
        return None

    @cached_property
    def is_selective(self) -> bool:
        """Whether it is one circuit of gates that keep many states apart, as excitations do."""
        is_open = len(self._members) == 1 and not self._angles.is_one_to_one
        return is_open and not self.objection() and self.compiled[0].is_selective(self.generic)

    def stands_alone(self, angles: Floats) -> bool:
        is_large = all(member.fills_cones for member in self._members)
        return is_large and not self.objection() and self.is_compact(angles)

    def is_compact(self, angles: Floats) -> bool:
        try:
            self._first_run(angles, math.inf)
        except OutOfReachError:
            return False
        return True

    def first_compact(
        self, attempt: Callable[[float, float, float], tuple[float, Found | None]], work: float
    ) -> tuple[float, float, Found]:
        """The first cutoff at which the state does not spread, the work so far, and what it gave.

        ``attempt`` takes a cutoff, the most D² and the most work, and returns its work too.
        """
        cutoff, spent = self.first_cutoff, 0.0
        while spent <= max(_LEAST_PATIENCE, _PATIENCE_A_GATE * self._gates):
            own, found = attempt(cutoff, _MOST_LOST, work - spent)
            if found is not None:
                return cutoff, spent + own, found
            cutoff, spent = cutoff / truncation.STEP, spent + own
        raise OutOfReachError(StopReason.STALLED, "the state spreads over too many basis states")

    def __call__(
        self, angles: Floats, cut: tuple[float, float], work: float, part: int = 0, parts: int = 1
    ) -> tuple[int, Floats, Floats]:
        """The work, the values and their D, for one part of the points."""
        # The points that share a selection are the same for any number of parts.
        groups = math.ceil(len(angles) / _POINTS_AT_ONCE)
        first, end = (own * groups // parts * _POINTS_AT_ONCE for own in (part, part + 1))
        return self.at(np.zeros(angles.shape[1]), csr_array(angles[first:end]), cut, work, parts)

    def at(
        self, center: Floats, shifts: csr_array, cut: tuple[float, float], work: float, parts: int
    ) -> tuple[int, Floats, Floats]:
        """The same at a centre plus each shift. ``cut`` is the cutoff and the most D²."""
        spans = pairwise(offsets([len(member.flat.trees) for member in self._members]))
        values = np.zeros((len(self._members), shifts.shape[0], len(self._members[0].observables)))
        losses, spent = np.empty_like(values), 0
        for index, (start, stop) in enumerate(spans):
            own = shifts if len(values) == 1 else shifts[:, start:stop]
            points = center[start:stop], as_lists(own.indptr, own.indices), own.data
            arguments = (cut[0], 0.0, cut[1]), points, values[index].ravel()
            job = partial(
                self.compiled[index].values, *arguments, limits(max(0, work - spent), parts)
            )
            used, lost = within_memory(job, "the amplitudes")
            spent, losses[index] = spent + used, lost[:, None]
        return spent, np.hstack([*values]), np.hstack([*losses])

    def first_work(self, points: int) -> float:
        return self.reading_work

    def _first_run(self, angles: Floats, work: float) -> Run:
        def attempt(cutoff: float, most_lost: float, work: float) -> tuple[float, Any]:
            spent, values, losses = self(angles, (cutoff, most_lost), work)
            return spent, (values, losses) if np.isfinite(losses).all() else None

        cutoff, spent, (values, losses) = self.first_compact(attempt, work)
        return Run(cutoff, values, losses[None], spent)

    def run(self, angles: Floats, cutoff: float, work: float, share: Share) -> Run:
        if cutoff == self.first_cutoff and not self._is_named:
            return self._first_run(angles, work)
        works, values, losses = zip(*share(self, (angles, (cutoff, math.inf), work)), strict=True)
        return Run(cutoff, np.vstack(values), np.vstack(losses)[None], sum(works))

    def errors(self, runs: Sequence[Run]) -> Floats:
        values, losses = stacked(runs)
        errors = truncation.of_truncated_state(values, losses, self._terms, is_unitary=True)
        return errors + truncation.ROUNDING * self._norms

    def exact_oracle(self, center: Floats, shifts: csr_array) -> Oracle | None:
        member, count = self._members[0], shifts.shape[0]
        if not (self._is_named or (member.is_crowded and self.is_selective)) or self.objection():
            return None
        # The points of a grid share most of a statevector's work.
        rival = (
            math.inf if self._is_named else count * member.passes * 2.0 ** min(60, member.span) / 8
        )
        try:
            work = self.at(center, shifts, (0.0, math.inf), min(rival, _MOST_TRIAL), 1)[0]
        except (_core.OutOfWorkError, MemoryError):
            return None
        return _Whole(self, work / count + 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "compiled"}


class _Whole(Oracle):
    """Keeps every state that a point reaches."""

    def __init__(self, source: Amplitudes, work: float) -> None:
        self._source, self._work = source, work
        self.chunk = int(np.clip(_WORK_A_CHUNK / work, _POINTS_AT_ONCE, 1 << 16))

    def nanoseconds(self, on_grid: bool) -> float:
        return self._work

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        return Samples(self._source.at(center, shifts, (0.0, math.inf), math.inf, 1)[1], None)
