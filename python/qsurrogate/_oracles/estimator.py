"""Any EstimatorV2 as an oracle."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse import csr_array

from .._base.arrays import Floats
from .._base.options import Options
from .._circuits.measured import MeasuredCircuit
from .._circuits.rebuild import rebuild
from .base import Noisy, Oracle, Samples, derived_seed
from .binding import Binding, split_by_size
from .estimator_kinds import Estimator, adapt

_MOST_EXECUTIONS = 10_000_000
"""IBM's limit on circuits times shots in one job."""
_MOST_GATES = 5_000_000
"""Gates in all circuits of one job, which keeps well below IBM's limits on instructions."""
_MOST_POINTS = 256
_SIMULATED_WORK = 1 << 30
"""Amplitudes times gates, for about two seconds."""
_WIDEST_STATE = 20


def estimator_oracle(measured: MeasuredCircuit, options: Options) -> Oracle:
    estimator = adapt(options.oracle, measured)
    seed = estimator.seed if options.seed is None else options.seed
    if estimator.takes_shots:
        if options.precision == 0:
            raise ValueError("precision must be positive for an estimator that takes shots")
        return EstimatorOracle(measured, estimator, options.precision, seed)
    if not estimator.is_simulator:
        return EstimatorOracle(measured, estimator, options.precision, seed)
    # These would add the same noise to every job, so they run exactly and get independent noise.
    exact = EstimatorOracle(measured, estimator, 0.0, seed)
    precision = estimator.default_precision if options.precision is None else options.precision
    return Noisy(exact, precision, seed) if precision else exact


class EstimatorOracle(Oracle):
    def __init__(
        self,
        measured: MeasuredCircuit,
        estimator: Estimator,
        precision: float | None,
        seed: int | None,
    ) -> None:
        self._estimator, self._precision, self.seed = estimator, precision, seed
        rebuilt = rebuild(measured.flat)
        qubits = range(rebuilt.num_qubits)
        operators, self._constants, self._mixing = split_by_size(measured.observables, qubits)
        self._circuit = estimator.prepare(rebuilt)
        backend = estimator.device
        if backend is not None and not _runs_on(self._circuit, backend):
            if rebuilt.num_qubits > backend.num_qubits:
                raise ValueError(
                    f"circuit has {rebuilt.num_qubits} qubits, but the oracle's backend has "
                    f"{backend.num_qubits}"
                )
            self._circuit = transpile(rebuilt, backend, optimization_level=1, seed_transpiler=0)
            operators = [operator.apply_layout(self._circuit.layout) for operator in operators]
        self._circuit.global_phase = 0
        self._binding = Binding(rebuilt, self._circuit)
        # A column of observables and a row of points give every pair; a flat list would pair off.
        self._observables = [[operator] for operator in operators]
        self.chunk = self._points_per_job(operators)
        self.is_simulator = estimator.is_local
        self.any_chunks = estimator.is_local and (seed is None or not estimator.is_random)
        if estimator.is_local and not self.any_chunks:
            # Each job draws from a seed of its own, so the cut must not depend on the clock.
            work = self._circuit.size() * estimator.circuits_per_point(operators)
            by_work = _SIMULATED_WORK // max(1, work) >> min(len(measured.qubits), _WIDEST_STATE)
            self.chunk = max(1, min(self.chunk, by_work))
        self.settings = f"{estimator.settings}, precision {precision!r}, seed {seed}"

    def _points_per_job(self, operators: list[SparsePauliOp]) -> int:
        estimator = self._estimator
        if not estimator.takes_shots:
            return max(1, min(_MOST_POINTS, (1 << 17) // max(1, self._circuit.size())))
        circuits = max(1, estimator.circuits_per_point(operators))
        executions = circuits * estimator.shots(self._precision)
        if executions > _MOST_EXECUTIONS and estimator.has_job_limit:
            raise ValueError(
                f"one point needs {executions:,} executions, above the {_MOST_EXECUTIONS:,} of one "
                "job; raise precision, or fit parts of the observable apart"
            )
        by_gates = _MOST_GATES // (circuits * max(1, self._circuit.size()))
        return max(1, min(_MOST_EXECUTIONS // executions, by_gates, 4 * _MOST_POINTS))

    def redrawn(self, repeat: int) -> Oracle:
        if self.seed is None:
            return self
        oracle = copy.copy(self)
        oracle.seed = derived_seed(self.seed, repeat)
        return oracle

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        shape = (len(self._observables), shifts.shape[0])
        if not math.prod(shape):
            return Samples(np.zeros((shape[1], 1)) + self._constants, None)
        seed = self.seed
        if seed is not None:
            seed = derived_seed(seed, center, shifts.indptr, shifts.indices, shifts.data) % 2**31
        pub = (self._circuit, self._observables, self._binding(center, shifts))
        data = self._estimator.seeded(seed).run([pub], precision=self._precision).result()[0].data
        values = np.real(np.reshape(data.evs, shape)).T @ self._mixing + self._constants
        errors = self._estimator.errors(
            np.broadcast_to(getattr(data, "stds", 0.0), shape), self._precision
        )
        return Samples(values, None if errors is None else np.sqrt(errors.T**2 @ self._mixing**2))


def _runs_on(circuit: QuantumCircuit, backend: Any) -> bool:
    """Whether the circuit is in the backend's instruction set already, and so keeps its layout."""
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    used = {(gate.name, tuple(index[qubit] for qubit in gate.qubits)) for gate in circuit.data}
    target, fits = backend.target, circuit.num_qubits == backend.num_qubits
    return fits and all(target.instruction_supported(*gate) for gate in used)
