"""A plain function of an array of points as a problem to fit."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats, digest
from .._base.options import Options
from .._grid.axes import Axes
from .._model.spec import NumberedNames, Spec
from .._oracles.base import Oracle
from .._oracles.function import FunctionOracle
from .base import Problem, given_axes


class BlackboxProblem(Problem):
    """A problem that is its own oracle, and whose axes are its parameters."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._oracles: dict[float | None, Oracle] = {}

    @property
    @abstractmethod
    def _default_axes(self) -> Axes: ...
    @abstractmethod
    def _make_oracle(self, options: Options) -> Oracle: ...

    def spec(self, options: Options, centers: Floats) -> Spec:
        if options.axes == "gates":
            raise ValueError('axes="gates" needs a Qiskit circuit; give frequencies instead')
        if options.frequencies is None:
            return self._spec(options, centers, self._default_axes)

        def defaults() -> list[tuple[float, ...]]:
            axes = self._default_axes
            return [tuple(axes.kinds[kind].frequencies) for kind in axes.kind_of]

        return self._spec(options, centers, given_axes(options.frequencies, self.names, defaults))

    def oracle(self, options: Options, spec: Spec | None, centers: Floats) -> Oracle:
        if not (isinstance(options.oracle, str) and options.oracle == "auto"):
            raise ValueError("oracle applies to circuits only; a function is its own oracle")
        # Workers are sent an oracle again only if it is another object.
        if options.precision not in self._oracles:
            self._oracles[options.precision] = self._make_oracle(options)
        return self._oracles[options.precision]


class FunctionProblem(BlackboxProblem):
    def __init__(self, function: Callable[[Floats], Any], num_parameters: int) -> None:
        super().__init__(NumberedNames((num_parameters,)))
        self._function = function

    @property
    def _default_axes(self) -> Axes:
        return Axes.unit(len(self.names))

    def _make_oracle(self, options: Options) -> Oracle:
        return FunctionOracle(self._function, len(self.names), options.precision)

    def fingerprint(self) -> dict[str, str]:
        return {"function": digest(len(self.names), *_identity(self._function))}


def _identity(function: Any) -> list[Any]:
    """Its ``fingerprint``, or else its name and the floating-point data that it captures."""
    if hasattr(function, "fingerprint"):
        return [str(function.fingerprint)]
    if isinstance(function, functools.partial):
        parts, captured = _identity(function.func), [*function.args, *function.keywords.values()]
    else:
        parts = [getattr(function, "__qualname__", type(function).__qualname__)]
        captured = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
        captured += getattr(function, "__defaults__", None) or ()
        captured += getattr(getattr(function, "__self__", function), "__dict__", {}).values()
    if getattr(function, "__name__", None) == "<lambda>":
        code = function.__code__
        numbers = [constant for constant in code.co_consts if isinstance(constant, int | float)]
        parts += [code.co_code.hex(), repr((code.co_names, numbers))]
    floating = (value for value in captured if isinstance(value, float | complex | np.ndarray))
    return parts + [value for value in floating if np.asarray(value).dtype.kind in "fc"]
