"""What is to be fitted: a circuit with observables, or a plain function."""

from __future__ import annotations

import functools
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._base import checks
from .._base.arrays import Floats, Lists, digest
from .._grid.angles import AngleMap
from .._grid.axes import Axes
from .._model.fitted import NumberedNames
from .._oracles.base import NoOracleError, Oracle, OracleOptions
from .._oracles.function import FunctionOracle


class SpaceOptions(NamedTuple):
    method: str
    order: int
    axes: str
    frequencies: Any
    prune: bool


class Space(NamedTuple):
    """The axes that a grid moves. ``angles`` is None if they are the parameters."""

    axes: Axes
    angles: AngleMap | None
    cones: Lists | None


class Problem(ABC):
    names: Sequence[str]
    listed = False
    num_observables = 1
    norms: Floats | None = None

    @abstractmethod
    def space(self, options: SpaceOptions, centers: Floats, oracle: OracleOptions) -> Space: ...

    @abstractmethod
    def oracle(self, options: OracleOptions, space: Space | None, centers: Floats) -> Oracle:
        """An oracle for the grid of ``space`` around ``centers``, or with None for any point."""

    def oracle_anywhere(self, options: OracleOptions, centers: Floats) -> Oracle | None:
        """An oracle for any point, or None if only points on the grid can be simulated."""
        try:
            return self.oracle(options, None, centers)
        except NoOracleError:
            return None

    @abstractmethod
    def fingerprint(self) -> dict[str, str]:
        """Text that changes when the function does, keyed by what an error should call it."""

    def for_oracle(
        self, center: Floats, shifts: csr_array, on_gates: bool
    ) -> tuple[Floats, csr_array]:
        """A centre and shifts from it, in the coordinates of this problem's oracles."""
        return center, shifts

    def circuit(self, on_gates: bool) -> Any:
        return None


class FunctionProblem(Problem):
    def __init__(self, function: Callable[[Floats], Any], num_parameters: int) -> None:
        self._function = function
        self.names = NumberedNames(num_parameters)
        self._oracles: dict[float | None, Oracle] = {}

    def space(self, options: SpaceOptions, centers: Floats, oracle: OracleOptions) -> Space:
        if options.axes == "gates":
            raise ValueError('axes="gates" needs a Qiskit circuit; give frequencies instead')
        if options.frequencies is None:
            return Space(self._default_axes(), None, None)

        def defaults() -> list[tuple[float, ...]]:
            axes = self._default_axes()
            return [tuple(axes.kinds[kind].frequencies) for kind in axes.kind_of]

        return Space(given_axes(options.frequencies, self.names, defaults), None, None)

    def _default_axes(self) -> Axes:
        return Axes.unit(len(self.names))

    def oracle(self, options: OracleOptions, space: Space | None, centers: Floats) -> Oracle:
        if not (isinstance(options.oracle, str) and options.oracle == "auto"):
            raise ValueError("oracle applies to circuits only; a function is its own oracle")
        # Workers are sent an oracle again only if it is another object.
        oracle = FunctionOracle(self._function, len(self.names), options.precision)
        return self._oracles.setdefault(options.precision, oracle)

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


def make_problem(circuit: Any, observable: Any, num_parameters: Any) -> Problem:
    """Neither Qiskit nor PennyLane is imported unless the caller has done so."""
    if num_parameters is not None:
        num_parameters = checks.integer(
            num_parameters, "num_parameters", most=checks.MOST_PARAMETERS
        )
    problem: Problem
    if "qiskit" in sys.modules and isinstance(circuit, sys.modules["qiskit"].QuantumCircuit):
        from .circuit import CircuitProblem

        problem = CircuitProblem(circuit, observable)
        if num_parameters not in (None, len(problem.names)):
            raise ValueError(
                f"num_parameters is {num_parameters}, but the circuit has {len(problem.names)}"
            )
        return problem
    if not callable(circuit):
        found = type(circuit).__name__
        raise TypeError(f"circuit must be a QuantumCircuit, a QNode or a function, not {found}")
    if observable is not None:
        raise TypeError("observable applies to Qiskit circuits only; a function needs none")
    if num_parameters is None:
        raise TypeError("num_parameters is missing; a function needs it")
    if "pennylane" in sys.modules and isinstance(circuit, sys.modules["pennylane"].QNode):
        from .qnode import QNodeProblem

        return QNodeProblem(circuit, num_parameters)
    return FunctionProblem(circuit, num_parameters)


def given_axes(
    frequencies: Any, names: Sequence[str], defaults: Callable[[], list[tuple[float, ...]]]
) -> Axes:
    """Axes from a list for each parameter. A mapping may leave some to ``defaults``."""
    if isinstance(frequencies, Mapping):
        given = checks.by_name(frequencies, names, "frequencies")
        rest = defaults() if len(given) < len(names) else []
        rows = [np.atleast_1d(given[c]) if c in given else rest[c] for c in range(len(names))]
    elif hasattr(frequencies, "__len__") and len(frequencies) == len(names):
        rows = list(frequencies)
    else:
        raise ValueError(f"frequencies must hold one list for each of the {len(names)} parameters")
    spectra = []
    for name, row in zip(names, rows, strict=True):
        values = checks.finite_array(list(row) if isinstance(row, set) else row, "frequencies")
        if values.ndim != 1:
            raise ValueError(
                f"frequencies must hold a list for each parameter, such as "
                f"[[1, 2]] * {len(names)}, but has {row!r} for {name!r}"
            )
        if (values <= 0).any():
            raise ValueError(f"frequencies must be positive, but {name!r} has {values.min()}")
        spectra.append(tuple(sorted(set(values.tolist()))))
    return Axes.of(spectra, names)
