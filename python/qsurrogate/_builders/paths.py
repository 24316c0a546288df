"""A model from the circuit's own Pauli paths, with no query."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._base import checks
from .._base.arrays import Floats, Ints
from .._base.memory import TooLargeError, free_memory, size_text
from .._base.options import Options
from .._circuits.measured import MeasuredCircuit
from .._model.model import Model
from .._model.paths import Block, Paths
from .._model.spec import Spec
from .._problems.circuit import CircuitProblem
from .._sampling.executor import Dispatcher
from .._sampling.progress import progress_bar

Budget: TypeAlias = tuple[Ints, Ints]
"""What a sine costs on each axis, and what a path of each term may cost in all."""
_Built: TypeAlias = list[tuple[int, bool, Block]]

_LARGEST_BUDGET = 2**31 - 1
_SHARES_A_WORKER = 4
_FOR_SAMPLES = {
    "oracle": "auto",
    "precision": None,
    "seed": None,
    "ridge": 0.0,
    "envelope": "auto",
    "frequencies": None,
    "checkpoint": None,
    "prune": True,
    "shots": None,
    "max_job_size": None,
}
"""Options that paths have no use for, with the values that leave them unset."""


def _check_options(problem: CircuitProblem, options: Options, centers: Floats) -> None:
    """Refuses what only a fit to samples can do."""
    conflicts = {}
    for name, unset in _FOR_SAMPLES.items():
        value = getattr(options, name)
        conflicts[name] = not (np.isscalar(value) or value is None) or value != unset
    conflicts |= {
        "split": bool(options.split),
        'axes="parameters"': options.axes == "parameters" and not problem.angles.is_one_to_one,
        "more than one center": len(centers) > 1,
    }
    checks.refuse_with(
        'method="paths"',
        conflicts,
        ", which reads the circuit gate by gate and takes no samples; leave it out, or use "
        'method="trig"',
    )


class PathFitting:
    def __init__(self, problem: CircuitProblem, options: Options, centers: Floats) -> None:
        _check_options(problem, options, centers)
        self.spec, self._options = problem.spec_for_paths(options, centers), options
        self._blocks = _Blocks(problem.measured, self.spec.axis_centers[0])
        self._sizes = self._blocks.expansion.block_sizes()
        executor = options.executor
        self._dispatcher = None if executor is None else Dispatcher(executor, self._blocks)

    def run(self) -> Model:
        try:
            return self.build(self.spec, self.by_order(self.spec.order))
        except MemoryError as error:
            cause = str(error)
        # Each order costs a multiple of the one before, so going up wastes little.
        order = 0
        with contextlib.suppress(MemoryError):
            while order < self.spec.order:
                self._build_blocks(self.by_order(order))
                order += 1
        fitting = f"the highest order that fits is {order - 1}" if order else "no order fits"
        raise TooLargeError(f"at order {self.spec.order}, {cause}; {fitting}")

    def by_order(self, order: int) -> Budget:
        costs = np.ones(len(self.spec.axes), np.int64)
        return costs, np.full(sum(self._sizes), min(order, _LARGEST_BUDGET))

    def build(self, spec: Spec, budget: Budget, memory: int | None = None) -> Model:
        """``memory`` lowers the limit, for a build in this process."""
        rotations, count = self._blocks.expansion.angles(), len(self._blocks.measured.observables)
        blocks: list[list[Block]] = [[] for _ in range(count)]
        exact = [True] * count
        for observable, is_exact, block in self._build_blocks(budget, memory):
            blocks[observable].append(block)
            exact[observable] &= is_exact
        outputs = (
            Paths(len(spec.axes), rotations, *pair) for pair in zip(blocks, exact, strict=True)
        )
        return Model(spec, tuple(outputs), 0, None, None)

    def _build_blocks(self, budget: Budget, memory: int | None = None) -> _Built:
        sizes, dispatcher = self._sizes, self._dispatcher
        with progress_bar(self._options.progress, sum(sizes), "terms") as show:
            if dispatcher is None or memory is not None:
                return self._blocks(
                    (0, len(sizes)), budget, 1, lambda n, b: show(n, size_text(b)), memory
                )
            workers, done = dispatcher.workers(), 0
            cuts = np.linspace(0, len(sizes), _SHARES_A_WORKER * workers + 1).astype(int)
            spans = list(pairwise(np.unique(cuts).tolist()))
            tasks = ((span, (span, budget, workers)) for span in spans)
            parts, room = {}, _memory_limit(1)
            with contextlib.closing(dispatcher.run(tasks)) as results:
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


class _Blocks:
    """Builds ranges of blocks. It pickles, so that executors can send it to workers."""

    def __init__(self, measured: MeasuredCircuit, center: Floats) -> None:
        self.measured, self._center = measured, center

    @cached_property
    def expansion(self) -> _core.Expansion:
        found = self.measured.core.expansion(self._center)
        if isinstance(found, int):
            raise ValueError(
                f'method="paths" takes matrices on up to 4 qubits, but circuit has '
                f"{self.measured.describe(found)}; decompose it"
            )
        return found

    def __call__(
        self,
        span: tuple[int, int],
        budget: Budget,
        workers: int,
        watch: Callable[[int, int], object] | None = None,
        memory: int | None = None,
    ) -> _Built:
        # Workers can share a machine, though hardly more of them than it has cores.
        limit = _memory_limit(min(workers, os.cpu_count() or 1))
        limit = min(limit, memory or limit)
        try:
            return self.expansion.build(span, budget, limit, watch)
        except MemoryError:
            raise _over_limit(limit) from None

    def __reduce__(self) -> tuple[type[_Blocks], tuple[Any, ...]]:
        return _Blocks, (self.measured, self._center)
