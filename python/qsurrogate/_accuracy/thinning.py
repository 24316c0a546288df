"""The smallest part of a diagram that stays near the whole, as measured at fresh points."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._base import deadline
from .._base.arrays import Floats
from .._model.paths import PathsModel
from .box import Box
from .queries import fewest_checks, mean_squares

_MARGIN = 1.4
"""For the chance error of a distance that is measured at a few points."""
_MOST_POINTS, _NODES_AT_ALL_POINTS = 1024, 3 * 10**7
"""What is left out can be large in a small part of the box, so a cheap model gets more points."""
_MOST_TRIALS = 8
_AIM, _NEAR_ENOUGH = 0.85, 1 / 3
"""Shares of the room. The size of a diagram changes little between the two."""
_EXPONENT = 1.4
"""The least worth that is kept grows about as this power of the distance."""


def thinned(model: PathsModel, box: Box, probes: Floats, room: Floats) -> tuple[PathsModel, Floats]:
    """A model within ``room`` of each output in the box, and its RMS distance from this one.

    Branches are left out below some worth at the ``probes``, and their mean is added back as a
    constant. That worth is searched for each output, from above, where trials are cheap.
    """
    assert model.spec.norms is not None
    affordable = min(
        _MOST_POINTS, _NODES_AT_ALL_POINTS // (model.num_terms + 300 * model.spec.num_axes)
    )
    points, weights = box.sample(max(2 * fewest_checks(model), affordable))
    positions, worths = model.spec.to_axes(points), model.diagram.worths(probes)
    whole, values = np.empty((2, len(points), len(room)))
    model.diagram.evaluate(positions, whole, None)
    room = np.maximum(room, 1e-100 * (model.spec.norms + 1e-100))
    least, constants, distances = np.zeros((3, len(room)))
    trial, too_high = room / 10, np.maximum(10 * model.spec.norms, room)
    for _ in range(_MOST_TRIALS):
        deadline.check()
        diagram = model.diagram.thinned(worths, tried := trial)
        diagram.evaluate(positions, values, None)
        means = np.average(whole - values, axis=0, weights=weights)
        squares, unseen = mean_squares((whole - values - means) / room, weights)
        used = _MARGIN * unseen * np.sqrt(squares)
        for kept, found in ((least, trial), (constants, means), (distances, room * squares**0.5)):
            kept[used <= 1] = found[used <= 1]
        too_high = np.where(used <= 1, too_high, trial)
        is_done = ((used <= 1) & (used > _NEAR_ENOUGH)) | (too_high < 1.3 * least)
        if is_done.all():
            break
        guess = trial * (_AIM / np.clip(used, 1e-6, 1e6)) ** _EXPONENT
        is_between = (least < guess) & (guess < too_high)
        trial = np.where(is_done, least, np.where(is_between, guess, (least * too_high) ** 0.5))
    if (tried != least).any():
        diagram = model.diagram.thinned(worths, least)
    if diagram.num_nodes == model.num_terms:
        return model, 0 * room
    exact = [bool(own) for own in (least == 0) & model.exact]
    return dataclasses.replace(model, diagram=diagram.plus(constants), exact=exact), distances
