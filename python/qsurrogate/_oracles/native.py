"""The two simulators of the core."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from .. import _core
from .._base.arrays import Floats, as_lists
from .._base.memory import free_memory
from .._circuits.measured import MeasuredCircuit
from .base import Oracle, Samples

_Simulator: TypeAlias = _core.CliffordOracle | _core.StatevectorOracle

_USUAL_MEMORY = 2 << 30
_WANTED_STATES = 16


class NotCliffordError(ValueError):
    pass


class _NativeOracle(Oracle):
    def __init__(self, measured: MeasuredCircuit) -> None:
        self._measured = measured
        self._latest: tuple[bytes, _Simulator] | None = None

    @abstractmethod
    def _compile(self, center: Floats) -> _Simulator: ...

    def prepare(self, center: Floats) -> _Simulator:
        latest = self._latest
        if latest is None or latest[0] != center.tobytes():
            self._latest = None
            latest = self._latest = center.tobytes(), self._compile(np.array(center))
        return latest[1]

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        values = np.empty((shifts.shape[0], len(self._measured.observables)))
        angles = as_lists(shifts.indptr, shifts.indices)
        self.prepare(center).evaluate(
            angles, np.require(shifts.data, None, ["C", "A"]), values.ravel()
        )
        return Samples(values, None)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_latest": None}


class CliffordOracle(_NativeOracle):
    chunk = 1 << 16

    def _compile(self, center: Floats) -> _Simulator:
        found = self._measured.core.clifford_oracle(center)
        if isinstance(found, int):
            raise NotCliffordError(
                f"{self._measured.describe(found)} is not Clifford at the centre"
            )
        return found


class StatevectorOracle(_NativeOracle):
    def __init__(self, measured: MeasuredCircuit) -> None:
        super().__init__(measured)
        # About a second's work. It depends on the circuit alone, since the cut affects rounding.
        self.chunk = min(max((1 << 35) // measured.passes >> len(measured.qubits), 16), 1 << 16)

    @staticmethod
    def least_memory(measured: MeasuredCircuit) -> int:
        return (len(measured.observables) + 2) * 16 << len(measured.qubits)

    def _compile(self, center: Floats) -> _Simulator:
        wanted, least = (
            _WANTED_STATES * 16 << len(self._measured.qubits),
            self.least_memory(self._measured),
        )
        memory = max(_USUAL_MEMORY, wanted)
        if (least * len(center) ** 2) >> 26:
            memory = min(memory, free_memory() // 2)
        return self._measured.core.statevector_oracle(center, max(memory, least))
