"""What every way to estimate the error of rising levels offers."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod

import numpy as np

from .._base.arrays import Floats
from .._builders.base import Ascent, Built
from .._model.model import Estimate, Model


class Judge(ABC):
    def __init__(self, ascent: Ascent) -> None:
        self._tolerance, self._errors = ascent.tolerance, ascent.errors
        self.best: Model | None = None
        self.least = np.inf
        """The largest estimated error of :attr:`best`."""

    @property
    def reserved(self) -> float:
        """The queries to keep for checks."""
        return 0

    @abstractmethod
    def accepts(self, built: Built) -> bool:
        """Whether :attr:`best` is now known to meet the tolerance. Notes the error of ``built``."""

    def settles(self) -> bool:
        """Whether it meets it after all, once no further level can come."""
        return False

    def accepts_exact(self, model: Model) -> bool:
        self._keep(model, rounding_errors(model), "every path")
        return bool(self.least <= self._tolerance)

    def _keep(self, model: Model, errors: Floats, source: str) -> None:
        self.best, self.least = with_estimate(model, errors, source), float(errors.max())


def rounding_errors(model: Model) -> Floats:
    assert model.spec.norms is not None
    return np.finfo(float).eps * model.spec.norms


def with_estimate(model: Model, errors: Floats, source: str) -> Model:
    return dataclasses.replace(model, estimate=Estimate(errors, source))
