"""The basis states that are large in a box. This suits molecules, and a few particles."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import zlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _core
from .._accuracy import truncation
from .._accuracy.estimates import DROPPED_AMPLITUDES, approximation, with_estimate
from .._base import deadline
from .._base.arrays import Floats, as_csr
from .._base.cached import cached_property
from .._base.memory import TooLargeError
from .._base.methods import AMPLITUDES
from .._base.progress import progress_bar
from .._model.amplitudes import AmplitudesModel
from .._model.model import Model
from .._model.spec import Spec
from .._refine.budget import Budget, Cost
from .._refine.refiner import Approximation, Refiner
from .._sources.amplitudes import Amplitudes
from .._sources.base import extrapolated
from .._sources.blocks import limits, within_memory
from .base import ModelBuilder, Target
from .call import Call

_POINTS, _POINTS_IF_SHARED = 16, 64
"""Builds are compared at so many points. A shared parameter can hide an error in a corner."""
_JITTER = 2.0
"""A search opens each move by so many cutoffs, so that it has a slope even at the angle 0."""
_WORK_A_TERM, _WORK_A_BUILD = 0.5, 1e6
"""What a value in a batch takes for each term, and what a build takes outside the core."""
_RUNGS = 5
"""The builds that the estimate for a given cutoff rests on."""
_WHOLE_SIZE = 2
"""The exact model is taken if it is at most so many times as large."""

_MOST_HELD_BACK, _SETTLED = 0.25, 0.25
"""Slopes have settled if every move turns most of the state, and if finer cutoffs change them by no
more than this share."""


class _Built(NamedTuple):
    model: AmplitudesModel
    loss: float
    held_back: float
    """The largest share of the state that one move leaves alone, and so has no slope from."""


class AmplitudeBuilder(ModelBuilder):
    """Its effort is a cutoff."""

    name = "amplitudes"

    def __init__(self, call: Call, target: Target) -> None:
        super().__init__(call, target)
        self._source: Amplitudes = call.amplitudes
        self._cutoff: float | None = None
        self._values: list[Floats] = []
        self._builds: list[_Built] = []
        self._works: list[float] = []

    @classmethod
    def objection(cls, call: Call, target: Target) -> Exception | None:
        if call.why_no_paths is None and call.problem.is_several:
            return ValueError(
                'method="amplitudes" takes one circuit; for a list, use method="polynomial" with '
                'oracle="amplitudes"'
            )
        if target.radii is None and call.why_no_paths is None:
            return ValueError(
                'method="amplitudes" has no order; give radius= with a tolerance or a cutoff'
            )
        return call.why_no_paths or call.amplitudes.objection()

    @property
    def is_last(self) -> bool:
        return self.call.has_one_source

    def _attempt(self, cutoff: float, most_lost: float, work: float) -> tuple[float, _Built | None]:
        deadline.check()
        angles, box = self.problem.angles, self.target.box
        spec = Spec(**self.problem.spec_fields(AMPLITUDES, 0, self.centers), angles=angles)
        # Each cutoff has other probes, so that what one set overlooks shows as a change.
        probes = box.probes(spec, np.ones(len(angles), bool), zlib.crc32(f"{cutoff:.1e}".encode()))
        cut = cutoff, _JITTER * cutoff * (self.target.region is not None), most_lost
        build = partial(self._source.compiled[0].build, cut, probes, self._source.generic)
        spent, found = within_memory(partial(build, limits(work)), "the amplitudes")
        if found is None:
            return spent, None
        state, (lists, factors, constants), num_states, losses, is_exact = found
        turns = angles.combined(as_csr(lists, len(angles), factors), constants)
        model = AmplitudesModel(
            spec=dataclasses.replace(spec, angles=turns),
            state=state,
            num_states=num_states,
            cutoff=None if is_exact else cutoff,
        )
        return spent + _WORK_A_BUILD, _Built(model, *losses)

    def whole(self, work: float) -> Model | None:
        """f itself, if that takes no more than so much work."""
        with contextlib.suppress(_core.OutOfWorkError, MemoryError):
            built = self._attempt(0.0, math.inf, work)[1]
            return built and built.model
        return None

    def fit(self) -> Model:
        assert self.request.cutoff is not None
        with progress_bar(self.request.run.progress, _RUNGS, "steps") as show:
            for step in range(_RUNGS):
                cutoff = self.request.cutoff * truncation.STEP ** (_RUNGS - 1 - step)
                try:
                    built = self._attempt(cutoff, math.inf, math.inf)[1]
                except MemoryError as error:
                    advice = "raise the cutoff, or give a tolerance instead"
                    raise TooLargeError(f"at cutoff={cutoff:.2g}, {error}; {advice}") from None
                assert built is not None
                best = self._estimated(built)
                show(step + 1, "")
        return with_estimate(best if best.is_exact else self._with_slopes(best, -1))

    def next_cost(self) -> Cost:
        self._source.cutoff_after(self._cutoff)
        return Cost(work=extrapolated(self._works) if self._works else self._source.reading_work)

    def refine(self, budget: Budget) -> Approximation[Model]:
        if (
            self._cutoff is None
            and self.request.method is None
            and not self.call.has_one_source
            and self.target.is_kept
        ):
            cutoff, work, built = self._source.first_compact(self._attempt, budget.work_left)
        else:
            cutoff = self._source.cutoff_after(self._cutoff)
            work, found = self._attempt(cutoff, math.inf, budget.work_left)
            assert found is not None
            built = found
        self._cutoff, best = cutoff, self._estimated(built)
        self._works.append(work + _WORK_A_TERM * len(self._sample[0]) * built.model.num_terms)
        budget.spend(Cost(work=self._works[-1]))
        return best

    @cached_property
    def _sample(self) -> tuple[Floats, Floats]:
        box = self.target.box
        count = _POINTS_IF_SHARED if self.target.has_few_parameters(self.problem) else _POINTS
        return box.points(0, count if box.radii.any() else 1)

    def _rms(self, changes: Floats) -> Floats:
        return np.sqrt(np.average(changes**2, axis=0, weights=self._sample[1]))

    def _estimated(self, built: _Built) -> Approximation[Model]:
        model, points = built.model, self._sample[0]
        assert self.problem.measured is not None
        assert self.problem.norms is not None
        errors = truncation.ROUNDING * self.problem.norms
        if model.is_exact:
            return approximation(model, errors, DROPPED_AMPLITUDES)
        self._values.append(values := model.evaluate(points))
        self._builds.append(built)
        errors = errors + truncation.of_truncated_state(
            np.array(self._values),
            np.outer([own.loss for own in self._builds], np.ones(values.shape[1])),
            self.problem.measured.state_sums,
            self._rms,
            is_unitary=True,
        )
        found = approximation(model, errors, DROPPED_AMPLITUDES)
        return dataclasses.replace(found, values=values[:2])

    def witnesses(self) -> Sequence[Refiner[Floats]]:
        return self._witnesses

    @cached_property
    def _witnesses(self) -> Sequence[Refiner[Floats]]:
        others = self.call.at_points(self._sample[0][:2]) if self.target.is_kept else []
        return [own for own in others if own.name != DROPPED_AMPLITUDES]

    def finish(self, best: Approximation[Model], budget: Budget) -> Approximation[Model]:
        """Goes back to the coarsest model that is near enough to the last, or on to all states."""
        if not self.target.is_kept:
            return best
        (least,), index = best.errors, len(self._builds) - 1
        for earlier in range(index - 1, -1, -1):
            distances = self._rms(self._values[earlier] - self._values[-1])
            if (errors := truncation.of_coarser_run(least, distances)).max() > self.tolerance:
                break
            best, index = approximation(self._builds[earlier].model, errors, best.source), earlier
        whole = self.whole(_WHOLE_SIZE * self._works[index])
        if whole is None or whole.num_terms > _WHOLE_SIZE * best.result.num_terms:
            return self._with_slopes(best, index)
        assert isinstance(whole, AmplitudesModel)
        return self._estimated(_Built(whole, 0.0, 0.0))

    def _with_slopes(self, best: Approximation[Model], index: int) -> Approximation[Model]:
        """Most of an energy's error is the same all over a small box, and spares the slopes."""
        builds, points = self._builds, self._sample[0][:2]
        if len(builds) < 2 or builds[-2].held_back > _MOST_HELD_BACK:
            return best
        own, before, last = (builds[k].model.evaluate(points, 1) for k in (index, -2, -1))
        size, *changes = np.linalg.norm([last, own - last, before - last], axis=3).mean(axis=1)
        is_settled = bool((sum(changes) <= _SETTLED * size).all())
        model = dataclasses.replace(builds[index].model, has_settled_slopes=is_settled)
        return dataclasses.replace(best, result=model)
