"""What the builders of Pauli paths share: when they apply, and how a simulator checks them."""

from __future__ import annotations

from functools import cached_property

from .._base import checks
from .._base.arrays import Floats
from .._base.options import Request, RunOptions
from .._oracles.base import Oracle, Samples
from .._problems.base import Problem
from .._sampling.checkpoint import holds_samples
from .._sampling.sampler import Sampler
from .base import Builder, Level
from .blocks import BlockRunner
from .box import Box

_QUICK_WORK = 1 << 28
"""Amplitudes times passes of a query that is cheap beside another build of paths."""


class PathBuilder(Builder):
    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        super().__init__(problem, request, centers)
        assert problem.measured is not None
        self._measured, self._spec = problem.measured, problem.spec_for_paths(centers)
        executor, progress = request.run.executor, request.run.progress
        self._runner = BlockRunner(self._measured, self.counts_dropped, executor, progress)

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
            "checkpoint": checkpoint is not None and (is_named or holds_samples(checkpoint)),
            "split": bool(request.split),
            "more than one center": len(centers) > 1,
        }
        return checks.conflict(
            'method="paths"',
            conflicts,
            ", which reads the circuit gate by gate and takes no samples; leave it out, or use "
            'method="trig"',
        )

    def obstacle(self, centers: Floats, level: Level, max_queries: float) -> Exception | None:
        return self._runner.move_to(self._spec.to_axes(centers, "center")[0])

    @cached_property
    def _checker(self) -> Oracle | None:
        oracle = self.problem.oracle_anywhere(self.centers)
        return oracle if oracle is not None and oracle.work <= _QUICK_WORK else None

    @property
    def can_check(self) -> bool:
        return self._checker is not None

    def check(self, center: Floats, points: Floats, purpose: str = "check") -> Samples:
        assert self._checker is not None
        sampler = Sampler(self.problem, self._checker, RunOptions(progress=False), self.centers)
        return sampler.anywhere(self._checker, center, points)

    def box_to_check(self, box: Box) -> Box:
        """Parameters outside all light cones would keep the others away from their corners."""
        return Box(box.center, box.radii * (self.problem.gates_of_parameters() > 0))
