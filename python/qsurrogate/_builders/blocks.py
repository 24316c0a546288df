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

from .._base.arrays import Floats, Ints
from .._base.memory import free_memory, size_text
from .._model.model import Model
from .._model.paths import Block, Paths
from .._model.spec import Spec
from .._sampling.executor import Dispatcher
from .._sampling.progress import progress_bar

if TYPE_CHECKING:
    from .._circuits.measured import MeasuredCircuit

Budget: TypeAlias = tuple[Ints, Ints]
"""What a sine costs on each axis, and what a path of each term may cost in all."""
_Blocks: TypeAlias = list[tuple[int, bool, Block]]

_SHARES_A_WORKER = 4


class BlockRunner:
    def __init__(
        self, measured: MeasuredCircuit, executor: Executor | None, progress: bool | None
    ) -> None:
        self._measured, self._executor, self._progress = measured, executor, progress
        self._job: _Job | None = None

    def move_to(self, center: Floats) -> ValueError | None:
        """Expands about these angles from now on. Returns the reason if that cannot be done."""
        if self._job is None or not np.array_equal(self._job.center, center):
            self._job = _Job(self._measured, center)
            self._dispatcher: Dispatcher[_Blocks] | None = None
        if isinstance(found := self._job.expansion, int):
            return ValueError(
                f'method="paths" takes matrices on up to 4 qubits, but circuit has '
                f"{self._measured.describe(found)}; decompose it"
            )
        return None

    def model(self, spec: Spec, budget: Budget, memory: int | None = None) -> Model:
        """``memory`` lowers the limit, for a build in this process."""
        if unfit := self.move_to(spec.axis_centers[0]):
            raise unfit
        assert self._job is not None
        rotations, count = self._job.expansion.angles(), len(self._measured.observables)
        blocks: list[list[Block]] = [[] for _ in range(count)]
        exact = [True] * count
        for observable, is_exact, block in self._blocks(self._job, budget, memory):
            blocks[observable].append(block)
            exact[observable] &= is_exact
        pairs = zip(blocks, exact, strict=True)
        return Model(spec, tuple(Paths(len(spec.axes), rotations, *pair) for pair in pairs))

    def _blocks(self, job: _Job, budget: Budget, memory: int | None) -> _Blocks:
        sizes = job.expansion.block_sizes()
        with progress_bar(self._progress, sum(sizes), "terms") as show:
            if self._executor is None or memory is not None:
                return job((0, len(sizes)), budget, 1, lambda n, b: show(n, size_text(b)), memory)
            dispatcher = self._dispatcher = self._dispatcher or Dispatcher(self._executor, job)
            workers, done = dispatcher.workers(), 0
            cuts = np.linspace(0, len(sizes), _SHARES_A_WORKER * workers + 1).astype(int)
            spans = list(pairwise(np.unique(cuts).tolist()))
            tasks = ((span, (span, budget, workers)) for span in spans)
            parts, room = {}, _memory_limit(1)
            with contextlib.closing(dispatcher.run(tasks, keeps_results=False)) as results:
                for span, part in results:
                    parts[span] = part
                    show(done := done + sum(sizes[slice(*span)]), "")
                    # A surrogate takes about five times the bytes of its blocks while it is made.
                    if (room := room - 5 * sum(block[0].nbytes for _, _, block in part)) < 0:
                        raise _over_limit(_memory_limit(1))
            return [built for span in spans for built in parts[span]]


def _memory_limit(sharers: int) -> int:
    return free_memory() // (2 * sharers)


def _over_limit(limit: int) -> MemoryError:
    return MemoryError(f"the paths need more than their limit of {size_text(limit)} of memory")


class _Job:
    """Builds ranges of blocks. It pickles, so that executors can send it to workers."""

    def __init__(self, measured: MeasuredCircuit, center: Floats) -> None:
        self._measured, self.center = measured, center

    @cached_property
    def expansion(self) -> Any:
        """A ``_core.Expansion``, or the index of the first gate that it cannot take."""
        return self._measured.core.expansion(self.center)

    def __call__(
        self,
        span: tuple[int, int],
        budget: Budget,
        workers: int,
        watch: Callable[[int, int], object] | None = None,
        memory: int | None = None,
    ) -> _Blocks:
        # Workers can share a machine, though hardly more of them than it has cores.
        limit = _memory_limit(min(workers, os.cpu_count() or 1))
        limit = min(limit, memory or limit)
        try:
            return self.expansion.build(span, budget, limit, watch)
        except MemoryError:
            raise _over_limit(limit) from None

    def __reduce__(self) -> tuple[type[_Job], tuple[Any, ...]]:
        return _Job, (self._measured, self.center)
