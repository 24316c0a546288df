"""The two ways in: plan a fit, or plan it and run it."""

from __future__ import annotations

import warnings
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._base.aliases import (
    AxesKind,
    CircuitLike,
    EnvelopeLike,
    FrequenciesLike,
    Method,
    ObservableLike,
    OracleLike,
    PathLike,
    PointsLike,
    ShapeLike,
)
from ._base.arrays import Floats
from ._base.options import Options
from ._plan import Plan
from ._planning.choose import plan_fit
from ._problems.base import Problem
from ._problems.recognize import is_qiskit_circuit, make_problem
from ._surrogate import Surrogate


def fit(
    circuit: CircuitLike,
    observable: ObservableLike | None = None,
    *,
    num_parameters: int | None = None,
    shape: ShapeLike | None = None,
    order: int = 2,
    method: Method = "trig",
    center: PointsLike | None = None,
    envelope: EnvelopeLike = "auto",
    oracle: OracleLike = "auto",
    axes: AxesKind = "auto",
    frequencies: FrequenciesLike | None = None,
    prune: bool = True,
    precision: float | None = None,
    seed: int | None = None,
    ridge: float = 0.0,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    max_queries: int | None = None,
    split: bool | None = None,
    shots: int | None = None,
    radius: ArrayLike | None = None,
    max_job_size: int | None = None,
) -> Surrogate:
    """A surrogate of f(θ) = ⟨ψ(θ)|M|ψ(θ)⟩ that matches it to ``order`` at the centre.

    With one frequency for each of m parameters it costs at most Σ C(m, k)·2ᵏ queries, over
    k ≤ ``order``; :func:`plan` gives the number first. No point is queried twice.

    Args:
        circuit: A Qiskit circuit, a function from a (k, m) array to k values, or a PennyLane
            QNode of one array of weights, perhaps within a ``functools.partial``.
        observable: For a circuit: a ``SparsePauliOp``, ``SparseObservable``, ``Pauli``, label,
            dict, list of (label, coefficient) pairs or Hermitian matrix, or a list of these.
        num_parameters: m, for a function.
        shape: That of a QNode's weights, whose entries in C order are the parameters.
        order: How many axes move at once. Default 2.
        method: ``"trig"`` (default), which is also exact wherever at most ``order`` axes move,
            ``"taylor"``, the Taylor polynomial, or ``"paths"``. That has the guarantees of
            ``"trig"`` from no query, and is far more accurate, for mostly Clifford circuits.
        center: One point (default 0), or several as a (c, m) array.
        envelope: What a term does along axes outside its support: ``"auto"`` (default),
            ``"dirichlet"`` (the paper's kernel), ``"flat"``, or λ in [0, 1] for all or each axis.
        oracle: ``"auto"`` (default), ``"aer"``, ``"clifford"``, ``"statevector"`` or an
            ``EstimatorV2``.
        axes: Move ``"parameters"`` or single ``"gates"``. ``"auto"`` (default) takes the valid
            one with fewer queries.
        frequencies: A list of positive frequencies for each parameter, or a mapping to such
            lists. By default they are found from the circuit, and are [1] for a function.
        prune: Skip points whose value follows from light cones. Default True.
        precision: The standard error of a query. Simulators add that noise, estimators take
            1/precision² shots, and a function is taken to have it already.
        seed: Makes simulated noise repeatable.
        ridge: Smooths the samples by adding this to the diagonal of the Gram matrix.
        checkpoint: A file that keeps the samples, and from which a rerun resumes.
        executor: A ``concurrent.futures.Executor`` that runs the oracle, or builds the paths.
        progress: Show a bar. By default it appears on a terminal or in a notebook, for long work.
        max_queries: Refuse a plan with more points than this.
        split: Read each light cone's terms apart, and move distant parameters in the same query.
            By default only a plan that would otherwise be refused for its size is split.
        shots: A budget for Σ 1/precision² over all queries, spread by their weight in the box.
        radius: The half-width of that box: one number, or one for each parameter.
        max_job_size: The most circuits times shots in one job of an estimator.

    >>> from qiskit.circuit import Parameter, QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.rx(Parameter("t"), 0)
    >>> round(float(qs.fit(circuit, "Z", order=1)({"t": np.pi / 3})), 12)
    0.5
    """
    options = Options.among(locals())
    problem = make_problem(circuit, observable, options)
    centers = _centers(center, problem)
    _check_radius(options)
    if not problem.names and is_qiskit_circuit(circuit):
        warnings.warn(
            "the circuit has no parameters, so its surrogate is a constant; to free its bound "
            "angles, use qs.parametrize, or --free-angles on the command line",
            stacklevel=2,
        )
    if method != "paths":
        return Surrogate(plan_fit(problem, options, centers).run())
    # These load Qiskit.
    from ._planning.paths import PathFitting
    from ._problems.circuit import CircuitProblem

    if not isinstance(problem, CircuitProblem):
        raise TypeError(
            'method="paths" needs the gates of a circuit; for a QNode, use qs.from_pennylane'
        )
    return Surrogate(PathFitting(problem, options, centers).run())


def plan(
    circuit: CircuitLike,
    observable: ObservableLike | None = None,
    *,
    num_parameters: int | None = None,
    shape: ShapeLike | None = None,
    order: int = 2,
    method: Method = "trig",
    center: PointsLike | None = None,
    envelope: EnvelopeLike = "auto",
    oracle: OracleLike = "auto",
    axes: AxesKind = "auto",
    frequencies: FrequenciesLike | None = None,
    prune: bool = True,
    precision: float | None = None,
    seed: int | None = None,
    ridge: float = 0.0,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    max_queries: int | None = None,
    split: bool | None = None,
    shots: int | None = None,
    radius: ArrayLike | None = None,
    max_job_size: int | None = None,
) -> Plan:
    """What :func:`fit` would query, given the same arguments. Spends no query."""
    options = Options.among(locals())
    problem = make_problem(circuit, observable, options)
    _check_radius(options)
    return Plan(plan_fit(problem, options, _centers(center, problem)))


def _centers(center: PointsLike | None, problem: Problem) -> Floats:
    if center is None:
        return np.zeros((1, len(problem.names)))
    centers = checks.finite_array(checks.points(center, problem.names, "center"), "center")
    if centers.ndim > 2 or (centers.ndim == 2 and not len(centers)):
        raise ValueError(
            f"center must be one point or a row for each of several, not shape {centers.shape}"
        )
    return np.array(centers, ndmin=2)


def _check_radius(options: Options) -> None:
    if options.shots is not None and options.radius is None:
        raise ValueError("shots needs radius=, the half-width of the box that the surrogate is for")
    if options.shots is None and options.radius is not None:
        raise ValueError("radius has no effect without shots")
