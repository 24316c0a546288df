"""A PennyLane QNode of one vector as a problem to fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml

from .._base.arrays import Floats, digest
from .._grid.axes import Axes
from .function import FunctionProblem


class _RowByRow:
    """A class and not a closure, so that executors can pickle it."""

    def __init__(self, qnode: Any) -> None:
        self._qnode = qnode

    def __call__(self, points: Floats) -> Any:
        return [self._qnode(point) for point in points]


class QNodeProblem(FunctionProblem):
    def __init__(self, qnode: Any, num_parameters: int) -> None:
        super().__init__(_RowByRow(qnode), num_parameters)
        self._qnode = qnode
        measurements = self._tape.measurements
        if len(measurements) != 1 or not isinstance(
            measurements[0], qml.measurements.ExpectationMP
        ):
            raise ValueError("circuit is a QNode that must return a single qml.expval")

    @cached_property
    def _point(self) -> Floats:
        """A fixed point with no special structure."""
        return 0.1 + np.arange(1, len(self.names) + 1) * np.sqrt(0.5) % 1

    @cached_property
    def _tape(self) -> Any:
        return qml.workflow.construct_tape(self._qnode, level="user")(self._point)

    def _default_axes(self) -> Axes:
        # PennyLane follows the angles back to the parameters by differentiating them.
        traced = self._qnode.update(interface="autograd")
        try:
            found = qml.fourier.qnode_spectrum(traced, argnum=[0], decimals=13)(
                qml.numpy.array(self._point, requires_grad=True)
            )
        except Exception as error:
            raise ValueError(
                f"the frequencies of the QNode could not be found ({error}); give frequencies="
            ) from error
        (by_index,) = found.values()
        spectra = (by_index[(column,)] for column in range(len(self.names)))
        return Axes.of(
            [tuple(float(w) for w in spectrum if w > 0) for spectrum in spectra], self.names
        )

    def fingerprint(self) -> dict[str, str]:
        tape = self._tape
        operators = [*tape.operations, tape.measurements[0].obs]
        structure = repr([(operator.name, operator.wires.tolist()) for operator in tape.operations])
        numbers = [
            np.round(np.asarray(value), 12) for operator in operators for value in operator.data
        ]
        device = f"{self._qnode.device.name} {tape.shots}"
        return {"circuit": digest(structure, repr(operators[-1]), device, *numbers)}
