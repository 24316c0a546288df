"""What Qiskit circuits and their observables become: one problem, of one of three kinds."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import QuantumCircuit

from .._base.options import OracleOptions
from .._circuits.flatten import flatten
from .._circuits.measured import MeasuredCircuit
from .._circuits.observables import as_paulis, as_products, most_projectors, read_observables
from .base import FEW_PARAMETERS, Problem
from .circuit import CircuitProblem
from .projectors import ProjectorProblem
from .several import SeveralCircuits

_MOST_EXPANDED, _WORTH_EXPANDING = 22, 10
"""The projectors of one term that can become Pauli terms, and those that are quicker as such."""


def from_circuits(given: Any, observable: Any, options: OracleOptions, may_sample: bool) -> Problem:
    if isinstance(given, QuantumCircuit):
        return _from_circuit(given, observable, options, may_sample)
    if not given:
        raise ValueError("circuit is an empty list")
    members = []
    for index, circuit in enumerate(given):
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(
                f"circuit[{index}] must be a QuantumCircuit, not {type(circuit).__name__}"
            )
        first, own = ([parameter.name for parameter in c.parameters] for c in (given[0], circuit))
        if first != own:
            odd = min(set(first) ^ set(own), default=None)
            raise ValueError(
                f"the circuits of a list must have the same parameters, but circuit[0] and "
                f"circuit[{index}] differ in {'their order' if odd is None else repr(odd)}"
            )
        members.append(_from_circuit(circuit, observable, options, None))
    return SeveralCircuits([own for own in members if isinstance(own, CircuitProblem)], options)


def _from_circuit(
    circuit: QuantumCircuit, observable: Any, options: OracleOptions, may_sample: bool | None
) -> Problem:
    """With ``may_sample`` None, all projectors are expanded."""
    observables, is_listed = read_observables(observable, circuit)
    names = [
        f"observable[{index}]" if is_listed else "observable" for index in range(len(observables))
    ]
    flat, shape = (
        flatten(circuit, list(circuit.parameters), options.noise),
        (len(names),) * is_listed,
    )
    has_choice = may_sample and circuit.num_parameters <= FEW_PARAMETERS
    is_whole = max(map(most_projectors, observables)) > (
        _WORTH_EXPANDING if has_choice else _MOST_EXPANDED
    )
    if (
        is_whole
        and may_sample is not None
        and not flat.is_noisy
        and options.oracle in ProjectorProblem.oracles
    ):
        return ProjectorProblem(
            circuit, flat, [*map(as_products, observables, names)], shape, options
        )
    measured = MeasuredCircuit(flat, [*map(as_paulis, observables, names)])
    return CircuitProblem(circuit, measured, shape, options)
