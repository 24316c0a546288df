"""The paper's index sets, points and Gram matrix, for axes of frequency 1."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from .. import _core
from .._base.arrays import Floats, as_csr, as_lists
from .._base.checks import MOST_PARAMETERS, integer
from .._base.memory import fits_memory
from . import gram as _kernel
from .axes import Axes
from .design import Design


def _design(m: int, order: int, *, half_turns: bool = False) -> Design:
    axes = Axes.unit(integer(m, "m", most=MOST_PARAMETERS))
    design = Design(axes, integer(order, "order"), half_turns=half_turns)
    points = design.least_points
    fits_memory(design.memory(points, 0), f"a grid of {points:,} points", "lower m or the order")
    return design


def multi_indices(m: int, order: int) -> csr_array:
    """The derivatives that the Taylor algorithm finds, one in each row.

    A row holds m whole numbers that add up to at most ``order``. There are C(m + order, order).

    >>> qs.multi_indices(2, 2).toarray().tolist()
    [[0, 0], [1, 0], [2, 0], [0, 1], [0, 2], [1, 1]]
    """
    m, order = integer(m, "m", most=MOST_PARAMETERS), integer(order, "order")
    order = order if m else 0
    count = math.comb(m + order, min(m, order, 100))
    size = count * (64 + 24 * min(m, order))
    fits_memory(size, f"listing {count:,} multi-indices", "lower m or the order")
    axis, power = np.divmod(np.arange(m * order), max(order, 1))
    factors = np.stack([axis, power + 1, np.ones_like(axis)], axis=1)
    starts, letters = _core.Family(factors.ravel(), order, None).grid().words(np.arange(count))
    return as_csr(as_lists(starts, axis[letters]), m, power[letters] + 1)


def shift_points(m: int, order: int) -> csr_array:
    """The distinct points of the Taylor algorithm, a row each, with entries π/2, π and 3π/2.

    A point with a entries of π/2 or 3π/2, and b entries of π, is listed if a + 2b ≤ ``order``.

    >>> qs.shift_points(16, 4).shape
    (41449, 16)
    """
    design = _design(m, order, half_turns=True)
    points = design.shifts(np.arange(len(design)))
    points.data %= 2 * np.pi
    return points


def grid_points(m: int, order: int) -> csr_array:
    """The points of the kernel algorithm, one in each row.

    At most ``order`` of a point's m entries are ±π/2, and the others are 0. Points are sorted by
    the number of nonzero entries, then by their columns, then with + before −.

    >>> (qs.grid_points(2, 1).toarray() / (np.pi / 2)).astype(int).tolist()
    [[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]
    """
    design = _design(m, order)
    return design.shifts(np.arange(len(design)))


def gram_factor(m: int, order: int) -> csr_array:
    r"""The sparse Cholesky factor F of :func:`gram_matrix`, which is ``F @ F.T``.

    It is exact, and has :math:`\sum_{k \le L} \binom{m}{k} 5^k` entries at order L.

    >>> qs.gram_factor(16, 3).nnz
    73081
    """
    design = _design(m, order)
    return _kernel.gram_factor(design, design.axes.dirichlet)


def gram_matrix(m: int, order: int) -> Floats:
    r"""The paper's kernel between all pairs p, q of :func:`grid_points`, as a dense array.

    The kernel is :math:`\prod_j (1 + 2\cos(p_j - q_j))/3`.
    No entry is zero, so this suits small grids only.

    >>> (3 * qs.gram_matrix(1, 1)).round(12).tolist()
    [[3.0, 1.0, 1.0], [1.0, 3.0, -1.0], [1.0, -1.0, 3.0]]
    """
    points = _design(m, order).least_points
    fits_memory(16 * points**2, f"a dense Gram matrix of {points:,} points", "use gram_factor")
    factor = gram_factor(m, order)
    return factor @ factor.T.toarray(order="C")
