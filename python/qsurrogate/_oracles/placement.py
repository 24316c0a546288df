"""A circuit and its observables in the form that one estimator runs."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from scipy.sparse import csr_array

from .._angles.expression import Tree
from .._angles.map import AngleMap
from .._base.arrays import Floats
from .._circuits.expressions import Converter
from .._circuits.measured import MeasuredCircuit
from .._circuits.rebuild import rebuild
from .binding import Binding, split_by_size
from .estimator_kinds import Estimator


class Placement:
    """The copies of an oracle share one, so that all run on the same physical qubits."""

    def __init__(self, measured: MeasuredCircuit, estimator: Estimator) -> None:
        self._rebuilt, self._backend = rebuild(measured.flat), estimator.device
        width = self._rebuilt.num_qubits
        by_term = measured.is_split and estimator.bounds_sums
        self._operators, self.constants, self.mixing, terms = split_by_size(
            measured.observables, range(width), by_term
        )
        factors = np.ones((len(terms), 1))
        if measured.is_split and estimator.takes_shots:
            of_terms = measured.variance_factors(by_term)
            factors[:, 0] = [of_terms[own].max() for own in terms]
        self.variance_mixing = csr_array(self.mixing.power(2).multiply(factors))
        self.layout: list[int] | None = None
        """The physical qubit of each of the circuit's, if the transpiler chose them."""
        prepared = estimator.prepare(self._rebuilt)
        if self._backend is None or _runs_on(prepared, self._backend):
            self._use(prepared, self._operators)
        elif width > self._backend.num_qubits:
            raise ValueError(
                f"circuit has {width} qubits, but the oracle's backend has "
                f"{self._backend.num_qubits}"
            )
        else:
            self.move(None)

    def move(self, layout: list[int] | None) -> None:
        circuit = transpile(
            self._rebuilt,
            self._backend,
            initial_layout=layout,
            optimization_level=1,
            seed_transpiler=0,
        )
        self.layout = circuit.layout.initial_index_layout(True) if circuit.layout else None
        if layout is None and circuit.layout and self.layout != circuit.layout.final_index_layout():
            # Swaps are found another way from a given layout, and a resumed fit will give it.
            self.move(self.layout)
        else:
            self._use(
                circuit, [operator.apply_layout(circuit.layout) for operator in self._operators]
            )

    def _use(self, circuit: QuantumCircuit, operators: list[Any]) -> None:
        circuit.global_phase = 0
        # A column of observables and a row of points give every pair; a flat list would pair off.
        self.observables = [[operator] for operator in operators]
        self._binding, self._folding = Binding(self._rebuilt, circuit), None
        is_ibm = type(self._backend).__module__.startswith("qiskit_ibm_runtime")
        if is_ibm and "rzz" in circuit.count_ops():
            self._folding = _Folding(circuit)
        self.circuit = circuit if self._folding is None else self._folding.circuit

    def values(self, center: Floats, shifts: csr_array) -> Floats:
        """Those of the circuit's parameters at each point."""
        values = self._binding(center, shifts)
        return values if self._folding is None else self._folding(values)


class _Folding:
    """IBM's devices take rzz only between 0 and π/2.

    X on one qubit before and after it negates its angle, and Z on both adds π.
    """

    def __init__(self, circuit: QuantumCircuit) -> None:
        given, self.circuit = list(circuit.parameters), circuit.copy_empty_like()
        tree = Converter(given)
        added = ParameterVector("folded", 3 * circuit.count_ops()["rzz"])
        trees: list[Tree] = []
        for instruction in circuit.data:
            if instruction.name != "rzz":
                self.circuit.append(instruction, copy=False)
                continue
            angle, flip, turn = added[3 * len(trees) :][:3]
            trees.append(tree(instruction.params[0]))
            self.circuit.rx(flip, instruction.qubits[0])
            self.circuit.rzz(angle, *instruction.qubits)
            self.circuit.rx(flip, instruction.qubits[0])
            self.circuit.rz(turn, instruction.qubits)
        self._angles = AngleMap.of(trees, len(given))
        column = {parameter: index for index, parameter in enumerate([*given, *added])}
        self._columns = [column[parameter] for parameter in self.circuit.parameters]

    def __call__(self, values: Floats) -> Floats:
        angles = self._angles(values)
        turns = np.round(angles / np.pi)
        rest = angles - np.pi * turns
        added = [np.minimum(abs(rest), np.pi / 2), np.pi * (rest < 0), np.pi * (turns % 2)]
        return np.hstack([values, np.stack(added, axis=-1).reshape(len(values), -1)])[
            :, self._columns
        ]


def _runs_on(circuit: QuantumCircuit, backend: Any) -> bool:
    """Whether the circuit is in the backend's instruction set already, and so keeps its layout."""
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    gates = (gate for gate in circuit.data if gate.name != "barrier")
    used = {(gate.name, tuple(index[qubit] for qubit in gate.qubits)) for gate in gates}
    target, fits = backend.target, circuit.num_qubits == backend.num_qubits
    return fits and all(target.instruction_supported(*gate) for gate in used)
