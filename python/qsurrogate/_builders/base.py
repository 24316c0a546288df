"""What every way of building a model offers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._accuracy.box import Box
from .._base.arrays import Floats
from .._model.descent import Region
from .._model.model import Model
from .._planning.fitting import Fitting
from .._planning.scattered import ScatteredFitting
from .._problems.base import FEW_PARAMETERS, Problem
from .._refine.refiner import Refiner
from .call import Call

DEFAULT_ORDER = 2


class Target(NamedTuple):
    """What one model is to be."""

    centers: Floats
    radii: Floats | None = None
    tolerance: float | None = None
    order: int = DEFAULT_ORDER
    is_kept: bool = True
    """False for a step of a search or a reference, which need not be small."""
    coarsest: float = np.inf
    """The first cutoff that is worth trying, if a box nearby has shown that."""
    region: Region | None = None
    """Where a search may go."""

    @property
    def rises(self) -> bool:
        """Whether grids grow until they meet the tolerance. Those of a search keep their order."""
        return self.tolerance is not None and self.region is None

    @property
    def box(self) -> Box:
        assert self.radii is not None
        return Box(self.centers[0], self.radii)

    def scales(self, problem: Problem) -> Floats:
        """The radii, with 0 for each parameter that f does not depend on."""
        return self.box.radii * problem.moving()

    def has_few_parameters(self, problem: Problem) -> bool:
        return 0 < int(np.count_nonzero(self.scales(problem))) <= FEW_PARAMETERS


class Builder:
    name: str

    def __init__(self, call: Call, target: Target) -> None:
        self.call, self.target = call, target
        self.problem, self.request, self.centers = call.problem, call.request, target.centers

    @classmethod
    def objection(cls, call: Call, target: Target) -> Exception | None:
        """Why this builder does not suit the call, as the error to raise if no other does."""
        return None

    def obstacle(self) -> Exception | None:
        """Why its first build is impossible or too large. It builds nothing and makes no query."""
        return None


class ModelBuilder(Builder, Refiner[Model]):
    """One that serves ``fit``. For a tolerance the loop refines it."""

    def plan(self) -> Fitting | ScatteredFitting:
        raise ValueError(f"{self.name} take no samples, so this method has no plan; call fit")

    def fit(self) -> Model:
        """The one model that a call without a tolerance asks for."""
        raise NotImplementedError

    @property
    def is_last(self) -> bool:
        """Whether no other method is worth preparing once this one has stopped."""
        return False

    @property
    def tolerance(self) -> float:
        assert self.target.tolerance is not None
        return self.target.tolerance
