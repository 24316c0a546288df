"""What a fit knows before it has any samples."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import overload

from .. import _core
from .._angles.map import AngleMap
from .._base.arrays import Floats, Ints, Lists
from .._base.methods import Method
from .._grid.axes import Axes
from .._grid.design import Design
from .._grid.split import Split


class NumberedNames(Sequence[str]):
    """theta[0], theta[1], …, or theta[0][0], … for weights of several dimensions."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._columns = shape, range(math.prod(shape))

    @staticmethod
    def shape_of(names: Sequence[str]) -> tuple[int, ...]:
        """The shape that these names were made for, or that of a vector."""
        match = re.fullmatch(r"theta((\[[0-9]{1,9}\])*)", names[-1]) if names else None
        shape = tuple(int(i) + 1 for i in re.findall("[0-9]+", match[1])) if match else (0,)
        return shape if math.prod(shape) == len(names) else (len(names),)

    def __len__(self) -> int:
        return len(self._columns)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[column] for column in self._columns[index]]
        column, name = self._columns[index], ""
        for size in reversed(self._shape):
            column, place = divmod(column, size)
            name = f"[{place}]{name}"
        return f"theta{name}"


@dataclass(frozen=True, eq=False)
class Spec:
    method: Method
    order: int
    names: Sequence[str]
    axes: Axes
    """What the grid moves."""
    angles: AngleMap | None
    """The map from parameters to axes, if the axes are gates."""
    centers: Floats
    """A row of parameters for each centre."""
    cones: Lists | None
    ridge: float
    listed: bool
    """Whether results have an axis for the observable."""
    norms: Floats | None
    """Σ|a_P| of each observable, if it is known."""
    colors: Ints | None = None
    """If the fit is split: the colour of each axis."""
    owners: Ints | None = None
    """If the fit is split: the observable that each cone's terms belong to."""
    costs: Ints | None = None
    """If axes count unequally: what moving each takes from the budget."""
    budget: int = 0
    cutoff: float | None = None
    """If paths are cut by size: the least that was kept."""

    @property
    def label(self) -> str:
        level = f"cutoff {self.cutoff:.2g}" if self.cutoff else f"order {self.order}"
        return f"{self.method.name}, {level}"

    @property
    def moves(self) -> str:
        """What the axes are. Checkpoints store this text."""
        return "parameters" if self.angles is None else "gates"

    def to_axes(self, theta: Floats, name: str = "theta") -> Floats:
        return theta if self.angles is None else self.angles(theta, name)

    @cached_property
    def axis_centers(self) -> Floats:
        return self.to_axes(self.centers, "center")

    @property
    def solves_gram(self) -> bool:
        return len(self.centers) > 1 or self.ridge > 0

    def design(self) -> Design:
        if self.costs is not None:
            return Design(self.axes, self.budget, self.cones, costs=self.costs)
        return Design.for_method(self.method, self.axes, self.order, self.cones)

    @cached_property
    def split(self) -> Split | None:
        if self.colors is None or self.cones is None:
            return None
        whole = Design.for_method(self.method, self.axes, self.order, None)
        return Split(whole, self.cones, self.colors)

    def polynomial(
        self, center: int, envelope: Floats, words: Lists, coefficients: Floats
    ) -> _core.Polynomial:
        point = self.axis_centers[center]
        if self.method.is_power_series:
            return _core.Polynomial.taylor(self.order, point, words, coefficients)
        return _core.Polynomial.trig(self.axes.spectra, envelope, point, words, coefficients)
