"""What every way of building a model offers to ``fit`` and ``plan``."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from .._accuracy.goal import Goal, Verdict
from .._base.arrays import Floats
from .._base.options import Request
from .._model.model import Model
from .._planning.fitting import Fitting
from .._planning.scattered import ScatteredFitting
from .._problems.base import Problem

DEFAULT_ORDER = 2


class Builder(contextlib.ExitStack, ABC):
    """It is a context manager, as it may open a checkpoint."""

    name: ClassVar[str]

    def __init__(self, problem: Problem, request: Request, centers: Floats) -> None:
        super().__init__()
        self.problem, self.request, self.centers = problem, request, centers

    @classmethod
    @abstractmethod
    def objection(cls, problem: Problem, request: Request, centers: Floats) -> Exception | None:
        """Why this builder does not suit the call, as the error to raise if no other does."""

    @abstractmethod
    def obstacle(self) -> Exception | None:
        """Why its first build is impossible or too large. It builds nothing and makes no query."""

    def plan(self) -> Fitting | ScatteredFitting:
        raise ValueError(f"{self.name} take no samples, so this method has no plan; call fit")

    @abstractmethod
    def fit(self) -> Model:
        """The one model that a call without a tolerance asks for."""

    @abstractmethod
    def ascend(self, goal: Goal) -> Iterator[Verdict]:
        """Its best model so far, after each of its levels. Each verdict replaces the one before.

        It ends after one that is confirmed, or else raises an ``OutOfReachError``.
        """

    def exact_within(self, num_terms: int) -> Model | None:
        """An exact model that is to be preferred to an inexact one of so many terms."""
        return None

    @property
    def may_hand_over(self) -> bool:
        """Whether the next builder gets a turn if this one falls short of a tolerance."""
        return False
