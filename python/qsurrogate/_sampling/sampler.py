"""Gets the value of each query: from the checkpoint if it is there, or else from the oracle."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Generator, Iterator
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from .._base.arrays import Floats, Ints, digest
from .._base.options import Options
from .._model.spec import Spec
from .._oracles.base import Oracle, Samples
from .._problems.base import Problem
from .checkpoint import Checkpoint
from .executor import Dispatcher
from .pace import Pace
from .progress import progress_bar
from .queries import Queries


class _Tally:
    """The samples gathered so far."""

    def __init__(self, count: int, observables: int) -> None:
        self.values = np.empty((count, observables))
        self.errors: Floats | None = None
        self.known = np.zeros(count, bool)

    def put(self, queries: Ints, samples: Samples) -> None:
        self.values[queries], self.known[queries] = samples.values, True
        if samples.errors is not None:
            if self.errors is None:
                self.errors = np.zeros_like(self.values)
            self.errors[queries] = samples.errors


def query(problem: Problem, oracle: Oracle, center: Floats, points: Floats) -> Samples:
    """The values at a few arbitrary points."""
    tally = _Tally(len(points), problem.num_observables)
    pace, done = Pace(oracle), 0
    while done < len(points):
        rows, started = np.arange(done, min(done + pace.size, len(points))), time.perf_counter()
        tally.put(
            rows, oracle(*problem.for_oracle(center, csr_array(points[rows] - center), False))
        )
        pace.record(len(rows), time.perf_counter() - started)
        done += len(rows)
    if not np.isfinite(tally.values).all():
        raise ValueError("the oracle returned NaN or infinity")
    return Samples(tally.values, tally.errors)


class Sampler:
    """One problem's checkpoint and executor. A context manager, which closes the checkpoint."""

    def __init__(self, problem: Problem, oracle: Oracle, options: Options, centers: Floats) -> None:
        self._problem, self._options = problem, options
        self._checkpoint: Checkpoint | None = None
        self._repeat: list[int] = []
        self._connect(oracle)
        if options.checkpoint is not None:
            run = {"centre": digest(centers), "oracle or oracle setting": oracle.settings}
            self._checkpoint = Checkpoint(
                options.checkpoint, problem.fingerprint() | run, problem.earlier_fingerprint
            )

    def _connect(self, oracle: Oracle) -> None:
        self._oracle, executor = oracle, self._options.executor
        self._dispatcher = None if executor is None else Dispatcher(executor, oracle)

    def use(self, oracle: Oracle, repeat: int) -> None:
        """Changes the oracle. Samples under another ``repeat`` are kept apart in the checkpoint."""
        self._repeat = [repeat]
        if oracle is not self._oracle:
            self._connect(oracle)

    def holds_earlier_search(self, start: Floats) -> bool:
        """Whether the checkpoint has steps of the first release's minimize. Marks it if not."""
        checkpoint = self._checkpoint
        if checkpoint is None or checkpoint.note("search"):
            return False
        if checkpoint.has_other_centers(digest(start)):
            return True
        checkpoint.set_note("search", "with curvature")
        return False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._checkpoint is not None:
            self._checkpoint.close()

    def sample(self, spec: Spec, queries: Queries, known: Samples | None = None) -> Samples:
        """The value of every query. ``known`` may hold those of the first few."""
        tally = _Tally(len(queries), self._problem.num_observables)
        if known is not None:
            tally.put(np.arange(len(known.values)), known)
        axes = spec.moves
        labels = (
            [digest(center, *self._repeat) for center in spec.centers] if self._checkpoint else []
        )
        self._restore(labels, axes, queries, tally)
        done = int(tally.known.sum())
        try:
            with (
                progress_bar(self._options.progress, len(queries), "queries", done) as show,
                contextlib.closing(self._answers(spec, queries, tally.known.copy())) as answers,
            ):
                for (center, indices, shifts), samples in answers:
                    bad = None
                    if not np.isfinite(samples.values).all():
                        good = np.isfinite(samples.values).all(axis=1)
                        bad = indices[~good][0]
                        indices, shifts, samples = indices[good], shifts[good], samples.take(good)
                    if self._checkpoint is not None and len(indices):
                        self._checkpoint.add(labels[center], axes, shifts, samples)
                    tally.put(indices, samples)
                    show(done := done + len(indices), "")
                    if bad is not None:
                        raise ValueError(f"the oracle returned NaN or infinity at query {bad}")
        except BaseException as error:
            error.add_note(self._saved(int(tally.known.sum()), len(queries)))
            raise
        return Samples(tally.values, tally.errors)

    def single(self, oracle: Oracle, point: Floats) -> Samples:
        """The value at one point, from another oracle of the same settings."""
        label, checkpoint = digest(point, "check"), self._checkpoint
        for _, _, samples in (
            checkpoint.chunks(label, self._problem.num_observables) if checkpoint else ()
        ):
            return samples
        samples = query(self._problem, oracle, point, point[None])
        if checkpoint is not None:
            checkpoint.add(label, "parameters", csr_array((1, 1)), samples)
        return samples

    def _saved(self, done: int, total: int) -> str:
        count = f"{done:,} of {total:,} queries"
        if self._checkpoint is None:
            return f"{count} were done, and none is saved; set checkpoint= to keep them."
        return f"{count} are saved in {self._checkpoint.path}; run again to resume."

    def _restore(self, labels: list[str], axes: str, queries: Queries, tally: _Tally) -> None:
        if self._checkpoint is None:
            return
        for center, label in enumerate(labels):
            for stored_axes, shifts, samples in self._checkpoint.chunks(
                label, tally.values.shape[1]
            ):
                if samples.errors is None and self._oracle.is_noisy:
                    samples = Samples(samples.values, np.full_like(samples.values, np.nan))
                found = queries.locate(center, shifts)
                usable = (found >= 0) & ~tally.known[found]
                if stored_axes != axes:
                    usable &= np.diff(shifts.indptr) == 0
                tally.put(found[usable], samples.take(usable))

    def _answers(
        self, spec: Spec, queries: Queries, known: Any
    ) -> Generator[tuple[tuple[int, Ints, csr_array], Samples]]:
        pace, dispatcher = Pace(self._oracle), self._dispatcher
        started: dict[int, float] = {}

        def tasks() -> Iterator[tuple[tuple[int, Ints, csr_array], tuple[Floats, csr_array]]]:
            for center, (first, last) in enumerate(
                zip(queries.starts, queries.starts[1:], strict=False)
            ):
                missing = first + np.flatnonzero(~known[first:last])
                while len(missing):
                    size = (
                        pace.size
                        if dispatcher is None
                        else pace.share(len(missing), dispatcher.workers())
                    )
                    indices, missing = missing[:size], missing[size:]
                    shifts = queries.shifts(indices)
                    moved = self._problem.for_oracle(
                        spec.centers[center], shifts, spec.angles is not None
                    )
                    started[indices[0]] = time.perf_counter()
                    yield (center, indices, shifts), moved

        if dispatcher is None:
            results = ((tag, self._oracle(*points)) for tag, points in tasks())
        else:
            results = dispatcher.run(tasks())
        with contextlib.closing(results):
            for tag, samples in results:
                # On an executor, a chunk waits about as long as it runs.
                waited = time.perf_counter() - started.pop(tag[1][0])
                pace.record(len(tag[1]), waited / (1 if dispatcher is None else 2))
                yield tag, samples
