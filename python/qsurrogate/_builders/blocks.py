"""Builds a circuit's paths block by block, in this process or on an executor."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .. import _core
from .._base.arrays import Floats, Ints
from .._base.memory import free_memory, size_text
from .._model.paths import Block, PathsModel
from .._model.spec import Spec
from .._sampling.executor import Dispatcher
from .._sampling.progress import progress_bar
from .base import Built, Dropped

if TYPE_CHECKING:
    from .._circuits.measured import MeasuredCircuit

Cut: TypeAlias = tuple[Ints, Ints] | tuple[float, Floats]
"""The cost of each axis and the budget of each term, or a cutoff and the angles at its probes."""
_Blocks: TypeAlias = tuple[int, list[tuple[int, tuple[bool, float, float], Block]]]
"""The most bytes of a block, and for each its observable, what it dropped, and its nodes."""

_BYTES_A_NODE = 64
_SHARES_A_WORKER = 4


class BlockRunner:
    def __init__(
        self,
        measured: MeasuredCircuit,
        rounds: bool,
        executor: Executor | None,
        progress: bool | None,
    ) -> None:
        self._measured, self._executor, self._progress = measured, executor, progress
        self._rounds = rounds
        """Whether each angle leaves its nearest multiple of π/2 to the Clifford gates."""
        self._job: _Job | None = None

    def move_to(self, center: Floats) -> ValueError | None:
        """Expands about these angles from now on. Returns the reason if that cannot be done."""
        if self._job is None or not np.array_equal(self._job.center, center):
            self._job = _Job(self._measured, center, self._rounds)
            self._dispatcher: Dispatcher[_Blocks] | None = None
        if isinstance(found := self._job.expansion, int):
            return ValueError(
                f'method="paths" takes matrices on up to 4 qubits, but circuit has '
                f"{self._measured.describe(found)}; decompose it"
            )
        return None

    def build(self, spec: Spec, cut: Cut, memory: int | None = None) -> Built:
        """``memory`` lowers the limit, for a build in this process."""
        if unfit := self.move_to(spec.axis_centers[0]):
            raise unfit
        assert self._job is not None
        rotations, count = self._job.expansion.angles(), len(self._measured.observables)
        blocks: list[list[Block]] = [[] for _ in range(count)]
        exact, (squares, largest) = [True] * count, np.zeros((2, count))
        peak, built = self._blocks(self._job, cut, memory)
        for observable, (drops, square, most), block in built:
            blocks[observable].append(block)
            exact[observable] &= not drops
            squares[observable] += square
            largest[observable] = max(largest[observable], most)
        diagram = _core.Diagram(spec.num_axes, rotations, blocks)
        cutoff = cut[0] if isinstance(cut[0], float) else None
        model = PathsModel(
            spec=spec, rotations=rotations, diagram=diagram, exact=exact, cutoff=cutoff
        )
        dropped = Dropped(np.sqrt(squares), np.sqrt(largest), self._measured.coherences)
        return Built(
            model,
            None,
            dropped,
            max(peak, _BYTES_A_NODE * model.num_terms + peak * (len(built) > 1)),
        )

    def _blocks(self, job: _Job, cut: Cut, memory: int | None) -> _Blocks:
        with progress_bar(self._progress, len(self._measured.sizes), "terms") as show:
            if self._executor is None or memory is not None:
                return job(None, cut, 1, lambda n, b: show(n, size_text(b)), memory)
            dispatcher = self._dispatcher = self._dispatcher or Dispatcher(self._executor, job)
            workers, done, sizes = dispatcher.workers(), 0, job.expansion.block_sizes(cut)
            cuts = np.linspace(0, len(sizes), _SHARES_A_WORKER * workers + 1).astype(int)
            spans = list(pairwise(np.unique(cuts).tolist()))
            tasks = ((span, ((*span, len(sizes)), cut, workers)) for span in spans)
            parts, room = {}, memory_limit(1)
            with contextlib.closing(dispatcher.run(tasks, keeps_results=False)) as results:
                for span, part in results:
                    parts[span] = part
                    show(done := done + sum(sizes[slice(*span)]), "")
                    # A surrogate takes about five times the bytes of its blocks while it is made.
                    if (room := room - 5 * sum(block[0].nbytes for _, _, block in part[1])) < 0:
                        raise _over_limit(memory_limit(1))
            peak = max((part[0] for part in parts.values()), default=0)
            return peak, [built for span in spans for built in parts[span][1]]


def memory_limit(sharers: int = 1) -> int:
    return free_memory() // (2 * sharers)


def _over_limit(limit: int) -> MemoryError:
    return MemoryError(f"the paths need more than their limit of {size_text(limit)} of memory")


class _Job:
    """Builds ranges of blocks. It pickles, so that executors can send it to workers."""

    def __init__(self, measured: MeasuredCircuit, center: Floats, rounds: bool) -> None:
        self._measured, self.center, self._rounds = measured, center, rounds

    @cached_property
    def expansion(self) -> Any:
        """A ``_core.Expansion``, or the index of the first gate that it cannot take."""
        return self._measured.core.expansion(self.center, self._rounds)

    def __call__(
        self,
        span: tuple[int, int, int] | None,
        cut: Cut,
        workers: int,
        watch: Callable[[int, int], object] | None = None,
        memory: int | None = None,
    ) -> _Blocks:
        """``span`` has the first block, the end, and the number of all blocks. None builds all."""
        # Workers can share a machine, though hardly more of them than it has cores.
        limit = memory_limit(min(workers, os.cpu_count() or 1))
        limit = min(limit, memory or limit)
        try:
            return self.expansion.build(span, cut, limit, watch)
        except MemoryError:
            raise _over_limit(limit) from None

    def __reduce__(self) -> tuple[type[_Job], tuple[Any, ...]]:
        return _Job, (self._measured, self.center, self._rounds)
