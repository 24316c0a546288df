"""The plan of a fit: its points and cost, and the step from their values to a surrogate."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np

from ._base import checks
from ._base.arrays import Floats
from ._grid.design import Design
from ._grid.gram import NotConvergedError
from ._model import envelope as _envelope
from ._model.build import Builder
from ._model.fitted import HIGHEST_TAYLOR_ORDER, Fitted, Layout
from ._oracles.base import Oracle, OracleOptions, Samples
from ._problems.base import Problem, SpaceOptions
from ._sampling.queries import Queries
from ._sampling.sampler import RunOptions, Sampler
from ._surrogate import Surrogate

_LEAST_RIDGE = 1e-6
_COUNTED_POINTS = 1 << 27
"""A pruned grid is counted at least this far before it is refused."""


class OverBudgetError(ValueError):
    pass


class Plan:
    """The queries of a fit, made by :func:`plan`. Nothing has been run.

    >>> f = lambda x: np.sin(x).sum(axis=1)
    >>> p = qs.plan(f, num_parameters=3, order=1)
    >>> p.num_queries
    7
    >>> s = p.fit(f(p.points()))
    >>> round(float(s([0.5, 0, 0])), 6)
    0.479426
    """

    def __init__(
        self,
        problem: Problem,
        space: SpaceOptions,
        oracle: OracleOptions,
        *,
        centers: Floats,
        envelope: Any,
        ridge: float,
        max_queries: int | None,
    ) -> None:
        if space.method == "taylor":
            checks.integer(space.order, 'with method="taylor", order', most=HIGHEST_TAYLOR_ORDER)
            if len(centers) > 1 or ridge:
                raise ValueError('ridge and more than one center need method="trig"')
        self._problem, self._oracle = problem, oracle
        self._space = problem.space(space, centers, oracle)
        self._layout = layout = Layout(
            method=space.method,
            order=space.order,
            names=problem.names,
            axes=self._space.axes,
            angles=self._space.angles,
            centers=centers,
            cones=self._space.cones,
            ridge=ridge,
            listed=problem.listed,
            norms=problem.norms,
        )
        self._damping = _envelope.resolve(envelope, layout)
        design = layout.design()
        self._memory = self._check_size(design, max_queries)
        self._builder = Builder(layout, design)
        self._memory += self._builder.extra_memory(self._damping)
        self._queries = Queries(layout, design)
        _check_budget(len(self._queries), "", max_queries)

    def _check_size(self, design: Design, max_queries: int | None) -> int:
        """Refuses a grid that is too large before it is listed. Returns the bytes it needs."""
        each = len(self._layout.centers) * design.memory(1, self._problem.num_observables)
        limit = max(_COUNTED_POINTS, 0 if design.cones is None else checks.free_memory() // each)
        exact = design.count(limit)
        count = exact or max(design.least_points, limit + 1)
        qualifier = "" if exact and len(self._layout.centers) == 1 else "at least "
        _check_budget(count, qualifier, max_queries)
        what = f"a plan of {qualifier}{count:,} points"
        checks.fits_memory(count * each, what, "lower the order")
        return count * each

    @property
    def num_queries(self) -> int:
        """The distinct points to evaluate."""
        return len(self._queries)

    @property
    def memory(self) -> int:
        """An upper estimate of the bytes that the fit needs, apart from the oracle's own."""
        return self._memory

    @property
    def num_parameters(self) -> int:
        return len(self._layout.names)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._layout.names)

    @property
    def axes(self) -> str:
        """``"parameters"`` or ``"gates"``: what the columns of :meth:`points` are."""
        return self._layout.moves

    @property
    def circuit(self) -> Any:
        """The circuit whose parameters are the columns of :meth:`points`, or None for a function.

        On gate axes it is the given circuit with a parameter of its own in each rotation.
        """
        return self._problem.circuit(self._layout.angles is not None)

    def points(self, start: int = 0, stop: int | None = None) -> Floats:
        """Queries ``start`` up to ``stop``, a row each. ``stop`` may lie beyond the last."""
        start, total = checks.integer(start, "start"), self.num_queries
        stop = total if stop is None else min(checks.integer(stop, "stop", least=start), total)
        size = 16 * max(0, stop - start) * len(self._layout.axes)
        checks.fits_memory(size, f"listing {stop - start:,} points", "ask for a shorter range")
        queries = np.arange(min(start, stop), stop)
        points = self._queries.shifts(queries).toarray()
        points += self._layout.axis_centers[
            np.searchsorted(self._queries.starts, queries, "right") - 1
        ]
        return points

    def fit(self, values: Any, *, errors: Any = None) -> Surrogate:
        """The surrogate from a value for each of :meth:`points`.

        For a list of observables, ``values`` has a column for each. ``errors`` are the values'
        standard errors, one number or one for each, and default to the plan's ``precision``.
        """
        count, observables = self.num_queries, self._problem.num_observables
        shape = (count, observables) if self._layout.listed else (count,)
        values = checks.finite_array(values, "values")
        if values.shape != shape:
            raise ValueError(f"values has shape {values.shape}, but the plan needs {shape}")
        errors = self._oracle.precision if errors is None else errors
        if errors is not None:
            errors = checks.finite_array(errors, "errors")
            if errors.shape not in ((), shape) or (errors < 0).any():
                raise ValueError(
                    f"errors must be one number or have shape {shape}, and be at least 0"
                )
            errors = (
                np.broadcast_to(errors, shape).reshape(count, -1).copy() if errors.any() else None
            )
        return self._finish(Samples(values.reshape(count, -1), errors))

    def _finish(self, samples: Samples) -> Surrogate:
        damping, noisy = self._damping, samples.errors is not None
        if damping is None and (noisy or self._layout.ridge):
            # A fitted envelope would follow the noise, and std needs a fit that is linear.
            damping = np.zeros(len(self._layout.axes))
        builder = self._builder
        while True:
            try:
                by_center = map(self._queries.by_center, samples.values.T)
                outputs = tuple(builder.output(values, damping) for values in by_center)
                break
            except NotConvergedError:
                # The samples are paid for, so they get the best fit that can be solved.
                ridge = max(_LEAST_RIDGE, 100 * builder.layout.ridge)
                if ridge > 1:
                    raise
                builder = Builder(dataclasses.replace(self._layout, ridge=ridge), builder.design)
        if builder is not self._builder:
            warnings.warn(
                "no surrogate interpolates these samples, as the centres nearly coincide or the "
                f"samples are noisy; it was fitted with ridge={builder.layout.ridge:g}",
                stacklevel=3,
            )
        query_of = self._queries.query_of if noisy else None
        return Surrogate(
            Fitted(builder.layout, outputs, self.num_queries, samples.errors, query_of)
        )

    def _choose_oracle(self) -> Oracle:
        return self._problem.oracle(self._oracle, self._space, self._layout.centers)

    def _run(self, options: RunOptions) -> Surrogate:
        layout, oracle = self._layout, self._choose_oracle()
        with Sampler(self._problem, oracle, options, layout.centers) as sampler:
            samples = sampler.sample(layout, self._queries)
        return self._finish(samples)

    def __repr__(self) -> str:
        layout = self._layout
        pruned = "" if self._builder.design.cones is None else " after pruning"
        gates = "" if layout.angles is None else f", {len(layout.axes):,} gate axes"
        return (
            f"<Plan: {layout.method}, order {layout.order}, "
            f"{self.num_parameters:,} parameters{gates}, "
            f"{self.num_queries:,} queries{pruned}, up to {checks.size_text(self.memory)}>"
        )


def _check_budget(count: int, qualifier: str, max_queries: int | None) -> None:
    if max_queries is not None and count > max_queries:
        raise OverBudgetError(
            f"the plan has {qualifier}{count:,} points, above max_queries={max_queries:,}; "
            "lower the order or raise max_queries"
        )
