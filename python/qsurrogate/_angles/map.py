"""The map from a circuit's parameters to the angles of its rotations, and its chain rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from .. import _core
from .._base.arrays import Floats, Lists, as_csr, as_lists
from .._base.cached import cached_property
from . import expression
from .expression import Tree


class UndefinedError(ValueError):
    """A point lies outside the domain of an angle."""


@dataclass(frozen=True, eq=False)
class AngleMap:
    """angles = linear·θ + offset, except for the rows in ``curved``, which hold an expression."""

    columns: Lists
    """The parameters in each row of :attr:`linear`."""
    slopes: Floats
    num_parameters: int
    offset: Floats
    curved: dict[int, Tree]

    @classmethod
    def of(cls, trees: Sequence[Tree], num_parameters: int) -> AngleMap:
        starts, columns, slopes = [0], [], []
        offset, curved = np.zeros(len(trees)), {}
        for row, tree in enumerate(trees):
            if tree[0] == "parameter":
                columns.append(tree[1])
                slopes.append(1.0)
            elif (form := expression.affine(tree)) is None:
                curved[row] = tree
            else:
                offset[row] = form[0]
                columns += [column for column, slope in form[1].items() if slope]
                slopes += [slope for slope in form[1].values() if slope]
            starts.append(len(columns))
        pattern = as_lists(starts, columns)
        return cls(pattern, np.array(slopes, np.float64), num_parameters, offset, curved)

    @cached_property
    def linear(self) -> csr_array:
        # SciPy sorts a matrix in place, so it gets arrays of its own.
        return as_csr(self.columns, self.num_parameters, self.slopes).copy()

    def __len__(self) -> int:
        return len(self.offset)

    @cached_property
    def is_one_to_one(self) -> bool:
        """Whether each angle is affine in one parameter, which no other angle has."""
        return self._has_one_column_each and len(np.unique(self.columns[1])) == len(self)

    @cached_property
    def is_identity(self) -> bool:
        """Whether the angles are the parameters in order, up to their offsets."""
        in_order = self.columns[1].tolist() == list(range(self.num_parameters))
        return in_order and self.is_one_to_one and bool((self.slopes == 1).all())

    @cached_property
    def rates(self) -> Floats:
        """How fast each parameter turns its fastest gate, or 1 if that is a curved angle."""
        rates = np.zeros(self.num_parameters)
        rates[self._curved_pattern.indices] = 1
        np.maximum.at(rates, self.columns[1], abs(self.slopes))
        return rates

    @cached_property
    def keys(self) -> Floats:
        """Equal for angles that differ by a constant, and opposite for those that add up to one."""
        generator, rates = np.random.default_rng(0), np.maximum(self.rates, 1e-300)
        keys = self.linear.sorted_indices() @ (generator.uniform(1, 2, len(rates)) / rates)
        shapes: dict[Tree, float] = {}
        for row, tree in self.curved.items():
            factor, shape = expression.factored(tree)
            keys[row] = factor * shapes.setdefault(shape, generator.uniform(1, 2))
        return keys

    @cached_property
    def _has_one_column_each(self) -> bool:
        return bool((np.diff(self.columns[0]) == 1).all())

    def _times(self, rows: Floats) -> Floats:
        """:attr:`linear` times each row. SciPy's product needs a slow transposition."""
        if not self._has_one_column_each:
            return np.ascontiguousarray((self.linear @ rows.T).T)
        products = np.take(rows, self.columns[1], axis=1)
        products *= self.slopes
        return products

    def __call__(self, theta: Floats, name: str = "theta") -> Floats:
        """The angles at each row of ``theta``."""
        if self.is_identity:
            return theta + self.offset
        angles = self._times(theta)
        angles += self.offset
        if self.curved:
            self._tape.values(theta, values := np.empty((len(theta), len(self.curved))))
            angles[:, [*self.curved]] = _defined(values, name)
        return angles

    def combined(self, factors: csr_array, constants: Floats) -> AngleMap:
        """The map to factors·angles + constants."""
        curved, is_linear = {}, np.ones(len(constants))
        if self.curved:
            for row in np.flatnonzero(abs(factors)[:, [*self.curved]].sum(axis=1)).tolist():
                own = factors[[row]]
                parts = map(expression.scaled, map(self._tree, own.indices.tolist()), own.data)
                curved[row] = expression.total([*parts, expression.number(constants[row])])
                is_linear[row] = 0
        linear = csr_array(diags_array(is_linear) @ factors @ self.linear)
        pattern, offset = as_lists(linear.indptr, linear.indices), factors @ self.offset + constants
        return AngleMap(pattern, linear.data, self.num_parameters, is_linear * offset, curved)

    def _tree(self, row: int) -> Tree:
        own = self.linear[[row]]
        parameters = (("parameter", column) for column in own.indices.tolist())
        parts = [*map(expression.scaled, parameters, own.data), expression.number(self.offset[row])]
        return self.curved.get(row) or expression.total(parts)

    def pattern(self) -> csr_array:
        """Ones where an angle depends on a parameter."""
        return ((abs(self.linear) + self._curved_pattern) != 0).astype(np.float64)

    @cached_property
    def _curved_pattern(self) -> csr_array:
        pairs = ((row, expression.columns(tree)) for row, tree in self.curved.items())
        return _sparse([(row, k, 1.0) for row, own in pairs for k in own], self.linear.shape)

    @cached_property
    def _tape(self) -> _core.Tape:
        return _core.Tape([*map(expression.postfix, self.curved.values())], self.num_parameters)

    @cached_property
    def to_columns(self) -> csr_array:
        """:attr:`linear`, with a further column for each curved angle, which passes it through."""
        entries = [(row, column, 1.0) for column, row in enumerate(self.curved)]
        return hstack([self.linear, _sparse(entries, (len(self), len(entries)))], format="csr")

    def pull_gradients(self, theta: Floats, by_columns: Floats) -> Floats:
        """Gradients by the parameters, from those by :attr:`to_columns` of each point's outputs."""
        plain, by_trees = np.split(by_columns, [self.num_parameters], axis=2)
        if not self.curved:
            return plain
        self._tape.pull(theta, by_trees.ravel(), plain.shape[1], gradients := plain.copy())
        return _defined(gradients, "theta")

    @cached_property
    def _bends(self) -> list[tuple[int, int, int, Tree]]:
        """The column of a curved angle, two of its parameters, and its derivative by both."""
        return [
            (own, column, other, expression.derivative(slope, other))
            for own, tree in enumerate(self.curved.values(), self.num_parameters)
            for column in sorted(expression.columns(tree))
            for slope in [expression.derivative(tree, column)]
            for other in expression.columns(slope)
        ]

    def push(self, theta: Floats, vectors: Floats) -> Floats:
        """How fast the angles turn as each point moves along its vector."""
        speeds = self._times(vectors)
        if self.curved:
            self._tape.push(theta, vectors, own := np.zeros((len(theta), len(self.curved))))
            speeds[:, [*self.curved]] = _defined(own, "theta")
        return speeds

    def add_bends(self, theta: Floats, vectors: Floats, by_columns: Floats, out: Floats) -> None:
        """Adds Σ gradient·∇²angle·vector to each point's products with a Hessian."""
        for own, column, other, bend in self._bends:
            turned = evaluate(bend, theta, "theta") * vectors[:, other]
            out[..., column] += by_columns[..., own] * turned[:, None]

    def jacobian(self, point: Floats, name: str = "theta") -> csr_array:
        rows = [*self.curved]
        slopes = [(rows[tree], *rest) for tree, *rest in self._tape.slopes(point)]
        _defined((curved := _sparse(slopes, self.linear.shape)).data, name)
        return self.linear + curved

    def pull_hessian(
        self, point: Floats, by_columns: Floats, hessian: Floats | csr_array
    ) -> csr_array:
        """Jᵀ·H·J + Σ gradient·∇²angle, at one point."""
        second = [
            (column, other, by_columns[own] * evaluate(bend, point, "theta"))
            for own, column, other, bend in self._bends
        ]
        jacobian = self.jacobian(point)
        return csr_array(jacobian.T @ (hessian @ jacobian)) + _sparse(second, (len(point),) * 2)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_tape"}


def evaluate(tree: Tree, theta: Floats, name: str) -> Floats:
    with np.errstate(all="ignore"):
        return _defined(expression.evaluate(tree, theta), name)


def _defined(values: Floats, name: str) -> Floats:
    if not np.isfinite(values).all():
        raise UndefinedError(f"{name} lies where a gate's angle, or its derivative, is not defined")
    return values


def _sparse(entries: Sequence[tuple[object, ...]], shape: tuple[int, ...]) -> csr_array:
    """Entries at one place are added."""
    if not entries:
        return csr_array(shape)
    rows, columns, values = zip(*entries, strict=True)
    return csr_array((np.array(values, np.float64), (rows, columns)), shape=shape)
