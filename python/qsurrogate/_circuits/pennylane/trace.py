"""Finds a QNode's gates and angles by comparing its tapes at several points.

An angle that is affine in one weight shows its slope and its weight in two probes. For any other,
each weight is moved in turn. Further tapes then check every angle, so that none is taken on trust.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from ..._base.arrays import Floats
from .operators import all_commute, pauli_terms
from .tapes import Recorder

_CHECKS = 4
_STEP = 16.0
_DEEPEST_NESTING = 100


class UntraceableError(ValueError):
    """The QNode may still be a trigonometric polynomial, if the user knows its frequencies."""


class Step(NamedTuple):
    operation: Any
    slopes: dict[int, float]
    """By weight. Empty for a fixed operation; otherwise it has one angle and a generator."""
    offset: float = 0.0


class Trace(NamedTuple):
    size: int
    wires: list[Any]
    steps: list[Step]
    observables: list[Any]
    listed: bool


def measured(recorder: Recorder) -> tuple[list[Any], bool]:
    """The observables, and whether there are several. Refuses what is no expectation value."""
    tapes = [recorder.tape(recorder.generic_point(index)) for index in (0, 1)]
    for operation in tapes[0].operations:
        if getattr(operation, "postselect", None) is not None or isinstance(
            operation, qml.Projector
        ):
            raise ValueError(
                "the QNode has postselection, which makes its value a ratio that no surrogate "
                "fits; fit the numerator and the denominator as two observables"
            )
    first, second = (tape.measurements for tape in tapes)
    if not first or not all(
        isinstance(m, qml.measurements.ExpectationMP) and m.obs is not None for m in first
    ):
        raise ValueError("the QNode must return qml.expval of an observable, or several of those")
    if tapes[0].batch_size is not None:
        raise ValueError(
            "the QNode broadcasts over a batch; give it one data point, and check shape="
        )
    if len(first) != len(second) or not all(
        _same_data([a.obs, b.obs]) for a, b in zip(first, second, strict=True)
    ):
        raise ValueError(
            "the QNode has a parameter inside its observable, where it is no angle; fit each term "
            "as an observable of its own, and weight the results"
        )
    return [measurement.obs for measurement in first], len(first) > 1


def trace(recorder: Recorder, *, commuting: bool = False) -> Trace:
    """With ``commuting``, a gate is decomposed if the terms of its generator do not commute."""
    observables, listed = measured(recorder)
    size, base = recorder.size, recorder.generic_point(4)
    checks = [recorder.generic_point(index) for index in range(5, 5 + _CHECKS)]
    codes = 1 + np.arange(size) / 2 ** size.bit_length()
    points = [base, *checks, base + _STEP, base + _STEP * codes]
    operations, angles = _record(recorder, points, commuting)
    rises, coded = (angles[-2:] - angles[0]) / _STEP
    with np.errstate(all="ignore"):
        weights = (
            np.nan_to_num((coded / rises - 1) * 2 ** size.bit_length()).round().clip(0, size - 1)
        )
    slopes = [{int(weight): rise} for weight, rise in zip(weights, rises, strict=True)]
    if _misfits(slopes, points, angles):
        # Probes go in groups, beside the same tapes, so that the same gates count as moving.
        slopes = [{} for _ in slopes]
        for start in range(0, size, 64):
            moved = base + _STEP * np.eye(min(64, size - start), size, start)
            more = _record(recorder, [*points, *moved], commuting)[1]
            if more.shape[1] != angles.shape[1]:
                raise _changing_gates()
            rises = (more[len(points) :] - angles[0]) / _STEP
            for weight, gate in zip(*np.nonzero(rises), strict=True):
                slopes[gate][start + int(weight)] = rises[weight, gate]
    moving = [operation for operation, moves in operations if moves]
    for gate in _misfits(slopes, points, angles):
        raise UntraceableError(
            f"the angle of the QNode's {moving[gate].name} on wires {moving[gate].wires.tolist()} "
            "is not affine in the weights"
        )
    steps, found = [], zip(slopes, angles[0], strict=True)
    for operation, moves in operations:
        steps.append(_step(operation, *next(found), base) if moves else Step(operation, {}))
    used = qml.wires.Wires.all_wires(
        [*(step.operation.wires for step in steps), *(o.wires for o in observables)]
    )
    wires = (recorder.qnode.device.wires or qml.wires.Wires([])).tolist()
    extra = [wire for wire in used if wire not in wires]
    wires += sorted(extra) if all(isinstance(wire, int | np.integer) for wire in extra) else extra
    return Trace(size, wires, steps, observables, listed)


def _step(operation: Any, slopes: dict[int, float], angle: float, base: Floats) -> Step:
    """Takes the rounding error of the probes out of numbers such as 0, 1 and 0.7."""
    tidy = {weight: float(f"{slope:.13g}") for weight, slope in slopes.items()}
    slopes = {
        w: tidy[w] if abs(tidy[w] / s - 1) < 2e-15 else float(s) for w, s in slopes.items() if s
    }
    offset = float(angle - sum(slope * base[weight] for weight, slope in slopes.items()))
    return Step(operation, slopes, offset if abs(offset) > 1e-14 else 0.0)


def _misfits(slopes: list[dict[int, float]], points: list[Floats], angles: Floats) -> list[int]:
    moves = np.array(points) - points[0]
    misfits = []
    for gate, row in enumerate(slopes):
        changes = angles[:, gate] - angles[0, gate]
        errors = abs(moves[:, list(row)] @ list(row.values()) - changes)
        if not errors.max() <= 1e-12 * abs(changes).max() + 1e-15 * abs(angles[0, gate]):
            misfits.append(gate)
    return misfits


def _record(
    recorder: Recorder, points: Sequence[Floats], commuting: bool
) -> tuple[list[tuple[Any, bool]], Floats]:
    """Each operation with whether it moves, and for each point the angles of those that do."""
    with np.errstate(all="ignore"), warnings.catch_warnings(), qml.QueuingManager.stop_recording():
        warnings.simplefilter("ignore", RuntimeWarning)
        tapes = [recorder.tape(point) for point in points]
        if any(isinstance(op, qml.measurements.MidMeasureMP) for op in tapes[0].operations):
            tapes = [qml.defer_measurements(tape)[0][0] for tape in tapes]
        found = list(_in_step([tape.operations for tape in tapes], commuting, 0))
    angles = [[float(np.real(op.data[0])) for op in copies] for copies, moves in found if moves]
    table = np.array(angles, np.float64).reshape(len(angles), len(points)).T
    return [(copies[0], moves) for copies, moves in found], table


def _in_step(
    lists: Sequence[Sequence[Any]], commuting: bool, depth: int
) -> Iterator[tuple[Sequence[Any], bool]]:
    """Decomposes all tapes alike, until each operation is fixed or has one angle."""
    if len(set(map(len, lists))) > 1:
        raise _changing_gates()
    for copies in zip(*lists, strict=True):
        first = copies[0]
        if any((op.name, op.wires) != (first.name, first.wires) for op in copies):
            raise _changing_gates()
        if _same_data(copies):
            if not all(op.hash == first.hash or qml.equal(op, first) for op in copies):
                raise _changing_gates()
            yield copies, False
        elif len(first.data) == 1 and not np.ndim(first.data[0]) and _is_rotation(first, commuting):
            yield copies, True
        elif first.has_decomposition and depth < _DEEPEST_NESTING:
            yield from _in_step([op.decomposition() for op in copies], commuting, depth + 1)
        else:
            raise UntraceableError(f"the QNode has a weight in {first.name}, which is no rotation")


def _is_rotation(operation: Any, commuting: bool) -> bool:
    """Whether it is exp(i·angle·generator), and is to be kept whole."""
    if isinstance(operation, qml.ops.Exp):
        # The decomposition of an evolution can be approximate.
        return isinstance(operation, qml.ops.Evolution)
    return operation.has_generator and (
        not commuting or all_commute(pauli_terms(operation.generator()))
    )


def _same_data(copies: Sequence[Any]) -> bool:
    first = copies[0].data
    return all(
        len(op.data) == len(first) and all(map(np.array_equal, op.data, first)) for op in copies[1:]
    )


def _changing_gates() -> UntraceableError:
    return UntraceableError("the QNode's gates, and not just their angles, change with the weights")
