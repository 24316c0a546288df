"""A fit that reads each light cone apart, from runs that serve all cones at once."""

from __future__ import annotations

from .._base.arrays import Floats
from .._base.memory import fits_memory
from .._model.build import from_cones
from .._model.model import Model
from .._model.noise import mean_square_run_weights
from .._oracles.base import Samples
from .._problems.split import SplitProblem
from .._sampling.queries import Runs
from .fitting import Fitting


class SplitFitting(Fitting):
    problem: SplitProblem

    def _plan(self) -> tuple[int, Runs]:
        split = self.spec.split
        assert split is not None
        memory = self._check_size(split.design)
        # No cone has more points than there are runs.
        memory += split.design.memory(len(split.design), 0) * self.problem.num_observables
        fits_memory(memory, f"a split plan of {len(split.design):,} runs", "lower the order")
        return memory, Runs(split)

    def _mean_square_weights(self, theta: Floats) -> Floats:
        return mean_square_run_weights(self.spec, self.problem.variances, theta)

    def finish(self, samples: Samples) -> Model:
        outputs = from_cones(self.spec, samples.values, self.problem.whole.num_observables)
        return Model(self.spec, outputs, len(self.queries), samples.errors, None)
