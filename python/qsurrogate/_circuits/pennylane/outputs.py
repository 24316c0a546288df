"""What a QNode returns, as observables. A transform may have split them and add up the parts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from ..._base.arrays import Floats
from .operators import same_data
from .tapes import Recorder, Recording


class Outputs(NamedTuple):
    observables: list[Any] | None
    """None if a transform makes something else of the results than fixed sums of them."""
    size: int
    listed: bool


def outputs(recorder: Recorder) -> Outputs:
    """Refuses what is not made of expectation values."""
    recordings = [recorder.record(recorder.generic_point(index)) for index in (0, 1)]
    for tape in recordings[0].tapes:
        if any(isinstance(operation, qml.Projector) for operation in tape.operations):
            raise ValueError(
                "the QNode has postselection, which makes its value a ratio that no surrogate "
                "fits; fit the numerator and the denominator as two observables"
            )
        if tape.batch_size is not None:
            raise ValueError(
                "the QNode broadcasts over a batch; give it one data point, and check shape="
            )
    first, second = ([m for tape in own.tapes for m in tape.measurements] for own in recordings)
    if not first or not all(
        isinstance(m, qml.measurements.ExpectationMP) and m.obs is not None for m in first
    ):
        raise ValueError("the QNode must return qml.expval of an observable, or several of those")
    if len(first) != len(second) or not all(
        same_data([a.obs, b.obs]) for a, b in zip(first, second, strict=True)
    ):
        raise ValueError(
            "the QNode has a parameter inside its observable, but only angles of gates can be "
            "parameters; fit each term as an observable of its own, and weight the results"
        )
    # Post-processing is probed with made-up results, at one set of weights and then at another.
    made_up = np.random.default_rng(0).uniform(-1, 1, len(first))
    with np.errstate(all="ignore"):
        found = _finished(recordings[1], made_up)
        constants = _finished(recordings[0], 0 * made_up).ravel()
        if np.array_equal(found.ravel(), made_up) and not constants.any():
            return Outputs([m.obs for m in first], found.size, found.ndim > 0)
        units = (np.eye(1, len(first), index)[0] for index in range(len(first)))
        slopes = np.array([_finished(recordings[0], unit).ravel() for unit in units]) - constants
        misses = abs(made_up @ slopes + constants - found.ravel())
    if found.ndim > 1:
        raise ValueError("the QNode broadcasts over a batch; give it one data point")
    if not (misses <= 1e-12 * (abs(slopes).sum(axis=0) + abs(constants))).all():
        return Outputs(None, found.size, found.ndim > 0)
    terms = [*(m.obs for m in first), qml.Identity(first[0].obs.wires[:1])]
    with qml.QueuingManager.stop_recording():
        sums = [qml.dot(row.tolist(), terms) for row in np.vstack([slopes, constants]).T]
    return Outputs(sums, found.size, found.ndim > 0)


def _finished(recording: Recording, results: Floats) -> Floats:
    values = iter(results)
    by_tape = [tuple(next(values) for _ in tape.measurements) for tape in recording.tapes]
    return np.array(recording.finish(tuple(r if len(r) > 1 else r[0] for r in by_tape)), np.float64)
