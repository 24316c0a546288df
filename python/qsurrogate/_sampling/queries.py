"""The distinct points of one design around one or more centres."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from .._base.arrays import Floats, Ints, row_sums
from .._grid.design import Design
from .._model.fitted import Layout

_SAME = 1e-12


class Queries:
    """Numbers the points centre by centre. A point that two centres share goes with the first."""

    def __init__(self, layout: Layout, design: Design) -> None:
        self.design = design
        self.query_of: Ints | None = None
        """With several centres, the query behind each centre's points."""
        self._points: Ints | None = None
        self.starts = np.array([0, len(design)])
        """Where each centre's queries start, and where the last one's end."""
        if len(layout.centers) > 1:
            _, first, inverse = np.unique(
                _keys(layout, design), return_index=True, return_inverse=True
            )
            self._points = np.sort(first)
            self.query_of = np.searchsorted(self._points, first)[inverse].reshape(-1, len(design))
            self.starts = np.searchsorted(
                self._points, len(design) * np.arange(len(layout.centers) + 1)
            )

    def __len__(self) -> int:
        return int(self.starts[-1])

    def shifts(self, queries: Ints) -> csr_array:
        """Each query's point minus its own centre."""
        return self.design.shifts(
            queries if self._points is None else self._points[queries] % len(self.design)
        )

    def locate(self, center: int, shifts: csr_array) -> Ints:
        """The query at each shift from one centre, or −1."""
        found = self.design.locate(shifts)
        return (
            found
            if self.query_of is None
            else np.where(found < 0, -1, self.query_of[center, found])
        )

    def by_center(self, values: Floats) -> Floats:
        """A new array of the values on each centre's points."""
        return values[None].copy() if self.query_of is None else values[self.query_of]


def _keys(layout: Layout, design: Design) -> np.ndarray:
    """128 random bits for each point, equal where points are the same up to whole periods."""
    axes, centers = layout.axes, layout.axis_centers
    node_axis, node_shift = design.nodes
    # Each coordinate that occurs: the centres' own, then those of their nodes.
    axis = np.tile(np.append(np.arange(len(axes)), node_axis), len(centers))
    position = np.hstack([centers, centers[:, node_axis] + node_shift]).ravel()
    lowest = np.array([_fundamental(kind.frequencies) for kind in axes.kinds])[axes.kind_of][axis]
    turns = position * lowest / (2 * np.pi)
    position = np.where(
        lowest > 0, turns - np.floor(turns + _SAME), position * (axes.widths[axis] > 0)
    )
    order = np.lexsort((position, axis))
    is_new = (np.diff(axis[order], prepend=-1) > 0) | (
        np.diff(position[order], prepend=0) > _SAME / 10
    )
    bits = np.empty((len(axis), 2), np.uint64)
    bits[order] = np.random.default_rng(0).integers(2**64, size=bits.shape, dtype=np.uint64)[
        np.cumsum(is_new) - 1
    ]
    starts, letters = design.grid.words(np.arange(len(design)))
    keys = []
    for own in np.split(bits, len(centers)):
        at_center, at_nodes = own[: len(axes)], own[len(axes) :]
        keys.append(
            at_center.sum(axis=0) + row_sums(starts, (at_nodes - at_center[node_axis])[letters])
        )
    return np.concatenate(keys).view("V16").ravel()


def _fundamental(frequencies: Floats) -> float:
    """The lowest frequency if all others are its multiples, or else 0."""
    ratios = frequencies / frequencies[:1]
    return (
        float(frequencies[0])
        if len(ratios) and (abs(ratios - ratios.round()) < _SAME).all()
        else 0.0
    )
