"""A QNode on the user's own device as an oracle."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from scipy.sparse import csr_array

from .._base.arrays import Floats
from .._circuits.pennylane.operators import pauli_terms
from .._circuits.pennylane.tapes import Recorder, alone
from .base import Oracle, Samples, derived_seed


class QNodeOracle(Oracle):
    """Each chunk goes to the device as one batch. ``precision`` states the noise; none is added."""

    chunk = 256
    any_chunks = True

    @alone()
    def __init__(
        self,
        recorder: Recorder,
        observables: Sequence[Any] | None,
        precision: float | None,
        takes_shots: bool,
    ) -> None:
        self._recorder, self._precision = recorder, precision
        shots = recorder.batch(recorder.generic_point())[0][0].shots
        if shots.has_partitioned_shots:
            raise ValueError("the QNode has a shot vector; give it one number of shots")
        self.shots = None if precision else shots.total_shots
        self._moments = np.full(3, np.nan)
        self._takes_shots = bool(self.shots or takes_shots)
        if observables and self._takes_shots:
            self._moments = np.array([_moments(observable) for observable in observables]).T
        self._salt: int | None = None
        self.is_noisy = bool(precision or self.shots)
        self.settings = f"precision {precision!r}" if precision else "exact"

    def at(self, precision: float) -> Oracle:
        oracle = copy.copy(self)
        oracle.shots = round(precision**-2)
        return oracle

    def redrawn(self, repeat: int) -> Oracle:
        return copy.copy(self) if self.shots else self

    def __copy__(self) -> QNodeOracle:
        oracle = object.__new__(QNodeOracle)
        vars(oracle).update(vars(self))
        return oracle

    def __getstate__(self) -> dict[str, Any]:
        """Each worker gets a copy of a simulator's generator, and would draw the same noise."""
        generator = getattr(self._recorder.qnode.device, "_rng", None)
        if isinstance(generator, np.random.Generator) and self._takes_shots:
            return vars(self) | {"_salt": int(generator.integers(2**63))}
        return vars(self)

    @alone()
    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        if self._salt is not None:
            seed = derived_seed(self._salt, center, shifts.indptr, shifts.indices, shifts.data)
            self._recorder.qnode.device._rng = np.random.default_rng(seed)  # noqa: SLF001
        qnode = self._recorder.qnode
        batches = [self._recorder.batch(point) for point in shifts.toarray() + center]
        settings = {
            name: qnode.execute_kwargs.get(name) for name in ("mcm_method", "postselect_mode")
        }
        shots = {"shots": self.shots} if self.shots else {}
        tapes = [tape.copy(**shots) for tapes, _ in batches for tape in tapes]
        results = iter(qml.execute(tapes, qnode.device, diff_method=None, cache=False, **settings))
        rows = [finish(tuple(next(results) for _ in tapes)) for tapes, finish in batches]
        values = np.array(rows, np.float64).reshape(len(rows), -1)
        if not self.shots:
            return Samples(
                values, np.full_like(values, self._precision) if self._precision else None
            )
        # Terms that are independent have the variance Σ c²·(1 − mean²), and by Cauchy-Schwarz
        # Σ c²·mean² is at least the square of their total, divided by their number.
        constant, squares, count = self._moments
        variance = np.maximum(squares - (values - constant) ** 2 / count, squares / self.shots)
        return Samples(values, np.sqrt(variance / self.shots))


def _moments(observable: Any) -> tuple[float, float, int]:
    """The constant term, the sum of the others' squared weights, and their number."""
    terms = pauli_terms(observable)
    weights = [weight for word, weight in terms.items() if len(word)]
    return sum(terms.values()) - sum(weights), sum(w * w for w in weights), max(1, len(weights))
