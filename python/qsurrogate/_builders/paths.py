"""What the builders of Pauli paths share: when they apply, and how a simulator checks them."""

from __future__ import annotations

import contextlib
import dataclasses
from functools import cached_property

import numpy as np

from .._accuracy.box import NEVER, Box
from .._accuracy.goal import Goal
from .._accuracy.queries import ByQueries, fewest_checks
from .._base import checks
from .._base.arrays import Floats
from .._base.options import Request, RunOptions
from .._model.model import Model
from .._model.paths import PathsModel
from .._oracles.base import Oracle, Samples
from .._problems.base import Problem
from .._sampling.checkpoint import holds_grid
from .._sampling.sampler import Sampler
from .base import Builder
from .blocks import BlockRunner
from .sources import simulator_of

QUICK_WORK = 1 << 28
"""That of a query from a simulator that is worth sampling where paths fall short."""
_UNNOTICED_WORK, _UNNOTICED_A_GATE = 3e8, 2e5
"""What checks may take however small the builds are, and that for each gate of a long circuit."""
_BUILDS_A_CHECK = 3
_BYTES_A_NODE, _BYTES_A_GATE, _WORK_A_NODE = 256, 4096, 400
"""About the most that a search for all paths takes for each node, and for its tables."""
_MOST_WORK = 1e9
"""What may be spent on finding out whether all paths are fewer than those that were kept."""


class PathBuilder(Builder):
    _rounds = False
    """Whether each angle leaves its nearest multiple of π/2 to the Clifford gates."""

    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        super().__init__(problem, request, centers)
        assert problem.measured is not None
        self._measured, self._spec = problem.measured, problem.spec_for_paths(centers)
        self._runner = BlockRunner(self._measured, self._spec, self._rounds, request.run)

    @classmethod
    def objection(cls, problem: Problem, request: Request, centers: Floats) -> Exception | None:
        if problem.measured is None:
            return TypeError(
                'method="paths" needs the gates of a circuit; for a QNode, use qs.from_pennylane'
            )
        conflicts = dict.fromkeys(request.oracle.given() + request.grid.given(), True)
        checkpoint, is_named = request.run.checkpoint, request.method is not None
        conflicts |= {
            "axes": request.grid.axes == "parameters" and not problem.has_own_angles,
            "noise": False,
            "seed": "seed" in conflicts and is_named,
            "checkpoint": checkpoint is not None and (is_named or holds_grid(checkpoint)),
            "split": bool(request.split),
            "more than one center": len(centers) > 1,
        }
        return checks.conflict(
            'method="paths"',
            conflicts,
            ", which reads the circuit gate by gate and takes no samples; leave it out, or use "
            'method="trig"',
        )

    def obstacle(self) -> Exception | None:
        return self._runner.move_to(self._spec.axis_centers[0])

    def _with_tables(self, memory: int) -> int:
        return memory + _BYTES_A_GATE * len(self._measured.flat.kinds)

    def all_paths(self, memory: int, work: float = np.inf) -> PathsModel | None:
        """f itself, if that takes no more than these, beside the tables of the gates."""
        spec = dataclasses.replace(self._spec, order=NEVER - 1)
        runner = BlockRunner(self._measured, spec, False, self.request.run)
        cut = np.ones(spec.num_axes, np.int64), np.full(len(self._measured.sizes), spec.order)
        with contextlib.suppress(MemoryError, OverflowError):
            return runner.build(spec, cut, self._with_tables(memory), work, is_trial=True).model
        return None

    def exact_within(self, num_terms: int) -> Model | None:
        limit = num_terms + len(self._measured.sizes) + 1000
        exact = self.all_paths(_BYTES_A_NODE * limit, min(_WORK_A_NODE * limit, _MOST_WORK))
        return exact if exact is not None and exact.num_terms <= num_terms else None

    @cached_property
    def _simulator(self) -> Oracle | None:
        return simulator_of(self.problem, self.centers)

    @property
    def is_quick_to_simulate(self) -> bool:
        return self._simulator is not None and self._simulator.work <= QUICK_WORK

    def _most_checks(self) -> float:
        """As many as take the work of a few builds."""
        gates = len(self._measured.flat.kinds)
        work = max(_UNNOTICED_WORK, _UNNOTICED_A_GATE * gates, _BUILDS_A_CHECK * self._runner.work)
        return 0 if self._simulator is None else work / self._simulator.work

    def _can_check(self, model: Model) -> bool:
        return self._most_checks() >= fewest_checks(model)

    def _moving(self, box: Box) -> Box:
        """Parameters outside all light cones would keep the others away from their corners."""
        return Box(box.center, box.radii * self.problem.moving())

    def _by_simulator(self, goal: Goal) -> ByQueries:
        def check(points: Floats) -> Samples:
            assert self._simulator is not None
            run = RunOptions(progress=False)
            sampler = Sampler(self.problem, self._simulator, run, self.centers)
            return sampler.anywhere(self._simulator, goal.box.center, points)

        box = self._moving(goal.box)
        judge: ByQueries = ByQueries(
            goal._replace(box=box), check, lambda: self._most_checks() - len(judge.points)
        )
        return judge
