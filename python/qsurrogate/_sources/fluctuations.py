"""Fluctuations about the mean field as a source of values, at falling cutoffs."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .._accuracy import truncation
from .._base.arrays import Floats
from .._base.cached import cached_property
from .._base.memory import fits_memory, free_memory, size_text
from .._oracles.base import NoOracleError
from .._problems.base import Problem
from .._sampling.executor import Share
from .base import Run, Source, stacked

_CUTOFFS = 1e-2, 5e-17
"""The first and the last, as shares of the heaviest term's weight."""
_WORK_A_GATE = 700
"""That of the mean field of one point."""


class Fluctuations(Source):
    """Calling it sweeps a part of one run, for executors to share out."""

    name = label = "fluctuations"

    def __init__(self, problem: Problem) -> None:
        assert problem.measured is not None
        self.measured = problem.measured
        heaviest = float(self.measured.sizes.max(initial=0))
        self.first_cutoff, self.last_cutoff = (heaviest * share for share in _CUTOFFS)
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

    def first_work(self, points: int) -> float:
        return _WORK_A_GATE * len(self.measured.flat.kinds) * points

    def run(self, angles: Floats, cutoff: float, work: float, share: Share) -> Run:
        parts, owners = share(self, (angles, cutoff, work)), self._compiled.owners()
        numbers = np.concatenate([part[1] for part in parts]).reshape(len(angles), len(owners), 4)
        sums = np.zeros((len(self.measured.observables), len(angles), 4))
        np.add.at(sums, owners, numbers.swapaxes(0, 1))
        values, total, squares, added = sums.T
        # The mean field is made once for these points, and read again in each run.
        spent = sum(part[0] for part in parts) + self.first_work(len(angles)) / 10
        return Run(cutoff, values, np.array([total, squares**0.5]), spent, added)

    def errors(self, runs: Sequence[Run]) -> Floats:
        values, total, spread = stacked(runs)
        added = np.array([run.details for run in runs])
        return truncation.of_fluctuations(values, total, spread, added, self.measured.term_sums)

    def __getstate__(self) -> dict[str, Any]:
        return {"measured": self.measured, "_fields": None}
