"""Fluctuations about the mean field as a source of values, at a ladder of falling cutoffs."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .. import _core
from .._base.arrays import Floats
from .._base.memory import fits_memory, free_memory, size_text
from .._circuits.measured import MeasuredCircuit
from .base import NoOracleError, Oracle, Samples
from .ladders import BELOW_ROUNDING, TOO_SLOW, Ladder, OutOfReachError, Rung, Share

_STEP = 10**0.5
"""By how much the cutoff falls from one rung to the next. The core's S is for this factor."""
_CUTOFFS = 1e-2 / _STEP ** np.arange(30)
"""As shares of the heaviest term's weight."""
_CHANGES = 3
_QUIET_RUNGS = 7
"""After so many, a value that has hardly changed has settled, and gets the error 3 L."""
_MUCH = 0.02
_ROUNDING = 1e-13
_WORK_A_GATE = 700
"""That of the mean field of one point."""


class Fluctuations:
    """Calling it sweeps some of the work of one rung, so that executors can share that out."""

    name = "fluctuations"

    def __init__(self, measured: MeasuredCircuit) -> None:
        self.measured = measured
        self._fields: tuple[bytes, _core.MeanFields] | None = None

    @cached_property
    def _compiled(self) -> Any:
        """A ``_core.Fluctuations``, or the index of the first gate that it cannot take."""
        return self.measured.core.fluctuations()

    def objection(self) -> NoOracleError | None:
        lengths = np.concatenate([np.diff(own.sites[0]) for own in self.measured.observables])
        if lengths.max(initial=0) > _core.LONGEST_TERM:
            term = self.measured.describe_term(int(np.argmax(lengths)))
            return NoOracleError(
                f'oracle="fluctuations" takes terms on up to {_core.LONGEST_TERM} qubits, but '
                f'observable has {term} on {lengths.max()}; use oracle="mps", or leave oracle out'
            )
        if isinstance(self._compiled, int):
            return NoOracleError(
                'oracle="fluctuations" takes matrices on up to 4 qubits, but circuit has '
                f"{self.measured.describe(self._compiled)}; decompose it"
            )
        return None

    def __call__(
        self, angles: Floats, cutoff: float, work: float, part: int = 0, parts: int = 1
    ) -> tuple[int, Floats]:
        """The work, and the value, L, D² and S for one part of all pairs of points and groups."""
        groups = len(self._compiled.owners())
        first, end = (own * groups * len(angles) // parts for own in (part, part + 1))
        skipped = first // max(1, groups)
        angles = angles[skipped : math.ceil(end / max(1, groups))]
        key = repr(angles.shape).encode() + angles.tobytes()
        if (fields := self._fields) is None or fields[0] != key:
            size = len(angles) * self._compiled.bytes_a_point
            fits_memory(size, f"the mean field of {len(angles)} points", "use fewer gates")
            fields = self._fields = key, self._compiled.mean_fields(angles)
        memory = free_memory() // (2 * min(parts, os.cpu_count() or 1))
        try:
            pairs = first - skipped * groups, end - skipped * groups
            spent, numbers = fields[1].sweep(pairs, cutoff, (memory, int(min(work, 1 << 62))))
        except MemoryError:
            raise MemoryError(f"the fluctuations need more than {size_text(memory)}") from None
        return spent, numbers.reshape(-1, 4)

    def totals(self, numbers: Floats, points: int) -> Floats:
        """Those four numbers in turn, for each point and observable."""
        totals, owners = (
            np.zeros((points, len(self.measured.observables), 4)),
            self._compiled.owners(),
        )
        np.add.at(
            totals.swapaxes(0, 1), owners, numbers.reshape(points, len(owners), 4).swapaxes(0, 1)
        )
        return np.moveaxis(totals, 2, 0)

    def ladder(self, angles: Floats, work: float, share: Share) -> Ladder:
        setup = _WORK_A_GATE * len(self.measured.flat.kinds) * len(angles)
        return Ladder(self.name, self._rungs(angles, work, setup, share), setup)

    def _rungs(self, angles: Floats, left: float, setup: float, share: Share) -> Iterator[Rung]:
        if objection := self.objection():
            raise OutOfReachError(str(objection))
        errors = _Errors(self.measured.term_sums[0], self.measured.term_sums[1], len(angles))
        for cutoff in (self.measured.sizes.max(initial=0) * _CUTOFFS).tolist():
            try:
                parts = share(self, (angles, cutoff, left))
            except OverflowError:
                raise OutOfReachError(TOO_SLOW) from None
            spent = sum(part[0] for part in parts)
            values, *sums = self.totals(np.concatenate([part[1] for part in parts]), len(angles))
            # What drops nothing at these points could drop something at others.
            is_exact = not sums[0].any()
            left, oracle = left - spent, _AtCutoff(self, cutoff * (_ROUNDING if is_exact else 1))
            yield Rung(values, errors.next(values, *sums), spent + setup / 10, oracle, is_exact)
        raise OutOfReachError(BELOW_ROUNDING)

    def __reduce__(self) -> tuple[type[Fluctuations], tuple[MeasuredCircuit]]:
        return Fluctuations, (self.measured,)


class _Errors:
    """Estimates the error of each value as max(2 D, 3κ D, min(1, 20ρ²) L).

    D and L are the root sum of squares and the plain sum of the dropped sizes. A finer cutoff
    changes a value by κ times the D before it, or by ρ times S, the summed sizes of the strings
    that it adds. Of both, the largest of the last three changes counts. Until there have been
    three, nothing is known, as the first strings to reach the input can be the largest.
    """

    def __init__(self, constants: Floats, norms: Floats, points: int) -> None:
        self._constants, self._rungs = constants, 0
        self._norms, self._values = norms, np.full((points, len(norms)), np.nan)
        self._sizes = np.zeros((2, points, len(norms)))
        self._ratios = np.full((_CHANGES, *self._sizes.shape), np.nan)

    def next(self, values: Floats, total: Floats, squares: Floats, barely_kept: Floats) -> Floats:
        change, before, self._values = abs(values - self._values), self._sizes[0], values
        self._sizes = np.maximum([squares**0.5, total], self._sizes / _STEP) * (total > 0)
        spread, total = self._sizes
        moved = (change > spread / 1000) & (barely_kept > 0) & (before > 0)
        ratios = change[moved] / [before[moved], barely_kept[moved]]
        self._ratios[..., moved] = np.vstack([self._ratios[1:, :, moved], ratios[None]])
        kappa, rho = np.nan_to_num(self._ratios).max(axis=0)
        errors = np.maximum(np.maximum(2, 3 * kappa) * spread, np.minimum(1, 20 * rho**2) * total)
        is_known = ~np.isnan(self._ratios[0, 0]) | (total <= _ROUNDING * self._norms)
        self._rungs += 1
        if self._rungs > _QUIET_RUNGS:
            errors, is_known = (
                np.where(is_known, errors, np.maximum(errors, 3 * total)),
                ~np.isnan(errors),
            )
        # In an echo, much is dropped on the way out that would have come back.
        is_known &= (errors < _MUCH * self._norms) | (abs(values - self._constants) > errors)
        errors = np.minimum(np.where(is_known, errors, np.inf), 2 * self._norms)
        return errors + _ROUNDING * self._norms


class _AtCutoff(Oracle):
    chunk, any_chunks = 8, True

    def __init__(self, source: Fluctuations, cutoff: float) -> None:
        self._source, self._cutoff, self.settings = source, cutoff, f"fluctuations at {cutoff:.1e}"

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        numbers = self._source(center + shifts.toarray(), self._cutoff, np.inf)[1]
        return Samples(self._source.totals(numbers, shifts.shape[0])[0], None)
