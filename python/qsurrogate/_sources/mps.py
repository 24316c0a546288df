"""Matrix product states as a source of values, at falling cutoffs.

Each truncation may discard the square of the cutoff, as a share of the state's weight.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .. import _core
from .._accuracy import truncation
from .._base.arrays import Floats, Ints
from .._base.cached import cached_property
from .._oracles.base import NoOracleError
from .._problems.base import Problem
from .._sampling.executor import Share
from .base import Run, Source, stacked
from .blocks import limits, within_memory

if TYPE_CHECKING:
    from .._circuits.measured import Course

_WORK_TO_READ, _WORK_A_RUN = 2000, 2e5
"""That of one gate or term, and what a run takes outside the core."""
_NAME = "the matrix product states"


def _crossings(order: Ints, pairs: Ints) -> int:
    """How many bonds lie between the two qubits of all pairs."""
    places = np.zeros(order.max() + 1, np.int64)
    places[order] = np.arange(len(order))
    return int(abs(np.diff(places[pairs], axis=0)).sum())


def chain_of(course: Course) -> _core.Mps:
    """Its light cone, with the qubits in an order that keeps the ends of the gates near."""
    from .._circuits.measured import on_all_qubits

    flat, products = course.flat, course.products()
    core, sizes = on_all_qubits(flat).core, np.diff(flat.starts)
    is_needed = np.repeat(np.array(core.cone(products), bool), sizes)
    sites = np.array(flat.sites, np.int64)[is_needed] // 4
    seconds = np.flatnonzero(np.diff(np.repeat(np.arange(len(sizes)), sizes)[is_needed]) == 0) + 1
    pairs = np.array([sites[seconds - 1], sites[seconds]])
    order = np.union1d(sites, products[3][1]) if len(products[3][1]) else np.zeros(1, np.int64)
    if _crossings(order, pairs) > len(seconds):
        graph = csr_array((np.ones(len(seconds)), tuple(pairs)), shape=(flat.num_qubits,) * 2)
        banded = reverse_cuthill_mckee(csr_array(graph + graph.T), symmetric_mode=True)
        order = min(order, banded[np.isin(banded, order)], key=partial(_crossings, pairs=pairs))
    return core.mps(products, len(course.readings), order.tolist())


class MatrixProducts(Source):
    """Calling it takes a part of one run, for executors to share out."""

    name, label, reads_projectors = "mps", "matrix product states", True
    first_cutoff, last_cutoff = 1e-2, 1e-14

    def __init__(self, problem: Problem) -> None:
        # Listing the courses can take longer than another source does, so that is put off.
        self._list_courses: Callable[[], list[Course]] | None = problem.courses
        self._size = problem.measured.passes if problem.measured else len(problem.angles)

    @cached_property
    def _courses(self) -> list[Course]:
        assert self._list_courses is not None
        return self._list_courses()

    @cached_property
    def _terms(self) -> Floats:
        """The heaviest weight of each output, and the sum of all but a constant."""
        terms = {output: own for course in self._courses for output, _, own in course.readings}
        sizes = [[0, *(abs(w) for w, factors in terms[own] if factors)] for own in sorted(terms)]
        return np.array([[*map(max, sizes)], [*map(sum, sizes)]], np.float64)

    def __getstate__(self) -> dict[str, Any]:
        return {"_list_courses": None, "_courses": self._courses, "_size": self._size}

    @cached_property
    def _chains(self) -> list[_core.Mps]:
        return [*map(chain_of, self._courses)]

    def objection(self) -> NoOracleError | None:
        if any(course.flat.is_noisy for course in self._courses):
            return NoOracleError(
                'oracle="mps" holds a pure state, and so takes no noise; use "fluctuations", or '
                "leave oracle out"
            )
        return None

    def first_work(self, points: int) -> float:
        return _WORK_A_RUN + _WORK_TO_READ * self._size * points

    def __call__(
        self, angles: Floats, cutoff: float, work: float, part: int = 0, parts: int = 1
    ) -> tuple[int, Floats]:
        """The work, and for one part of the points each output's value, D and summed losses."""
        own = angles[part * len(angles) // parts : (part + 1) * len(angles) // parts]
        found, spent = np.empty((len(own), self._terms.shape[1], 3)), 0
        for course, chain in zip(self._courses, self._chains, strict=True):
            allowed = limits(
                max(0, work * len(own) / len(angles) - spent) if len(own) else 0, parts
            )
            job = partial(chain.values, own[:, course.angles], cutoff, allowed)
            (used, numbers), outputs = (
                within_memory(job, _NAME),
                [row[0] for row in course.readings],
            )
            spent, found[:, outputs] = spent + used, numbers.reshape(len(own), len(outputs), 3)
        return spent, found

    def run(self, angles: Floats, cutoff: float, work: float, share: Share) -> Run:
        works, parts = zip(*share(self, (angles, cutoff, work)), strict=True)
        values, losses, sums = np.moveaxis(np.concatenate(parts), 2, 0)
        losses = losses * (sums > truncation.ROUNDING)
        return Run(cutoff, values, losses[None], _WORK_A_RUN + sum(works), sums)

    def errors(self, runs: Sequence[Run]) -> Floats:
        values, losses = stacked(runs)
        estimates = truncation.of_truncated_state(values, losses, self._terms)
        bounds = truncation.of_turned_state(runs[-1].details, self._terms[1])
        return np.minimum(estimates + truncation.ROUNDING * self._terms[1], bounds)
