"""Qiskit's interface for expectation values, answered by this library."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from ._accuracy.estimates import exactly
from ._base import checks, deadline
from ._base.aliases import NoiseModel
from ._base.arrays import Floats, Ints
from ._base.options import Request
from ._builders.call import Call, read_problem
from ._builders.points import Batch
from ._builders.store import Entry, Store
from ._expectation import values_at
from ._problems.base import Problem

_EXACT = 1e-10
"""The tolerance for a precision of 0, as a share of the sum of the absolute coefficients."""
_FIRST_POINTS = 4
"""They show what the others of a batch would cost."""
_MOST_WASTE = 8
"""All observables are taken at all points, unless that is so many times what the pub asks for."""


class _Part(NamedTuple):
    problem: Problem
    points: Floats
    places: Ints
    """Those in the pub's flat result."""
    entries: tuple[Ints, Ints]
    """The point and the observable of each place."""


class Estimator(BaseEstimatorV2):  # type: ignore[misc]
    """A Qiskit ``EstimatorV2`` that gives the values of :func:`expectation`.

    A pub's precision is the tolerance, and no noise is added to reach it. A precision of 0 asks for
    values that are exact up to rounding. ``stds`` holds the estimated errors, and the metadata name
    their ``"error_source"``. As in Qiskit, observables act on the physical qubits of a circuit.

    A circuit that comes again with the same observables is answered from its exact surrogate, if
    that is small. The estimator keeps a few hundred megabytes of those at most, and threads can
    share it.

    Args:
        default_precision: That of the pubs which have none.
        noise: An Aer ``NoiseModel``, as for :func:`fit`.
        max_seconds: The time limit of each job.

    >>> from qiskit.circuit import Parameter, QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.rx(Parameter("t"), 0)
    >>> result = qs.Estimator().run([(circuit, "Z", [[0], [np.pi / 3]])]).result()
    >>> result[0].data.evs.round(12).tolist()
    [1.0, 0.5]
    """

    def __init__(
        self,
        default_precision: float = 1e-4,
        noise: NoiseModel | None = None,
        max_seconds: float | None = None,
    ) -> None:
        self._precision = checks.magnitude(default_precision, "default_precision")
        options = {"noise": noise, "max_seconds": max_seconds, "progress": False}
        self._request, self._store = Request(options | {"observable_on": "physical"}), Store()

    @property
    def default_precision(self) -> float:
        """The tolerance of a pub that has no precision."""
        return self._precision

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> PrimitiveJob:
        """Reads the pubs, and starts a job that computes their values."""
        precision = self._precision if precision is None else precision
        coerced = (EstimatorPub.coerce(pub, precision) for pub in pubs)
        job = PrimitiveJob(self._results, [(pub, self._parts(pub)) for pub in coerced])
        job._submit()  # noqa: SLF001
        return job

    def _parts(self, pub: EstimatorPub) -> list[_Part]:
        if not pub.size:
            return []
        bindings, observables = pub.parameter_values, pub.observables.sparse_observables_array()
        points = bindings.as_array(pub.circuit.parameters).reshape(bindings.size, -1)
        checks.finite_array(points, "parameter_values")
        rows, columns = (
            np.broadcast_to(np.arange(own.size).reshape(own.shape), pub.shape).ravel()
            for own in (bindings, observables)
        )
        groups = [np.arange(pub.size)]
        if bindings.size * observables.size > _MOST_WASTE * pub.size:
            groups = [*np.argsort(columns, kind="stable").reshape(observables.size, -1)]
        parts = []
        for places in groups:
            own_rows, row_of = np.unique(rows[places], return_inverse=True)
            own, column_of = np.unique(columns[places], return_inverse=True)
            listed = [*observables.ravel()[own]]
            problem = read_problem(pub.circuit, listed, self._request.oracle, is_scattered=True)
            parts.append(_Part(problem, points[own_rows], places, (row_of, column_of)))
        return parts

    def _results(self, pubs: list[tuple[EstimatorPub, list[_Part]]]) -> PrimitiveResult:
        with deadline.within(self._request.run.max_seconds):
            return PrimitiveResult([self._result(*own) for own in pubs], {"version": 2})

    def _result(self, pub: EstimatorPub, parts: list[_Part]) -> PubResult:
        numbers, sources = np.empty((2, pub.size)), dict[str, None]()
        for problem, points, places, (rows, columns) in parts:
            found = self._values(problem, points, pub.precision)
            numbers[:, places] = np.hstack([own[:2] for own in found])[:, rows, columns]
            sources |= dict.fromkeys(name for own in found for name in own[2].split(" and "))
        evs, stds = numbers.reshape(2, *pub.shape)
        metadata = {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata}
        data = DataBin(evs=np.asarray(evs), stds=np.asarray(stds), shape=pub.shape)
        return PubResult(data, metadata | {"error_source": " and ".join(sources)})

    def _values(
        self, problem: Problem, points: Floats, precision: float
    ) -> list[tuple[Floats, Floats, str]]:
        """The values, their errors and their source, for one run of points after another."""
        assert problem.norms is not None
        tolerance, found = precision or _EXACT * problem.norms.max(), []
        entry = (stored := self._store.entry(problem)) or Entry()
        with Call(problem, self._request, points[:1]) as call:
            is_new = stored is not None and entry.work_a_point is None
            is_tried_first = is_new and len(points) > 4 * _FIRST_POINTS
            for own in np.split(points, [_FIRST_POINTS] * is_tried_first):
                entry.try_to_build(call, len(own))
                if (model := entry.model) is not None:
                    values, exact = model.evaluate(own), exactly(model)
                    errors = np.broadcast_to(exact.errors, values.shape)
                    found.append((values, errors, exact.source))
                else:
                    found.append(values_at(batch := Batch(call, own, tolerance), call))
                    entry.count(len(own), batch.work)
        self._store.trim()
        return found
