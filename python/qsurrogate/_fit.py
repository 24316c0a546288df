"""The two ways in: plan a fit, or plan it and run it."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from ._base import checks
from ._base.arrays import Floats
from ._oracles.base import OracleOptions
from ._plan import Plan
from ._problems.base import Problem, SpaceOptions, make_problem
from ._sampling.sampler import RunOptions
from ._surrogate import Surrogate


class SharedOptions(TypedDict, total=False):
    """The keywords of :func:`fit` that :func:`minimize` takes too."""

    num_parameters: int | None
    envelope: Any
    oracle: Any
    axes: Literal["auto", "parameters", "gates"]
    frequencies: Any
    prune: bool
    precision: float | None
    seed: int | None
    checkpoint: str | os.PathLike[str] | None
    executor: Executor | None
    progress: bool | None
    max_queries: int | None


class FitOptions(SharedOptions, total=False):
    order: int
    method: Literal["trig", "taylor"]
    center: Any
    ridge: float


class Request:
    """The checked arguments of a fit, which can be planned around any centre."""

    def __init__(self, circuit: Any, observable: Any, options: FitOptions) -> None:
        for name in options.keys() - FitOptions.__optional_keys__:
            known = ", ".join(sorted(FitOptions.__optional_keys__))
            raise TypeError(f"unexpected keyword argument {name!r}; the options are {known}")
        get: Any = options.get
        self.space = SpaceOptions(
            checks.choice(get("method", "trig"), "method", ("trig", "taylor")),
            checks.integer(get("order", 2), "order"),
            checks.choice(get("axes", "auto"), "axes", ("auto", "parameters", "gates")),
            get("frequencies"),
            get("prune", True),
        )
        if not isinstance(self.space.prune, bool | np.bool_):
            raise TypeError(f"prune must be True or False, not {self.space.prune!r}")
        if self.space.axes == "gates" and self.space.frequencies is not None:
            raise ValueError('frequencies belong to parameters; leave them out with axes="gates"')
        self.oracle = OracleOptions.checked(get("oracle", "auto"), get("precision"), get("seed"))
        self.run = RunOptions(get("checkpoint"), get("executor"), get("progress"))
        self._envelope = get("envelope", "auto")
        self._ridge = checks.magnitude(get("ridge", 0.0), "ridge")
        most = get("max_queries")
        self.max_queries = None if most is None else checks.integer(most, "max_queries")
        self.problem = make_problem(circuit, observable, get("num_parameters"))
        self.centers = _centers(get("center"), self.problem)

    def plan(self, centers: Floats, order: int | None = None) -> Plan:
        return Plan(
            self.problem,
            self.space if order is None else self.space._replace(order=order),
            self.oracle,
            centers=centers,
            envelope=self._envelope,
            ridge=self._ridge,
            max_queries=self.max_queries,
        )


def _centers(center: Any, problem: Problem) -> Floats:
    if center is None:
        return np.zeros((1, len(problem.names)))
    centers = checks.finite_array(checks.points(center, problem.names, "center"), "center")
    if centers.ndim > 2 or (centers.ndim == 2 and not len(centers)):
        raise ValueError(
            f"center must be one point or a row for each of several, not shape {centers.shape}"
        )
    return np.array(centers, ndmin=2)


def plan(circuit: Any, observable: Any = None, **options: Unpack[FitOptions]) -> Plan:
    """What :func:`fit` would query, given the same arguments. Spends no query."""
    request = Request(circuit, observable, options)
    return request.plan(request.centers)


def fit(circuit: Any, observable: Any = None, **options: Unpack[FitOptions]) -> Surrogate:
    """A surrogate of f(θ) = ⟨ψ(θ)|M|ψ(θ)⟩ that matches it to ``order`` at the centre.

    With one frequency for each of m parameters it costs at most Σ C(m, k)·2ᵏ queries, over
    k ≤ ``order``; :func:`plan` gives the number first. No point is queried twice.

    Args:
        circuit: A Qiskit circuit, a PennyLane QNode of one vector, or a function from a (k, m)
            array to k values.
        observable: For a circuit: a ``SparsePauliOp``, ``SparseObservable``, ``Pauli``, label,
            dict, list of (label, coefficient) pairs or Hermitian matrix, or a list of these.
        num_parameters: m, for a QNode or a function.
        order: How many axes move at once. Default 2.
        method: ``"trig"`` (default), which is also exact wherever at most ``order`` axes move,
            or ``"taylor"``, the Taylor polynomial.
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
        executor: A ``concurrent.futures.Executor`` that runs the oracle.
        progress: Show a bar. By default it appears on a terminal or in a notebook, for long work.
        max_queries: Refuse a plan with more points than this.

    >>> from qiskit.circuit import Parameter, QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.rx(Parameter("t"), 0)
    >>> round(float(qs.fit(circuit, "Z", order=1)({"t": np.pi / 3})), 12)
    0.5
    """
    request = Request(circuit, observable, options)
    return request.plan(request.centers)._run(request.run)
