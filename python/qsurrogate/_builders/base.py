"""What every way of building a model offers. Fits, tolerances and minimization use nothing else."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from .._base.arrays import Floats, Ints
from .._base.options import Request
from .._model.model import Model
from .._oracles.base import Samples
from .._planning.fitting import Fitting
from .._problems.base import Problem
from .box import Box

DEFAULT_ORDER = 2
BELOW_ROUNDING = "the rounding errors are larger than the tolerance"


@dataclass(frozen=True, eq=False)
class Level:
    """How much one build takes in."""

    order: int
    costs: Ints | None = None
    """If axes count unequally: how much of ``budget`` each uses. ``order`` then holds for all."""
    budget: int = 0
    cutoff: float | None = None
    """The least size of a path that is kept, in place of an order."""
    radii: Floats | None = None
    """Those of the box in which paths are measured for the cutoff."""
    shots: int | None = None
    """Those of each query."""
    repeat: int | None = None
    """A number that no earlier build had, to draw noisy samples anew."""


class Dropped(NamedTuple):
    """The paths that a cut by size left out, for each observable."""

    total: Floats
    """The root of their summed squares, each damped as it was for the cut."""
    largest: Floats
    """The largest of their sizes, with no damping."""
    coherence: Floats
    """By what factor their errors grow if those of all terms share a sign. For n equal terms
    this is the root of n."""
    is_wide: bool = False
    """Whether a parameter of several gates turns them far within the box."""


class Built(NamedTuple):
    model: Model
    at_center: Samples | None = None
    """The query at the centre, if there was one."""
    dropped: Dropped | None = None
    memory: int = 0
    """The bytes that paths took."""


@dataclass
class Ascent:
    """What a fit to a tolerance has seen so far, for a builder to choose its next level by."""

    box: Box
    tolerance: float
    levels: list[Level] = field(default_factory=list)
    last: Built | None = None
    errors: list[float] = field(default_factory=list)
    """The largest estimated error of each model."""

    @property
    def diverges(self) -> bool:
        """Whether the last levels brought next to nothing."""
        return len(self.errors) > 3 and min(self.errors[-3:]) > 0.3 * min(self.errors[:-3])


class Builder(contextlib.ExitStack, ABC):
    """It is a context manager, as it may open a checkpoint."""

    name: ClassVar[str]
    first_level: Level
    """The one that the request asks for, or with a tolerance the lowest."""
    takes_samples: ClassVar[bool] = False
    counts_dropped: ClassVar[bool] = False
    """Whether each build says what it dropped."""
    spent = 0
    """The queries of all builds and checks so far that count towards ``max_queries``."""

    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        """Keep only those options that the builder uses."""
        super().__init__()
        self.problem, self.centers = problem, centers

    @classmethod
    @abstractmethod
    def objection(cls, problem: Problem, request: Request, centers: Floats) -> Exception | None:
        """Why this builder does not apply to the call, as the error to raise if no other does."""

    @abstractmethod
    def obstacle(self, centers: Floats, level: Level, max_queries: float) -> Exception | None:
        """Why this level is too large. It spends no query."""

    def cost(self, centers: Floats, level: Level) -> int:
        """The queries that a build would add."""
        return 0

    def plan(self, centers: Floats, level: Level) -> Fitting:
        raise ValueError(f"{self.name} take no samples, so this method has no plan; call fit")

    @abstractmethod
    def build(self, centers: Floats, level: Level) -> Built: ...

    @abstractmethod
    def levels(self, ascent: Ascent) -> Iterator[Level | str]:
        """Rising levels from the first, and at the end the reason why there are no more."""

    def lower_level(self, ascent: Ascent) -> Level | None:
        """One that may be enough too, now that the last has met the tolerance."""
        return None

    @property
    @abstractmethod
    def can_check(self) -> bool:
        """Whether :meth:`check` works."""

    @abstractmethod
    def check(self, center: Floats, points: Floats, purpose: str = "check") -> Samples:
        """The true value of each observable at any points."""

    def box_to_check(self, box: Box) -> Box:
        return box

    @property
    def may_hand_over(self) -> bool:
        """Whether the next builder gets a turn if this one falls short of a tolerance."""
        return False

    def retracer(self, name: str) -> Callable[[Floats, str | int], Floats] | None:
        """With a checkpoint, what moves each point of a search to where an earlier run had it."""
        return None

    def resumes_plain_search(self) -> bool:
        """Whether a checkpoint of format version 1 holds steps that learned no curvature."""
        return False
