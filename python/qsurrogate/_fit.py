"""The two ways in: plan a fit, or plan it and run it."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, ParamSpec

import numpy as np

from ._accuracy.dropped import judge_alone
from ._accuracy.tolerance import fit_to_tolerance
from ._base import checks
from ._base.aliases import (
    AxesKind,
    CircuitLike,
    EnvelopeLike,
    FrequenciesLike,
    MethodName,
    NoiseModel,
    ObservableLike,
    OracleLike,
    PathLike,
    PointsLike,
    ShapeLike,
)
from ._base.arrays import Floats
from ._base.options import Request
from ._builders.choose import builders
from ._plan import Plan
from ._problems.base import Problem
from ._problems.recognize import is_qiskit_circuit, make_problem
from ._surrogate import Surrogate

_Arguments = ParamSpec("_Arguments")


def fit(
    circuit: CircuitLike,
    observable: ObservableLike | None = None,
    *,
    radius: PointsLike | None = None,
    tolerance: float | None = None,
    center: PointsLike | None = None,
    num_parameters: int | None = None,
    shape: ShapeLike | None = None,
    order: int | None = None,
    method: MethodName | None = None,
    cutoff: float | None = None,
    noise: NoiseModel | None = None,
    oracle: OracleLike = "auto",
    split: bool | None = None,
    shots: int | None = None,
    precision: float | None = None,
    seed: int | None = None,
    max_queries: int | None = None,
    max_job_size: int | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    axes: AxesKind = "auto",
    frequencies: FrequenciesLike | None = None,
    envelope: EnvelopeLike = "auto",
    prune: bool = True,
    ridge: float = 0.0,
) -> Surrogate:
    """A surrogate of f(θ) = ⟨ψ(θ)|M|ψ(θ)⟩ near a centre.

    Give ``radius`` and ``tolerance``, and it is the cheapest one found with that RMS error. Or
    give an ``order``, up to which it then matches f. No point is queried twice.

    What to fit, where and how well:
        circuit: A Qiskit circuit, a function from a (k, m) array to k values, or a PennyLane
            QNode of one array of weights, perhaps within a ``functools.partial``.
        observable: For a circuit: a ``SparsePauliOp``, ``SparseObservable``, ``Pauli``, label,
            dict, list of (label, coefficient) pairs or Hermitian matrix, or a list of these.
        radius: The half-width of the box that the surrogate is for: one number, or one for each
            parameter. It goes with ``tolerance``, ``cutoff`` or ``shots``.
        tolerance: The RMS error to reach in that box. If it cannot be, there is a warning.
        center: One point (default 0), or several as a (c, m) array.
        num_parameters: m, for a function.
        shape: That of a QNode's weights, whose entries in C order are the parameters.

    To choose for yourself:
        order: How many axes move at once; 2 without a tolerance. With one frequency for each of
            m parameters, that costs at most Σ C(m, k)·2ᵏ queries over k ≤ ``order``.
        method: ``"trig"``, the default without a tolerance, is exact wherever at most ``order``
            axes move. ``"paths"`` is too, from no query and far more accurately, for mostly
            Clifford circuits. ``"taylor"`` is the Taylor polynomial.
        cutoff: Keeps the paths whose size in the box is at least this, in place of an order. It
            suits deep circuits at any centre, and needs ``radius``.
        oracle: ``"auto"``, ``"aer"``, ``"clifford"``, ``"statevector"`` or an ``EstimatorV2``.

    On a device, or with noise:
        noise: A ``NoiseModel`` of Aer. The surrogate is then that of the noisy circuit.
        split: Read each light cone's terms apart, and move distant parameters in the same query.
            By default only with a tolerance, or if the plan would be refused for its size.
        shots: A budget for Σ 1/precision² over all queries, spread by their weight in the box.
        precision: The standard error of a query. Simulators add that noise, estimators take
            1/precision² shots, and a function is taken to have it already.
        seed: Makes simulated noise repeatable.
        max_queries: Refuse a plan with more points than this. With a tolerance, stop there.
        max_job_size: The most circuits times shots in one job of an estimator.

    For long runs:
        checkpoint: A file that keeps the samples, and from which a rerun resumes.
        executor: A ``concurrent.futures.Executor`` that runs the oracle, or builds the paths.
        progress: Show a bar. By default it appears on a terminal or in a notebook, for long work.

    Seldom needed:
        axes: Move ``"parameters"`` or single ``"gates"``. ``"auto"`` takes the valid one with
            fewer queries.
        frequencies: A list of positive frequencies for each parameter, or a mapping to such
            lists. By default they are found from the circuit, and are [1] for a function.
        envelope: What a term does along axes outside its support: ``"auto"``, ``"dirichlet"``
            (the paper's kernel), ``"flat"``, or λ in [0, 1] for all or each axis.
        prune: Skip points whose value follows from light cones.
        ridge: Smooths the samples by adding this to the diagonal of the Gram matrix.

    >>> from qiskit.circuit import Parameter, QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.rx(Parameter("t"), 0)
    >>> round(float(qs.fit(circuit, "Z", order=1)({"t": np.pi / 3})), 12)
    0.5
    """
    problem, request, centers = _read(locals())
    if not problem.names and is_qiskit_circuit(circuit):
        warnings.warn(
            "the circuit has no parameters, so its surrogate is a constant; to free its bound "
            "angles, use qs.parametrize, or --free-angles on the command line",
            stacklevel=2,
        )
    if tolerance is not None:
        if order is not None:
            raise ValueError("tolerance chooses the order; leave one of them out")
        return Surrogate(fit_to_tolerance(problem, request, centers))
    with next(builders(problem, request, centers)) as builder:
        built = builder.build(centers, builder.first_level)
    return Surrogate(judge_alone(built) if builder.counts_dropped else built.model)


def _with_arguments_of(
    model: Callable[_Arguments, object],
) -> Callable[[Callable[..., Plan]], Callable[_Arguments, Plan]]:
    def decorate(function: Any) -> Any:
        function.__signature__ = inspect.signature(model).replace(return_annotation="Plan")
        return function

    return decorate


@_with_arguments_of(fit)
def plan(*arguments: Any, **keywords: Any) -> Plan:
    """What :func:`fit` would query, given the same arguments. Spends no query."""
    given = inspect.signature(plan).bind(*arguments, **keywords).arguments
    problem, request, centers = _read(given)
    if request.tolerance is not None:
        raise ValueError("with tolerance, the queries depend on their values, so there is no plan")
    builder = next(builders(problem, request, centers))
    return Plan(builder.plan(centers, builder.first_level), request.grid)


def _read(given: Mapping[str, Any]) -> tuple[Problem, Request, Floats]:
    request, get = Request(given), given.get
    problem = make_problem(
        given["circuit"], get("observable"), request.oracle, get("num_parameters"), get("shape")
    )
    user = next((name for name in ("tolerance", "cutoff", "shots") if get(name)), None)
    if user and request.radius is None:
        raise ValueError(f"{user} needs radius=, the half-width of the box that it is for")
    if not user and request.radius is not None:
        raise ValueError("radius has no effect without tolerance, cutoff or shots")
    return problem, request, _centers(get("center"), problem)


def _centers(center: PointsLike | None, problem: Problem) -> Floats:
    if center is None:
        return np.zeros((1, len(problem.names)))
    centers = checks.finite_array(checks.points(center, problem.names, "center"), "center")
    if centers.ndim > 2 or (centers.ndim == 2 and not len(centers)):
        raise ValueError(
            f"center must be one point or a row for each of several, not shape {centers.shape}"
        )
    return np.array(centers, ndmin=2)
