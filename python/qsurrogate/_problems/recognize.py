"""Tells the kinds of problems apart."""

from __future__ import annotations

import sys

from .._base.aliases import CircuitLike, ObservableLike
from .._base.options import Options
from .base import Problem
from .function import FunctionProblem


def make_problem(
    circuit: CircuitLike, observable: ObservableLike | None, options: Options
) -> Problem:
    """Neither Qiskit nor PennyLane is imported unless the caller has done so."""
    num_parameters = options.num_parameters
    if _is_instance(circuit, "qiskit", "QuantumCircuit"):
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
    if _is_instance(circuit, "pennylane", "QNode"):
        from .qnode import QNodeProblem

        return QNodeProblem(circuit, num_parameters)
    return FunctionProblem(circuit, num_parameters)


def _is_instance(value: object, package: str, name: str) -> bool:
    return package in sys.modules and isinstance(value, getattr(sys.modules[package], name))
