"""One fit on a sparse grid, from counting its points to building its model."""

from __future__ import annotations

import dataclasses
import warnings

import numpy as np

from .._base import checks
from .._base.arrays import Floats, Ints
from .._base.memory import fits_memory, free_memory
from .._base.options import Options
from .._grid.design import Design
from .._grid.gram import NotConvergedError
from .._model.build import LinearFit
from .._model.envelope import given_envelope
from .._model.model import Model
from .._model.noise import mean_square_weights
from .._model.spec import Spec
from .._oracles.base import Oracle, Samples
from .._problems.base import Problem
from .._sampling.queries import Queries, Runs
from .._sampling.sampler import Sampler
from .shots import points_in_box, spread

_LEAST_RIDGE = 1e-6
_COUNTED_POINTS = 1 << 27
"""A pruned grid is counted at least this far before it is refused."""


class OverBudgetError(ValueError):
    pass


class Fitting:
    """Making one spends no query, and refuses what would fail after sampling."""

    def __init__(
        self, problem: Problem, options: Options, centers: Floats, spec: Spec | None = None
    ) -> None:
        if options.method == "paths":
            raise ValueError('method="paths" takes no samples, so it has no plan; call fit')
        if options.method == "taylor" and (len(centers) > 1 or options.ridge):
            raise ValueError('ridge and more than one center need method="trig"')
        self.problem, self.options = problem, options
        self.spec = problem.spec(options, centers) if spec is None else spec
        self.memory, self.queries = self._plan()
        self._check_budget(len(self.queries), "")
        self.precisions: Floats | None = None
        """With a budget of shots, that of each query."""
        if options.shots is not None and options.radius is not None:
            theta = points_in_box(centers[0], checks.radii(options.radius, problem.names))
            self.precisions = spread(self._mean_square_weights(theta), options.shots)

    def _plan(self) -> tuple[int, Queries | Runs]:
        self._envelope = given_envelope(self.options.envelope, self.spec)
        design = self.spec.design()
        memory = self._check_size(design)
        self._linear = LinearFit(self.spec, design)
        memory += self._linear.extra_memory(self._envelope)
        self._queries = Queries(self.spec, design)
        return memory, self._queries

    def _mean_square_weights(self, theta: Floats) -> Floats:
        envelope = np.zeros(len(self.spec.axes)) if self._envelope is None else self._envelope
        envelope = self._linear.effective(envelope)
        return mean_square_weights(self._linear, envelope, self._queries.query_of, theta)

    def _check_size(self, design: Design) -> int:
        """Refuses a grid that is too large before it is listed. Returns the bytes it needs."""
        each = len(self.spec.centers) * design.memory(1, self.problem.num_observables)
        limit = _COUNTED_POINTS
        exact = design.count(limit)
        if exact is None and design.cones is not None and (room := free_memory() // each) > limit:
            exact = design.count(limit := room)
        count = exact or max(design.least_points, limit + 1)
        qualifier = "" if exact and len(self.spec.centers) == 1 else "at least "
        self._check_budget(count, qualifier)
        fits_memory(count * each, f"a plan of {qualifier}{count:,} points", "lower the order")
        return count * each

    def _check_budget(self, count: int, qualifier: str) -> None:
        most = self.options.max_queries
        if most is not None and count > most:
            raise OverBudgetError(
                f"the plan has {qualifier}{count:,} points, above max_queries={most:,}; "
                "lower the order or raise max_queries"
            )

    def oracle(self) -> Oracle:
        return self.problem.oracle(self.options, self.spec, self.spec.centers)

    def oracle_anywhere(self) -> Oracle | None:
        return self.problem.oracle_anywhere(self.options, self.spec.centers)

    def again(self, options: Options, centers: Floats) -> Fitting:
        """A fit of the same kind to the same problem."""
        return type(self)(self.problem, options, centers)

    def sampler(self) -> Sampler:
        return Sampler(self.problem, self.oracle(), self.options, self.spec.centers)

    def sample(self, sampler: Sampler, known: tuple[Ints, Samples] | None = None) -> Samples:
        return sampler.sample(self.spec, self.queries, known, self.precisions)

    def run(self) -> Model:
        with self.sampler() as sampler:
            samples = self.sample(sampler)
        return self.finish(samples)

    def finish(self, samples: Samples) -> Model:
        envelope, noisy = self._envelope, samples.errors is not None
        if envelope is None and (noisy or self.spec.ridge):
            # A fitted envelope would follow the noise, and std needs a fit that is linear.
            envelope = np.zeros(len(self.spec.axes))
        linear = self._linear
        while True:
            try:
                by_center = map(self._queries.by_center, samples.values.T)
                outputs = tuple(linear.output(values, envelope) for values in by_center)
                break
            except NotConvergedError:
                # The samples are paid for, so they get the best fit that can be solved.
                ridge = max(_LEAST_RIDGE, 100 * linear.spec.ridge)
                if ridge > 1:
                    raise
                linear = LinearFit(dataclasses.replace(self.spec, ridge=ridge), linear.design)
        if linear is not self._linear:
            warnings.warn(
                "no surrogate interpolates these samples, as the centres nearly coincide or the "
                f"samples are noisy; it was fitted with ridge={linear.spec.ridge:g}",
                stacklevel=3,
            )
        query_of = self._queries.query_of if noisy else None
        return Model(linear.spec, outputs, len(self.queries), samples.errors, query_of)
