"""The errors of methods that truncate, from what they dropped and from how their values changed.

Each rule takes all runs so far along a first axis, coarsest first, and gives the error of the last.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats

STEP = 10**0.5
"""By how much a cutoff falls from one run to the next. The core's S is for this factor."""
ROUNDING = 1e-13
"""What a long run leaves of rounding errors, as a share of the observable's norm."""
RECENT_STEPS, WIDEST_STEP = 4, 2
"""The cuts of paths from so many steps enter an estimate, but none that took more steps at once."""
_UNMOVED = 1e-3
"""A change below this share of D says nothing: what the run added has not reached the input yet."""
_MOST_LOST = 0.7
"""Where U is this share of the observable, next to all of it was dropped."""
_QUIET_RUNS = 7
"""After so many runs of fluctuations, a value that has hardly changed has settled."""
_LARGE_ERROR = 0.02
"""As a share of the norm. Fluctuations with a smaller error have not lost an echo."""
_LEAST_FALL = 0.7
"""A run of a truncated state that loses more of what the one before lost tells nothing new."""


class Dropped(NamedTuple):
    """Sums over the branches that a cut of paths left out, for each output."""

    total: Floats
    """L, the sum of their damped sizes."""
    squares: Floats
    """D², the sum of the squares of those."""
    undamped: Floats
    """U², the same with no damping."""
    barely_kept: Floats
    """S, the sum of the damped sizes of those that only a cut one step coarser leaves out."""


def _slowly_falling(sizes: Floats, steps: Iterable[int] = itertools.repeat(1)) -> Floats:
    """Sizes that fall faster than the cutoff are few, or lie where no probe does."""
    floored = sizes.copy()
    for run, own in zip(range(1, len(sizes)), steps, strict=False):
        floored[run] = np.maximum(sizes[run], floored[run - 1] / STEP**own) * (sizes[run] > 0)
    return floored


def _largest_recent(changes: Floats, sizes: Floats, moved: NDArray[Any], count: int) -> Floats:
    """The largest ratio of a change to a size, within the last ``count`` steps that moved.

    ``moved`` has the steps of each run that did, and 0 for the others.
    """
    is_recent = (moved > 0) & (np.cumsum(moved[::-1], axis=0)[::-1] - moved < count)
    ratios = np.divide(changes, sizes, out=np.zeros_like(changes), where=is_recent)
    return ratios.max(axis=0, initial=0)


def of_cut_paths(
    values: Sequence[Floats],
    weights: Floats,
    dropped: Sequence[Dropped],
    terms: Floats,
    steps: Sequence[int],
) -> Floats:
    """The RMS error of each output in a box is max(3 D, min(2, 2ρ) L, min(2, 3σ) U).

    It is about D if the signs of the dropped branches are random, L if they agree, and U if the
    damping guesses wrong. Each finer cut shows how far the last two hold: it changes the values by
    ρ times the sizes that it adds, and by σ times the U before it. Of both, the largest of the last
    four steps counts. Until there have been three, L counts in full and U by half. As the probes
    can miss what matters, the error is also at least the change that the last step has made.

    ``values`` are those at the first points of one sequence, which have these ``weights``.
    ``terms`` has each output's constant, and the sum and the root sum of squares of its weights.
    ``steps`` says for each cut but the first by how many steps the cutoff has fallen.
    """

    def rms(own: Floats) -> Floats:
        return np.sqrt(np.average(own**2, axis=0, weights=weights[: len(own)]))

    constants, norms, lengths = terms
    total, squares, undamped, added = np.swapaxes(dropped, 0, 1)
    sizes = _slowly_falling(np.stack([total, squares**0.5, undamped**0.5], axis=1), steps)
    total, spread, undamped = sizes.swapaxes(0, 1)
    changes, spans = np.zeros_like(added[1:]), np.reshape(steps, (-1, 1))
    for run in np.flatnonzero(spans <= WIDEST_STEP).tolist():
        changes[run] = rms(values[run + 1] - values[run][: len(values[run + 1])])
    moved = spans * ((changes > _UNMOVED * spread[1:]) & (added[1:] > 0) & (undamped[:-1] > 0))
    rho = _largest_recent(changes, spans * added[1:], moved, RECENT_STEPS)
    sigma = _largest_recent(changes, undamped[:-1], moved, RECENT_STEPS)
    is_early = moved.sum(axis=0) < 3
    errors = np.maximum(3 * spread[-1], np.where(is_early, 1, np.minimum(2, 2 * rho)) * total[-1])
    errors = np.maximum(errors, np.clip(3 * sigma, is_early / 2, 2) * undamped[-1])
    if steps and steps[-1] == 1:
        errors = np.maximum(errors, changes[-1])
    # If most of the observable was dropped and next to nothing came back, as in an echo, the
    # damping may have hidden all of it.
    size = rms(values[-1] - constants)
    is_blind = (undamped[-1] > _MOST_LOST * lengths) & (size < 3 * errors)
    errors = np.where(is_blind, np.maximum(errors, undamped[-1]), errors)
    return np.minimum(errors, norms + size)


def steps_to_come(dropped: Dropped, tolerance: float) -> int:
    """The fewest further steps after which 3 D is likely to be within the tolerance."""
    excess = min(3 * float(dropped.squares.max()) ** 0.5 / tolerance, 1e300)
    return math.ceil(math.log(max(1.0, excess), STEP))


def of_fluctuations(
    values: Floats, total: Floats, spread: Floats, added: Floats, terms: Floats
) -> Floats:
    """The error of each value is max(2 D, 3κ D, min(1, 20ρ²) L).

    L is the ``total`` of the dropped sizes, and D their ``spread``, the root sum of squares. A
    finer cutoff changes a value by κ times the D before it, and by ρ times the sizes that it has
    ``added``. Of both, the largest of the last three counts. Until there have been three, nothing
    is known, as the first strings to reach the input can be the largest.
    """
    constants, norms, _ = terms
    total, spread = _slowly_falling(total), _slowly_falling(spread)
    changes = abs(np.diff(values, axis=0))
    moved = (changes > _UNMOVED * spread[1:]) & (added[1:] > 0) & (spread[:-1] > 0)
    kappa = _largest_recent(changes, spread[:-1], moved, 3)
    rho = _largest_recent(changes, added[1:], moved, 3)
    errors = np.maximum(2, 3 * kappa) * spread[-1]
    errors = np.maximum(errors, np.minimum(1, 20 * rho**2) * total[-1])
    is_known = (moved.sum(axis=0) >= 3) | (total[-1] <= ROUNDING * norms)
    settled = np.maximum(errors, 3 * total[-1]) if len(values) > _QUIET_RUNS else np.inf
    errors = np.where(is_known, errors, settled)
    # In an echo, much is dropped on the way out that would have come back.
    is_blind = (errors >= _LARGE_ERROR * norms) & (abs(values[-1] - constants) < 3 * errors)
    return np.minimum(np.where(is_blind, np.inf, errors), 2 * norms) + ROUNDING * norms


def of_truncated_state(
    values: Floats,
    losses: Floats,
    terms: Floats,
    distance: Callable[[Floats], Floats] = abs,
    is_unitary: bool = False,
) -> Floats:
    """The error from a state of which D was lost is max(3κ D, 2c D²).

    D² sums over places the square of the summed amplitudes that were lost there. A place is a set
    of flipped bits for amplitudes, and a bond for matrix product states.

    c is the weight of the heaviest term. A run counts once D² has fallen by 30% since the last one
    that did. Its ``distance`` from that one's values is κ times that one's D, and the largest κ of
    the last three counts. With fewer than two, nothing is known. Two can both be small by chance,
    so until there are three the error is at least c D.

    An energy near its minimum errs only in the second order. So if the state ``is_unitary``, and
    the last three changes were k times the fall of D², with k the same within a factor of 2, then
    3k D² takes the place of 3κ D.

    ``terms`` has each output's c, and the sum of its weights.
    """
    (heaviest, norms), losses = terms, _slowly_falling(losses)
    kappas, slopes = np.full((2, 3, *losses[0].shape), np.nan)
    counted, lost = values[0], losses[0]
    for own, loss in zip(values[1:], losses[1:], strict=True):
        counts, change = (loss**2 <= _LEAST_FALL * lost**2) & (lost > 0), distance(own - counted)
        for recent, size in ((kappas, lost), (slopes, lost**2 - loss**2)):
            recent[:] = np.where(counts, [*recent[1:], change / np.where(counts, size, 1)], recent)
        counted, lost = np.where(counts, own, counted), np.where(counts, loss, lost)
    loss = losses[-1]
    errors = 3 * np.nan_to_num(kappas).max(axis=0) * loss
    if is_unitary:
        is_quadratic = slopes.max(axis=0) <= 2 * slopes.min(axis=0)
        errors = np.where(is_quadratic, np.fmin(errors, 3 * slopes.max(axis=0) * loss**2), errors)
    errors = np.where(np.isnan(kappas[0]), np.maximum(errors, heaviest * loss), errors)
    errors = np.where(np.isnan(kappas[1]) & (loss > 0), np.inf, errors)
    return np.minimum(np.maximum(errors, 2 * heaviest * loss**2), 2 * norms)


def of_turned_state(angles: Floats, norms: Floats) -> Floats:
    """A bound on the error, if truncations have turned the state by these angles in all."""
    return (2 * np.minimum(angles, 1) + ROUNDING) * norms


def of_coarser_run(errors: Floats, distances: Floats) -> Floats:
    """The error of a run is that of the finest one, plus twice the largest distance up to there."""
    return errors + 2 * distances


def of_larger_losses(errors: Floats, losses: Floats, own_losses: Floats) -> Floats:
    """A run that loses r times as much as the finest is taken to err at least r/3 times as much.

    Its distance from that one can be small by chance at the few points where both were made.
    """
    ratios = np.divide(own_losses, losses, out=np.zeros_like(losses), where=losses > 0)
    return errors * ratios.min(axis=0) / 3


def of_other_points(errors: Floats, losses: Floats, own_losses: Floats) -> Floats:
    """At another point the error is max(r, r²/2) times as large, where r times as much is lost.

    ``errors`` and ``losses`` are those of a run at the points where it was judged. The first axis
    of the losses is for several measures, of which the worst counts. The square keeps points that
    are far harder from being vouched for.
    """
    ratios = (own_losses / np.maximum(losses, 1e-60)).max(axis=0)
    return errors * np.maximum(ratios, ratios**2 / 2)
