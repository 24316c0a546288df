"""Aer's simulator, called directly. It holds a statevector, or a density matrix for noise."""

from __future__ import annotations

from itertools import groupby

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from scipy.sparse import csr_array

from .._base.arrays import Floats
from .._circuits.measured import MeasuredCircuit
from .._circuits.rebuild import rebuild
from .base import Oracle, Samples
from .binding import Binding, split_by_size

_UNBOUND_BY_AER = {"cp", "crx", "cry", "crz", "cu", "cu1", "cu2", "cu3", "mcphase", "mcp"}
_WITHOUT_RULES = ["c3sx", "rcccx"]
"""Gates that Qiskit 2.2 cannot translate."""


_WORK_A_NOISY_ENTRY = 64
"""How much slower than a gate on an amplitude Aer applies a channel to an entry, roughly."""


def translate(circuit: QuantumCircuit, method: str) -> QuantumCircuit:
    """The circuit in gates that Aer's ``method`` has. Qubits stay where they are."""
    native = set(AerSimulator(method=method).configuration().basis_gates) - _UNBOUND_BY_AER
    if native.issuperset(circuit.count_ops()):
        return circuit
    from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
    from qiskit.transpiler.passes import BasisTranslator

    # The translator of Qiskit 2.2 fails on a circuit with a unitary, so it gets what lies between.
    translator = BasisTranslator(SessionEquivalenceLibrary, sorted(native))
    translated = circuit.copy_empty_like()
    for is_unitary, instructions in groupby(circuit.data, lambda gate: gate.name == "unitary"):
        part = QuantumCircuit.from_instructions(instructions, qubits=circuit.qubits)
        if not (is_unitary and "unitary" in native):
            part = translator(part.decompose(_WITHOUT_RULES))
        translated.compose(part, inplace=True, copy=False)
    return translated


class AerOracle(Oracle):
    any_chunks = is_simulator = True

    def __init__(self, measured: MeasuredCircuit) -> None:
        qubits = measured.qubits
        circuit = rebuild(measured.flat, qubits)
        self._method = "density_matrix" if measured.flat.is_noisy else "statevector"
        if measured.flat.is_noisy:
            self.work = _WORK_A_NOISY_ENTRY * measured.passes << 2 * len(qubits)
        self._circuit = translate(circuit, self._method)
        self._circuit.global_phase = 0
        self._binding = Binding(circuit, self._circuit)
        operators, self._constants, self._mixing, _ = split_by_size(measured.observables, qubits)
        for index, operator in enumerate(operators):
            self._circuit.save_expectation_value(operator, self._circuit.qubits, label=str(index))
        self.chunk = max(1, min(4096, (1 << 22) // max(1, circuit.num_parameters)))

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        count = shifts.shape[0]
        parts = np.zeros((count, self._mixing.shape[0]))
        if parts.size:
            columns = self._binding(center, shifts).T.tolist()
            binds = dict(zip(self._circuit.parameters, columns, strict=True))
            # Binding at run time is only right with a named method: "automatic" would pick the
            # stabilizer method for a Clifford first point, and keep it for the rest.
            simulator = AerSimulator(method=self._method, runtime_parameter_bind_enable=True)
            result = simulator.run(
                self._circuit, parameter_binds=[binds] if binds else None, shots=1
            ).result()
            if not result.success:
                raise RuntimeError(f"Aer failed: {result.status}")
            parts[:] = [
                [getattr(point.data, str(i)) for i in range(parts.shape[1])]
                for point in result.results
            ]
        return Samples(parts @ self._mixing + self._constants, None)
