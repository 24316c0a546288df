"""Calls a QNode's function at given weights, to record its tape without running it."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from ..._base.arrays import Floats

_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Every operator that any thread makes joins the tape that PennyLane is recording."""
    with _lock:
        yield


def _double(value: Any) -> Any:
    """An array of single precision in double precision. Anything else stays."""
    kind = str(getattr(value, "dtype", "")).removeprefix("torch.")
    if kind not in ("float32", "float16", "bfloat16", "complex64"):
        return value
    if hasattr(value, "detach"):
        return value.cdouble() if kind == "complex64" else value.double()
    return value.astype(np.complex128 if kind == "complex64" else np.float64)


def _in_doubles(tape: Any) -> Any:
    """A gate with an angle of single precision would round the state."""
    given = tape.get_parameters(trainable_only=False)
    foreign = {
        place: _double(qml.math.to_numpy(own))
        for place, own in enumerate(given)
        if _double(own) is not own or qml.math.get_interface(own) in ("jax", "torch")
    }
    return tape.bind_new_parameters([*foreign.values()], [*foreign]) if foreign else tape


def _jax_in_doubles() -> Any:
    if (jax := sys.modules.get("jax")) is None:
        return contextlib.nullcontext()
    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True)


class Recording(NamedTuple):
    tapes: Sequence[Any]
    finish: Callable[[Any], Any]
    """Takes the results of the tapes to that of the QNode."""

    def run(self, device: Any) -> Floats:
        return np.array(self.finish(qml.execute(self.tapes, device, diff_method=None)), np.float64)


def in_order(operations: Sequence[Any]) -> Iterator[Any]:
    """PennyLane sorts the measurements of a condition by random ids. This sorts them by time."""
    measured: list[Any] = []
    for operation in operations:
        if isinstance(operation, qml.measurements.MidMeasureMP):
            measured.append(operation)
        elif isinstance(operation, qml.ops.Conditional):
            old = operation.meas_val
            new = sorted(old.measurements, key=measured.index)

            def value(*bits: int, old: Any = old, new: Any = new) -> Any:
                return old.processing_fn(*(bits[new.index(m)] for m in old.measurements))

            with qml.QueuingManager.stop_recording():
                operation = qml.ops.Conditional(type(old)(new, value), operation.base)
        yield operation


def _deferred(tape: Any) -> Any:
    if not any(isinstance(op, qml.measurements.MidMeasureMP) for op in tape.operations):
        return tape
    return qml.defer_measurements(tape.copy(operations=[*in_order(tape.operations)]))[0][0]


class Recorder:
    """It pickles if the QNode does. Use it and its tapes only while :func:`alone`."""

    in_doubles = True
    """Whether data of single precision are widened, so that they do not round the weights."""

    def __init__(self, qnode: Any, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self._data: tuple[Any, ...] = ()
        self._named: dict[str, Any] = {}
        while isinstance(qnode, functools.partial):
            self._data, self._named = qnode.args + self._data, qnode.keywords | self._named
            qnode = qnode.func
        self.qnode, self._name = qnode, None
        # If data has taken the next position by name, the weights need their name too.
        names = list(inspect.signature(qnode.func).parameters)[len(self._data) :]
        if names and names[0] in self._named:
            self._name = next((name for name in names if name not in self._named), None)

    def _call(self, function: Any, point: Floats) -> Any:
        weights = point.reshape(self.shape).copy()[()]
        widened = _double if self.in_doubles else lambda value: value
        data, named = map(widened, self._data), {k: widened(v) for k, v in self._named.items()}
        if self._name is None:
            return function(*data, weights, **named)
        return function(*data, **named, **{self._name: weights})

    def batch(self, point: Floats) -> tuple[Any, Any]:
        """The tapes, and the function that takes their results to the QNode's."""
        with _jax_in_doubles() if self.in_doubles else contextlib.nullcontext():
            tapes, finish = self._call(qml.workflow.construct_batch(self.qnode, "user"), point)
            return [*map(_in_doubles, tapes)] if self.in_doubles else tapes, finish

    @property
    def devices(self) -> list[Any]:
        """The QNode's device, and then what is left as each transform on it is taken off."""
        devices = [self.qnode.device]
        while hasattr(devices[-1], "original_device"):
            devices.append(devices[-1].original_device)
        return devices

    def record(self, point: Floats, on_device: bool = False) -> Recording:
        """The tapes without shots, with measurements on the way moved to extra wires.

        The device's own preprocessing is applied if asked for, or if the user has added to it.
        """
        tapes, finish = self.batch(point)
        with qml.QueuingManager.stop_recording():
            tapes = [_deferred(tape).copy(shots=None) for tape in tapes]
            if not on_device and len(self.devices) == 1:
                return Recording(tapes, lambda results: finish(results)[0])
            tapes, inner = self.qnode.device.preprocess()[0](tapes)
        return Recording(tapes, lambda results: finish(inner(results))[0])

    def generic_point(self, index: int = 0) -> Floats:
        """Fixed points with no special structure. All but the first have few binary digits."""
        if index == 0:
            return 0.1 + np.arange(1, self.size + 1) * np.sqrt(0.5) % 1
        reach = (0.5, 0.05, 3, 12)[index % 4]
        return (
            np.round(np.random.default_rng(index).uniform(-reach, reach, self.size) * 2**24) / 2**24
        )
