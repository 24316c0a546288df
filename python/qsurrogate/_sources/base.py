"""What a source that truncates has to offer. The loop and the sampler do the rest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._accuracy.truncation import STEP
from .._base.arrays import Floats
from .._oracles.base import NoOracleError, Oracle
from .._problems.base import Problem
from .._refine.reasons import OutOfReachError, StopReason
from .._sampling.executor import Share


class Run(NamedTuple):
    """The values at some points, with one cutoff."""

    cutoff: float
    values: Floats
    """A row for each point and a column for each output."""
    losses: Floats
    """One or more measures of what was dropped from each value, along a first axis.

    The error should grow in proportion to them. They are 0 for an exact value, and infinite for
    one of which nothing is known.
    """
    work: float
    details: Any = None
    """Whatever else the source's rule for its errors needs."""


class Source(ABC):
    """It keeps no account of its runs, and it pickles, so that executors can send it to workers."""

    name: ClassVar[str]
    """What ``oracle=`` calls it."""
    label: ClassVar[str]
    """What ``error_source`` and the log call it."""
    reads_projectors: ClassVar[bool] = False
    """Whether it can do without the problem's ``measured``."""
    first_cutoff: float
    last_cutoff: float

    @abstractmethod
    def __init__(self, problem: Problem) -> None:
        """It is made for every call, so anything slow should wait until it is needed."""

    def objection(self) -> NoOracleError | None:
        """Why it cannot take the circuit or the observable."""
        return None

    def stands_alone(self, angles: Floats) -> bool:
        """Whether it can serve near these angles, where even to prepare any other takes long."""
        return False

    def exact_oracle(self, center: Floats, shifts: csr_array) -> Oracle | None:
        """One that drops nothing, if that is the best way to sample a grid of points like these."""
        return None

    @abstractmethod
    def first_work(self, points: int) -> float: ...

    def next_work(self, runs: Sequence[Run]) -> float:
        return extrapolated([run.work for run in runs])

    def cutoff_after(self, cutoff: float | None) -> float:
        """None gives the first. Raises an ``OutOfReachError`` if only rounding errors are left."""
        if cutoff is not None and cutoff <= self.last_cutoff:
            raise OutOfReachError(StopReason.ROUNDING)
        return self.first_cutoff if cutoff is None else cutoff / STEP

    @abstractmethod
    def run(self, angles: Floats, cutoff: float, work: float, share: Share) -> Run:
        """One run at each row of ``angles``. Raises an ``OutOfWorkError`` beyond ``work``."""

    @abstractmethod
    def errors(self, runs: Sequence[Run]) -> Floats:
        """That of each value of the last of these runs, which were all at the same points."""


def stacked(runs: Sequence[Run]) -> Floats:
    """The values and then each measure of the losses, with the runs along the second axis."""
    return np.stack([[run.values, *run.losses] for run in runs], axis=1)


def extrapolated(works: Sequence[float]) -> float:
    """The work of the next step, if it grows as it did in the last."""
    growth = works[-1] / (works[-2] + 1) if len(works) > 1 else 1.0
    return works[-1] * max(1.0, growth)
