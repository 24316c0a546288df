"""Models with their errors, as the loop handles them and as users get them."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._base.arrays import Floats
from .._base.methods import AMPLITUDES
from .._model.model import Estimate, Model
from .._refine.refiner import Approximation

EVERY_PATH, DROPPED_PATHS, FRESH_QUERIES = "every path", "dropped paths", "fresh queries"
DROPPED_AMPLITUDES = "dropped amplitudes"


def rounding_errors(model: Model) -> Floats:
    assert model.spec.norms is not None
    return np.finfo(float).eps * model.spec.norms


def approximation(
    model: Model, errors: Floats, source: str, doubt: float = 0.0
) -> Approximation[Model]:
    """``errors`` has the RMS error of each output in the box."""
    effort = f"{model.label}, {model.num_terms:,} terms"
    return Approximation(model, errors[None], source, effort, doubt=doubt, is_exact=model.is_exact)


def exactly(model: Model) -> Approximation[Model]:
    source = DROPPED_AMPLITUDES if model.spec.method is AMPLITUDES else EVERY_PATH
    return approximation(model, rounding_errors(model), source)


def with_estimate(found: Approximation[Model]) -> Model:
    return dataclasses.replace(found.result, estimate=Estimate(found.errors[0], found.source))
