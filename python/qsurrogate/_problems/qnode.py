"""A PennyLane QNode, on its own device, as a problem to fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import digest
from .._base.options import OracleOptions
from .._circuits.pennylane.frequencies import frequencies
from .._circuits.pennylane.tapes import Recorder
from .._circuits.pennylane.trace import UntraceableError, measured, trace
from .._grid.axes import Axes, SpectrumError
from .._model.spec import NumberedNames
from .._oracles.base import Oracle
from .._oracles.qnode import QNodeOracle
from .function import BlackboxProblem


class QNodeProblem(BlackboxProblem):
    def __init__(self, qnode: Any, shape: tuple[int, ...], options: OracleOptions) -> None:
        super().__init__(NumberedNames(shape), options)
        self._recorder = Recorder(qnode, shape)
        self._observables, self.listed = measured(self._recorder)
        self.num_observables = len(self._observables)

    @cached_property
    def _default_axes(self) -> Axes:
        try:
            return Axes.of(frequencies(trace(self._recorder), self.names), self.names)
        except UntraceableError as error:
            raise ValueError(f"{error}; if you know them, give frequencies=") from None
        except SpectrumError as error:
            raise SpectrumError(f"{error}; use qs.from_pennylane, or give frequencies=") from None

    @cached_property
    def _oracle(self) -> Oracle:
        options = self.options
        return QNodeOracle(
            self._recorder, self._observables, options.precision, bool(options.shots)
        )

    def fingerprint(self) -> dict[str, str]:
        """Two tapes tell every gate, and how its angles follow the weights."""
        tapes = [self._recorder.tape(self._recorder.generic_point(index)) for index in (0, 1)]
        device = f"{self._recorder.qnode.device.name} {tapes[0].shots}"
        operators = [[*tape.operations, *(m.obs for m in tape.measurements)] for tape in tapes]
        return {"circuit": digest(device, *_described(operators))}

    def earlier_fingerprints(self) -> list[str]:
        """It lacks the gates' other arguments, such as the word of a ``PauliRot``."""
        tape = self._recorder.tape(self._recorder.generic_point())
        operators = [*tape.operations, tape.measurements[0].obs]
        structure = repr([(gate.name, gate.wires.tolist()) for gate in tape.operations])
        numbers = [np.round(np.asarray(value), 12) for gate in operators for value in gate.data]
        device = f"{self._recorder.qnode.device.name} {tape.shots}"
        same = len(tape.measurements) == 1
        return [digest(structure, repr(operators[-1]), device, *numbers)] if same else []


def _described(value: Any) -> list[Any]:
    """Text and arrays that hold all of an operator, and nothing that differs between processes."""
    if isinstance(value, type):
        return [value.__qualname__]
    if hasattr(value, "hyperparameters"):
        parts = getattr(value, "operands", None) or value.data
        value = [value.name, repr(value.wires.tolist()), parts, value.hyperparameters]
    if isinstance(value, dict):
        # A measurement within the circuit has a random id.
        value = sorted((str(k), v) for k, v in value.items() if k not in ("id", "meas_uid"))
    if isinstance(value, list | tuple):
        return [str(len(value)), *(part for item in value for part in _described(item))]
    if hasattr(value, "toarray"):
        value = value.toarray()
    if hasattr(value, "dtype") or isinstance(value, float | complex):
        return [np.round(np.asarray(value) + 0.0, 12)]
    if hasattr(value, "branches"):
        return [repr(value.branches), *_described(value.measurements)]
    return [getattr(value, "__qualname__", None) or repr(value).partition(" at 0x")[0]]
