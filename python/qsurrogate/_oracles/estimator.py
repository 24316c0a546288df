"""Any EstimatorV2 as an oracle."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from scipy.sparse import csr_array

from .._base.arrays import Floats, digest
from .._base.options import OracleOptions
from .._circuits.measured import MeasuredCircuit
from .base import Jobs, LostJobError, Noisy, Oracle, Samples, derived_seed
from .estimator_kinds import Aer, Backend, Estimator, Statevector
from .network import patiently
from .placement import Placement
from .runtime import Runtime

_MOST_EXECUTIONS = 10_000_000
"""IBM's limit on circuits times shots in one job."""
_MOST_GATES = 5_000_000
"""Gates in all circuits of one job, which keeps well below IBM's limits on instructions."""
_MOST_POINTS = 256
_SIMULATED_WORK = 1 << 30
"""Amplitudes times gates, for about two seconds."""
_WIDEST_STATE = 20


def _adapt(estimator: Any, measured: MeasuredCircuit) -> Estimator:
    packages = {base.__module__.partition(".")[0] for base in type(estimator).__mro__}
    if isinstance(estimator, StatevectorEstimator):
        return Statevector(estimator)
    if isinstance(estimator, BackendEstimatorV2):
        return Backend(estimator)
    if "qiskit_aer" in packages:
        return Aer(estimator, measured)
    return Runtime(estimator) if "qiskit_ibm_runtime" in packages else Estimator(estimator)


def estimator_oracle(measured: MeasuredCircuit, options: OracleOptions) -> Oracle:
    estimator, precision = _adapt(options.oracle, measured), options.precision
    seed = estimator.seed if options.seed is None else options.seed
    if estimator.takes_shots and precision == 0:
        raise ValueError("precision must be positive for an estimator that takes shots")
    if not estimator.is_simulator:
        return EstimatorOracle(measured, estimator, precision, seed, options.max_job_size)
    # These would add the same noise to every job, so they run exactly and get independent noise.
    exact = EstimatorOracle(measured, estimator, 0.0, seed, options.max_job_size)
    if precision is None:
        precision = 1.0 if options.shots else estimator.default_precision
    return Noisy(exact, precision, seed) if precision else exact


class EstimatorOracle(Oracle):
    def __init__(
        self,
        measured: MeasuredCircuit,
        estimator: Estimator,
        precision: float | None,
        seed: int | None,
        max_job_size: int | None,
    ) -> None:
        self._estimator, self.precision, self.seed = estimator, precision, seed
        self._placement, self._max_job_size = Placement(measured, estimator), max_job_size
        self._circuits = max(1, estimator.circuits_per_point(measured))
        self._executions: dict[float | None, tuple[int, int] | None] = {}
        self._width = len(measured.qubits)
        self.is_simulator = estimator.is_local
        self.any_chunks = estimator.is_local and (seed is None or not estimator.is_random)
        self._rest = f", precision {precision!r}, seed {seed}"
        # A barrier keeps gates from cancelling, and so changes the noise.
        barriers = measured.flat.barriers if estimator.device is not None else {}
        self._barriers = f", {digest(repr(barriers))}" * bool(barriers)
        self.settings = estimator.settings + self._rest + self._barriers

    def earlier_settings(self) -> list[str]:
        second, *first = self._estimator.earlier_settings()
        return [second + self._rest + self._barriers, *(own + self._rest for own in first)]

    def executions(self) -> tuple[int, int] | None:
        if self.precision not in self._executions:
            circuit, observables = self._placement.circuit, self._placement.observables
            pub = circuit, observables, np.zeros(circuit.num_parameters)
            found = self._estimator.submitted(pub, self.precision)
            if found is None and (self._estimator.takes_shots or self.precision):
                found = self._estimator.most_executions(self._circuits, self.precision)
            self._executions[self.precision] = found
        return self._executions[self.precision]

    @property
    def chunk(self) -> int:  # type: ignore[override]
        estimator, gates = self._estimator, max(1, self._placement.circuit.size())
        executions, overhead = self.executions() or (self._circuits, 0)
        most = self._max_job_size
        if estimator.takes_shots:
            points = min(_MOST_GATES // (self._circuits * gates), 4 * _MOST_POINTS)
        else:
            points = min(_MOST_POINTS, (1 << 17) // gates)
        if estimator.is_local and not self.any_chunks:
            # Each job draws from a seed of its own, so the cut must not depend on the clock.
            work = gates * self._circuits << min(self._width, _WIDEST_STATE)
            points = min(points, _SIMULATED_WORK // work)
        limit = min(most or _MOST_EXECUTIONS, _MOST_EXECUTIONS)
        if executions + overhead > limit and (estimator.has_job_limit or limit == most):
            raise ValueError(
                f"one point needs {executions + overhead:,} executions, above the {limit:,} of one "
                f"job; raise {'max_job_size or ' * (limit == most)}precision, or fit parts of "
                "the observable separately"
            )
        return max(1, min(points, (limit - overhead) // executions))

    def at(self, precision: float) -> Oracle:
        oracle = copy.copy(self)
        oracle.precision = precision
        return oracle

    def redrawn(self, repeat: int) -> Oracle:
        if self.seed is None:
            return self
        oracle = copy.copy(self)
        oracle.seed = derived_seed(self.seed, repeat)
        return oracle

    def place(self, layout: list[int] | None) -> list[int] | None:
        if layout is not None and self._placement.layout not in (None, layout):
            self._placement.move(layout)
            self._executions.clear()
        return self._placement.layout

    @property
    def jobs(self) -> Jobs | None:
        return None if self._estimator.is_local or not self._placement.observables else self

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        count = shifts.shape[0]
        if not (self._placement.observables and count):
            return Samples(np.zeros((count, 1)) + self._placement.constants, None)
        return self._read(self._run(center, shifts).result(), count)

    def _run(self, center: Floats, shifts: csr_array) -> Any:
        seed, placement = self.seed, self._placement
        if seed is not None:
            seed = derived_seed(seed, center, shifts.indptr, shifts.indices, shifts.data) % 2**31
        pub = (placement.circuit, placement.observables, placement.values(center, shifts))
        return self._estimator.seeded(seed).run([pub], precision=self.precision)

    def _read(self, result: Any, count: int) -> Samples:
        data, placement = result[0].data, self._placement
        shape = (len(placement.observables), count)
        values = np.real(np.reshape(data.evs, shape)).T @ placement.mixing + placement.constants
        errors = self._estimator.errors(data, shape, self.precision)
        return Samples(
            values, None if errors is None else np.sqrt(errors.T**2 @ placement.variance_mixing)
        )

    def submit(self, center: Floats, shifts: csr_array) -> tuple[str, Any]:
        job = self._run(center, shifts)
        return str(job.job_id()) if hasattr(job, "job_id") else "without an id", job

    def collect(self, job: Any, count: int) -> Samples:
        if (result := patiently(job.result, job)) is None:
            raise LostJobError from LookupError("the job has ended, but its result is gone")
        return self._read(result, count)

    def find(self, name: str) -> Any:
        job = patiently(lambda: self._estimator.find_job(name))
        if job is None:
            raise LostJobError from LookupError("this estimator cannot look jobs up")
        return job

    def cancel(self, job: Any) -> bool:
        try:
            return job.cancel() is not False
        except Exception:  # The reason for cancelling matters more than this one.
            return False
