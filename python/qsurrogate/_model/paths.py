"""A model from Pauli paths: a diagram in the angles of the circuit's rotations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, tril

from .. import _core
from .._base import checks
from .._base.arrays import Floats, Ints, joined
from .._base.methods import Method
from .angular import AngularModel
from .archive import Contents, Reader, expect
from .spec import Spec

Block: TypeAlias = tuple[NDArray[np.int32], NDArray[np.int32], Floats]
"""The nodes of a decision diagram, its roots and their weights, as ``storage`` describes them."""
_MOST_PRODUCTS = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class PathsModel(AngularModel):
    rotations: tuple[Ints, Floats, Floats]
    """The axis of each rotation, or −1; what is subtracted from it to give the angle; and the
    factor on its cosine and sine, which differs from 1 only for noise."""
    diagram: _core.Diagram
    exact: Sequence[bool]
    """For each output, whether no path was dropped."""
    cutoff: float | None = None
    """If paths were cut by size: the least that was kept."""

    @property
    def num_terms(self) -> int:
        return self.diagram.num_nodes

    @property
    def is_exact(self) -> bool:
        return all(self.exact)

    @property
    def is_boxed(self) -> bool:
        # A cut by size is made for its box, even where it states no error.
        is_cut = self.cutoff is not None and self.radii is not None and len(self.radii) > 0
        return super().is_boxed or (is_cut and not self.is_exact)

    @property
    def label(self) -> str:
        if self.is_exact:
            return "paths, exact"
        return f"paths, cutoff {self.cutoff:.2g}" if self.cutoff else self.spec.label

    @property
    def size_text(self) -> str:
        return f"{self.num_terms:,} nodes"

    @property
    def _kernel(self) -> _core.Diagram:
        return self.diagram

    @property
    def _has_hessians_by_products(self) -> bool:
        """Whether a product for each parameter is less work than the Hessian in all angles."""
        size = len(self.spec.names)
        return size <= _MOST_PRODUCTS and 2 * size <= self.spec.num_axes

    def sparse_hessians(self, point: Floats) -> list[csr_array]:
        if self._has_hessians_by_products:
            return super().sparse_hessians(point)
        angles, position = self.spec.angles, self.spec.to_axes(point[None])
        shape = (self.spec.num_axes,) * 2
        lowers = (csr_array(own, shape=shape) for own in self.diagram.hessians(position[0]))
        hessians = [csr_array(lower + tril(lower, -1).T) for lower in lowers]
        if angles is None:
            return hessians
        pairs = zip(self._by_columns(position)[0], hessians, strict=True)
        return [angles.pull_hessian(point, *pair) for pair in pairs]

    def as_constant(self) -> Self:
        """The same values with no nodes, for a circuit that has no parameters."""
        none, one = np.empty(0, np.int32), np.ones(1, np.int32)
        blocks = [[(none, one, value)] for value in self.evaluate(np.empty((1, 0))).T]
        return replace(self, diagram=_core.Diagram(self.spec.num_axes, self.rotations, blocks))

    def store(self, contents: Contents) -> None:
        axes, origins, scales = self.rotations
        contents.header.update(exact=list(self.exact), cutoff=self.cutoff)
        contents.add(rotation_axes=axes, rotation_origins=origins)
        contents.add(rotation_scales=scales if (scales != 1).any() else None)
        for index, blocks in enumerate(self.diagram.blocks()):
            contents.add_lists(f"diagrams_{index}", joined([block[0] for block in blocks]))
            contents.add_lists(f"roots_{index}", joined([block[1] for block in blocks]))
            weights = np.concatenate([np.empty(0), *(block[2] for block in blocks)])
            contents.arrays[f"weights_{index}"] = weights

    @classmethod
    def read(cls, reader: Reader, method: Method, shared: Callable[[int], dict[str, Any]]) -> Self:
        exact, cutoff = reader.header["exact"], reader.header.get("cutoff")
        expect(isinstance(exact, list) and all(type(flag) is bool for flag in exact), "bad flags")
        spec, axes = Spec(**shared(len(exact))), reader.array("rotation_axes", np.int64, None)
        is_scaled = "rotation_scales" in reader
        scales = reader.floats("rotation_scales", len(axes)) if is_scaled else np.ones(len(axes))
        rotations = axes, reader.floats("rotation_origins", len(axes)), scales
        blocks = [_read_blocks(reader, index) for index in range(len(exact))]
        return cls(
            spec=spec,
            rotations=rotations,
            diagram=_core.Diagram(spec.num_axes, rotations, blocks),
            exact=exact,
            cutoff=checks.optional(checks.magnitude, cutoff, "cutoff", positive=True),
        )


def _read_blocks(reader: Reader, output: int) -> list[Block]:
    node_starts, nodes = reader.lists(f"diagrams_{output}", 2**31 - 1, 1 - 2**31)
    root_starts, roots = reader.lists(f"roots_{output}", 2**31 - 1)
    weights = reader.floats(f"weights_{output}", len(roots))
    spans = zip(pairwise(node_starts), pairwise(root_starts), strict=True)
    return [(nodes[a:b], roots[c:d], weights[c:d]) for (a, b), (c, d) in spans]
