"""One observable's surrogate from Pauli paths, as a function of the rotations' angles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, tril

from .. import _core
from .._base.arrays import Floats, Ints

Block: TypeAlias = tuple[NDArray[np.int32], NDArray[np.int32], Floats]
"""The nodes of a decision diagram, its roots and their weights, as docs/formats.md has them."""


class Paths:
    def __init__(
        self,
        num_axes: int,
        rotations: tuple[Ints, Floats, Floats],
        blocks: Sequence[Block],
        is_exact: bool,
    ) -> None:
        self.rotations = rotations
        """The axis of each rotation, or −1; what is subtracted from it to give the angle; and
        the factor on its cosine and sine, which differs from 1 only for noise."""
        self.is_exact = is_exact
        """Whether no path was dropped."""
        self.diagram = _core.Diagram(num_axes, rotations, blocks)

    @property
    def num_terms(self) -> int:
        return self.diagram.num_nodes

    def evaluate(self, positions: Floats, derivative: int, out: Floats) -> None:
        """Writes derivative 0, 1 or 2 at each row of ``positions``."""
        if derivative == 0:
            self.diagram.evaluate(positions, out, None)
        elif derivative == 1:
            self.diagram.evaluate(positions, np.empty(len(out)), out)
        else:
            for position, hessian in zip(positions, out, strict=True):
                self.sparse_hessian(position).toarray(out=hessian)

    def with_gradients(self, positions: Floats) -> tuple[Floats, Floats]:
        values, gradients = np.empty(len(positions)), np.empty(positions.shape)
        self.diagram.evaluate(positions, values, gradients)
        return values, gradients

    def sparse_hessian(self, position: Floats) -> csr_array:
        lower = csr_array(self.diagram.hessian(position), shape=(len(position),) * 2)
        return csr_array(lower + tril(lower, -1).T)
