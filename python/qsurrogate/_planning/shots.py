"""Spreads a budget of shots over the queries.

The surrogate is Σ yᵢ·ℓᵢ(θ). With wᵢ² the mean of ℓᵢ² over a box, its variance there is Σ wᵢ²/nᵢ,
which is least for nᵢ in proportion to wᵢ.
"""

from __future__ import annotations

import numpy as np

from .._base.arrays import Floats

LEAST_SHOTS = 16
"""Fewer would say too little about their own spread."""
_POINTS = 32
_TIER = 3.0
"""A job has one precision, so weights within this factor of each other share one."""


def points_in_box(center: Floats, radii: Floats) -> Floats:
    """Where the weights are averaged. Each parameter runs through even steps in its own order."""
    levels = np.linspace(-1, 1, 2 * _POINTS + 1)[1::2]
    return (
        center
        + radii * np.random.default_rng(0).permuted(np.tile(levels, (len(center), 1)), axis=1).T
    )


def precision_of(shots: Floats) -> Floats:
    """It is a little too large, so that 1/precision² is never rounded up to one shot more."""
    return shots**-0.5 * (1 + 1e-15)


def spread(squares: Floats, shots: int) -> Floats:
    """The precision of each query, from its mean square weight."""
    if shots < LEAST_SHOTS * len(squares):
        raise ValueError(
            f"shots must be at least {LEAST_SHOTS * len(squares):,}: {LEAST_SHOTS} for each of the "
            f"plan's {len(squares):,} queries; raise it, lower the order, or try split=True"
        )
    squares = np.maximum(squares / (squares.max() or 1.0), 1e-30)
    _, tier_of, sizes = np.unique(
        np.log(squares) // np.log(_TIER**2), return_inverse=True, return_counts=True
    )
    weights = np.sqrt(np.bincount(tier_of, squares) / sizes)
    # The lightest tiers are held at the least number, in turn, and the rest is shared out.
    for held in range(len(sizes)):
        scale = (shots - LEAST_SHOTS * sizes[:held].sum()) / (weights[held:] @ sizes[held:])
        if scale * weights[held] >= LEAST_SHOTS:
            break
    return precision_of(np.maximum(np.floor(scale * weights), LEAST_SHOTS))[tier_of]
