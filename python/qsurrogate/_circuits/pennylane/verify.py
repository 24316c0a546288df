"""Compares what was read from a QNode with the QNode itself, at a few random weights.

Nothing runs on the user's device, where it could cost money. What the device would be sent runs on
one of PennyLane's simulators.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml

from ..._base.arrays import Floats
from .gates import UntraceableError
from .operators import pauli_terms
from .tapes import Recorder, Recording
from .trace import Trace

_POINTS = (8, 10, 14)
_WIDEST = 16
_MOST_WORK = 1 << 26
"""Amplitudes times gates, where a gate counts at least as much as one on ten qubits."""


def verify(
    recorder: Recorder, trace: Trace, model: Callable[[Floats], Any] | None = None, width: int = 0
) -> None:
    """``model`` gives the values of a converted circuit of that width, in place of the trace."""
    device, is_mixed = recorder.devices[-1], trace.is_mixed
    simulator = qml.device("default.mixed" if is_mixed else "default.qubit", seed=0)
    bits = max(width, len(trace.wires)) * (1 + is_mixed)
    # PennyLane's simulators form the whole matrix of a gate, even of a wide Pauli rotation.
    matrices = [2 * len(gate.wires) + 4 for gate, _, _ in trace.steps if gate.has_matrix]
    work = (len(trace.steps) << max(bits, 14)) + sum(1 << own for own in matrices)
    if bits > _WIDEST or work > _MOST_WORK:
        return
    norms = [sum(map(abs, pauli_terms(own).values())) for own in trace.observables]
    for point in map(recorder.generic_point, _POINTS):
        try:
            wanted = recorder.record(point, on_device=True).run(simulator)
        except (qml.exceptions.DeviceError, qml.exceptions.WireError):
            # The device takes nothing without shots, or has too few wires to defer measurements.
            wanted = recorder.record(point).run(simulator)
        found = model(point) if model else _replayed(trace, point).run(simulator)
        misses = abs(np.ravel(found) - wanted.ravel())
        if not (misses <= 1e-7 * np.array(norms)).all():
            raise UntraceableError(
                f"the QNode's value differs by {misses.max():.2g} from that of its gates, so its "
                f"device ({device.name}) or one of its transforms changes it"
            )


def _replayed(trace: Trace, point: Floats) -> Recording:
    def turned(operation: Any, slopes: dict[int, float], offset: float) -> Any:
        angle = offset + sum(slope * point[weight] for weight, slope in slopes.items())
        if isinstance(operation, qml.ops.Evolution):
            return qml.evolve(operation.base, angle)
        return qml.ops.functions.bind_new_parameters(operation, [angle])

    with qml.QueuingManager.stop_recording():
        operations = [turned(*step) if step.slopes else step.operation for step in trace.steps]
        tape = qml.tape.QuantumScript(operations, [*map(qml.expval, trace.observables)])
    return Recording([tape], lambda results: results[0])
