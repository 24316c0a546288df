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
from .gates import Gates, UntraceableError
from .operators import same_data
from .outputs import outputs
from .tapes import Recorder

_CHECKS = 4
_STEP = 16.0
MIXING = qml.operation.Channel, qml.QubitDensityMatrix
_DEEPEST_NESTING = 100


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

    @property
    def is_mixed(self) -> bool:
        return any(isinstance(step.operation, MIXING) for step in self.steps)


def trace(recorder: Recorder, *, commuting: bool = False) -> Trace:
    """With ``commuting``, a gate is decomposed if the terms of its generator do not commute."""
    observables, _, listed = outputs(recorder)
    if observables is None:
        raise UntraceableError("a transform of the QNode does not just add up its results")
    gates = Gates(commuting)
    size, base = recorder.size, recorder.generic_point(4)
    checks = [recorder.generic_point(index) for index in range(5, 5 + _CHECKS)]
    codes = 1 + np.arange(size) / 2 ** size.bit_length()
    points = [base, *checks, base + _STEP, base + _STEP * codes]
    operations, angles = _record(recorder, points, gates)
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
            more = _record(recorder, [*points, *moved], gates)[1]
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
    recorder: Recorder, points: Sequence[Floats], gates: Gates
) -> tuple[list[tuple[Any, bool]], Floats]:
    """Each operation with whether it moves, and for each point the angles of those that do."""
    with np.errstate(all="ignore"), warnings.catch_warnings(), qml.QueuingManager.stop_recording():
        warnings.simplefilter("ignore", RuntimeWarning)
        found = list(_in_step([_operations(recorder, point) for point in points], gates, 0))
    angles = [[float(np.real(op.data[0])) for op in copies] for copies, moves in found if moves]
    table = np.array(angles, np.float64).reshape(len(angles), len(points)).T
    return [(copies[0], moves) for copies, moves in found], table


def _operations(recorder: Recorder, point: Floats) -> list[Any]:
    first, *others = (tape.operations for tape in recorder.record(point).tapes)
    if not all(len(own) == len(first) and all(map(_equal, own, first)) for own in others):
        raise UntraceableError("a transform splits the QNode into circuits with different gates")
    return first


def _equal(a: Any, b: Any) -> bool:
    return a is b or a.hash == b.hash or qml.equal(a, b, rtol=0, atol=0)


def _in_step(
    lists: Sequence[Sequence[Any]], gates: Gates, depth: int
) -> Iterator[tuple[Sequence[Any], bool]]:
    """Decomposes all tapes alike, until each operation is fixed or has one angle."""
    if len(set(map(len, lists))) > 1:
        raise _changing_gates()
    for copies in zip(*lists, strict=True):
        first = copies[0]
        if any((op.name, op.wires) != (first.name, first.wires) for op in copies):
            raise _changing_gates()
        is_same = same_data(copies)
        if is_same and all(_equal(op, first) for op in copies):
            yield copies, False
        elif not is_same and gates.is_rotation(copies):
            yield copies, True
        elif is_same and not isinstance(first, qml.ops.Exp):
            raise _changing_gates()
        elif isinstance(first, qml.operation.Channel):
            raise UntraceableError(
                f"the strength of the QNode's {first.name} depends on a weight; make it a number"
            )
        elif first.has_decomposition and depth < _DEEPEST_NESTING:
            yield from _in_step(gates.parts(copies), gates, depth + 1)
        else:
            raise UntraceableError(
                f"the QNode has a weight in {first.name}, which is not a rotation"
            )


def _changing_gates() -> UntraceableError:
    return UntraceableError("the QNode's gates, and not just their angles, change with the weights")
