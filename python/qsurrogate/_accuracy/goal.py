"""What a fit to a tolerance is asked for, and what is known of each model on its way."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple, TypeVar

import numpy as np

from .._base.arrays import Floats
from .._model.model import Estimate, Model
from .box import Box

_Model = TypeVar("_Model", bound=Model)


class Goal(NamedTuple):
    box: Box
    tolerance: float
    wants_smallest: bool = True
    """False if the model is only a source of values, and is not kept."""
    share: float = 1.0
    """How much of the patience of a fit it gets."""


class Verdict(NamedTuple):
    model: Model
    """It has an estimate."""
    is_confirmed: bool


def with_estimate(model: _Model, errors: Floats, source: str) -> _Model:
    return dataclasses.replace(model, estimate=Estimate(errors, source))


def stated_error(model: Model) -> float:
    """The largest of its outputs' errors."""
    return np.inf if model.estimate is None else float(model.estimate.errors.max())


def rounding_errors(model: Model) -> Floats:
    assert model.spec.norms is not None
    return np.finfo(float).eps * model.spec.norms


def as_exact(model: _Model) -> _Model:
    return with_estimate(model, rounding_errors(model), "every path")


def on_its_word(model: Model, goal: Goal) -> Verdict:
    """For a model whose estimate needs no further margin."""
    return Verdict(model, stated_error(model) <= goal.tolerance)
