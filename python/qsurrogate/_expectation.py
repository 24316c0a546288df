"""Values of a circuit at given points, each with its error."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from ._accuracy.box import Box
from ._base import checks, deadline
from ._base.aliases import CircuitLike, NoiseModel, ObservableLike, OracleLike, PointsLike, Values
from ._base.arrays import Floats
from ._base.options import Request
from ._builders.by_size import SizeBuilder
from ._builders.sources import ladders_at, simulator_of
from ._oracles.base import Oracle
from ._oracles.ladders import TOO_SLOW, Race, patience
from ._problems.base import Problem
from ._problems.recognize import make_problem
from ._sampling.progress import progress_bar
from ._sampling.sampler import Sampler

_POINTS_AT_ONCE = 4
_Part = tuple[Floats, Floats, str, str | None]
"""The values at some points, their errors, their source, and why those are too large."""


@dataclasses.dataclass(frozen=True)
class Expectation:
    """What :func:`expectation` returns."""

    value: Values
    estimated_error: Values
    error_source: str


def expectation(
    circuit: CircuitLike,
    observable: ObservableLike,
    theta: PointsLike | None = None,
    *,
    tolerance: float = 1e-4,
    noise: NoiseModel | None = None,
    oracle: OracleLike = "auto",
    max_seconds: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Expectation:
    """The value of ⟨ψ(θ)|M|ψ(θ)⟩ at given points, with an estimate of its error.

    A simulator, cut Pauli paths, fluctuations about the mean field and matrix product states take
    turns, and the first that confirms the tolerance gives the result. Nothing is kept for other
    points; for many of those, use :func:`fit`.

    Args:
        circuit: A Qiskit circuit, or a list of circuits with the same parameters.
        observable: One observable or a list, as for :func:`fit`.
        theta: One point or a batch, as a surrogate takes them. Leave it out for a bound circuit.
        tolerance: The error that each value may have. If that is out of reach, you get the best
            values and a warning.
        oracle: Names the one source to use, as for :func:`fit`. An estimator runs at its own
            default precision.

    The other keywords are those of :func:`fit`. The result has ``value``, with the shape that a
    surrogate would give, ``estimated_error`` of the same shape, and ``error_source``, which names
    what the values came from.

    >>> from qiskit.circuit import QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.rx(np.pi / 3, 0)
    >>> round(float(qs.expectation(circuit, "Z").value), 12)
    0.5
    """
    request = Request(locals())
    tolerance = checks.magnitude(tolerance, "tolerance", positive=True)
    if callable(circuit):
        raise TypeError("expectation needs a Qiskit circuit; for a QNode, use qs.from_pennylane")
    with deadline.within(request.run.max_seconds):
        problem = make_problem(circuit, observable, request.oracle, None, None, may_sample=True)
        if theta is None and problem.names:
            raise TypeError(f"theta is missing; the circuit has {len(problem.names)} parameters")
        given = checks.points([] if theta is None else theta, problem.names, "theta")
        shape = given.shape[:-1] + problem.output_shape
        points = checks.finite_array(given, "theta").reshape(
            np.prod(given.shape[:-1], dtype=int), given.shape[-1]
        )
        if not len(points):
            raise ValueError("theta holds no points")
        values, errors, names, causes = zip(
            *_parts(problem, request, points, tolerance), strict=True
        )
    result = Expectation(
        np.vstack(values).reshape(shape)[()],
        np.vstack(errors).reshape(shape)[()],
        " and ".join(dict.fromkeys(names)),
    )
    if cause := next(filter(None, causes), None):
        warnings.warn(
            f"tolerance={tolerance:g} was not confirmed: {cause}. The largest estimated error is "
            f"{np.max(result.estimated_error):.2g}",
            stacklevel=2,
        )
    return result


def _parts(problem: Problem, request: Request, points: Floats, tolerance: float) -> Iterator[_Part]:
    """Takes a few points at a time. A source goes on alone for as long as it succeeds."""
    if not problem.sources():
        yield _sampled(problem, problem.oracle(None, points[:1]), request, points, tolerance)
        return
    objections = [
        source.objection() for source in problem.sources() if request.oracle.oracle != "auto"
    ]
    if objection := next(filter(None, objections), None):
        raise objection
    simulator, winner, done = simulator_of(problem, points[:1]), None, 0
    has_paths = problem.measured is not None and request.oracle.oracle == "auto"
    with progress_bar(request.run.progress, len(points), "points") as show:
        while done < len(points):
            own = points[done : done + _POINTS_AT_ONCE]
            ladders = ladders_at(problem, own, request.run, patience(), simulator)
            if has_paths and not (paths := SizeBuilder(problem, request, own[:1])).obstacle():
                ladders.append(
                    paths.rungs([Box(point, 0 * point) for point in own], own, patience())
                )
            race = Race([ladder for ladder in ladders if winner in (None, ladder.name)])
            # The points that are still to come need their share of the time.
            with deadline.within(deadline.left() * len(own) / (len(points) - done)):
                outcome = race.run(tolerance, patience(), lambda _, remark: show(done, remark))  # noqa: B023
            if winner is not None and (outcome is None or outcome.cause):
                winner = None
                continue
            if outcome is None:
                raise ValueError(f"no source gives any value: {TOO_SLOW}")
            (ladder, errors, cause), rung = outcome, outcome.ladder.seen[-1]
            is_whole = rung.is_exact and ladder.name == "dropped paths"
            yield rung.values, errors, "every path" if is_whole else ladder.name, cause
            winner, done = None if cause else ladder.name, done + len(own)
            if simulator is not None and rung.elsewhere is simulator and done < len(points):
                yield _sampled(problem, simulator, request, points[done:], tolerance)
                return
            show(done, "")


def _sampled(
    problem: Problem, oracle: Oracle, request: Request, points: Floats, tolerance: float
) -> _Part:
    assert problem.norms is not None
    values, errors = Sampler(problem, oracle, request.run, points[:1]).anywhere(
        oracle, points[0], points
    )
    name = "simulation" if errors is None else "shot noise"
    errors = np.broadcast_to(1e-15 * problem.norms, values.shape) if errors is None else errors
    cause = "the oracle's own error is larger, or is not known"
    return values, errors, name, None if (errors <= tolerance).all() else cause
