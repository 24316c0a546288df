"""Gets the value of each query: from the checkpoint if it is there, or else from the oracle."""

from __future__ import annotations

import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from .._base import deadline
from .._base.arrays import Floats, Ints, digest
from .._base.options import RunOptions
from .._model.spec import Spec
from .._oracles.base import Oracle, Samples
from .._problems.base import Problem
from .checkpoint import SCATTERED, Checkpoint
from .executor import Dispatcher
from .jobs import Chunk, collect_pending, run_jobs
from .pace import Pace
from .progress import progress_bar
from .queries import Points
from .retrace import Retracer


class _Batch(NamedTuple):
    """Queries around one centre, at one precision."""

    label: str
    center: Floats
    queries: Ints
    precision: float | None


class _Tally:
    """The samples gathered so far."""

    def __init__(self, count: int, observables: int) -> None:
        self.values = np.empty((count, observables))
        self.errors: Floats | None = None
        self.known = np.zeros(count, bool)

    def put(self, queries: Ints, samples: Samples) -> None:
        # A function tells the number of its outputs only by its first values.
        if (width := samples.values.shape[1]) != self.values.shape[1] and len(queries):
            if self.known.any():
                raise ValueError(
                    f"the function returned {self.values.shape[1]} outputs, and then {width}"
                )
            self.values = np.empty((len(self.known), width))
        if not len(queries):
            return
        self.values[queries], self.known[queries] = samples.values, True
        if samples.errors is not None:
            if self.errors is None:
                self.errors = np.zeros_like(self.values)
            self.errors[queries] = samples.errors


class Sampler:
    """One problem's checkpoint and executor. A context manager, which closes the checkpoint."""

    def __init__(
        self, problem: Problem, oracle: Oracle, options: RunOptions, centers: Floats
    ) -> None:
        self._problem, self._options = problem, options
        self._checkpoint: Checkpoint | None = None
        self._repeat: list[int] = []
        if options.checkpoint is not None:
            shots = f", {problem.options.shots} shots" if problem.options.shots else ""
            run = {"centre": digest(centers), "oracle or oracle setting": oracle.settings + shots}

            def earlier() -> list[str]:
                settings = [text + shots for text in oracle.earlier_settings()]
                return problem.earlier_fingerprints() + settings

            self._checkpoint = Checkpoint(options.checkpoint, problem.fingerprint() | run, earlier)
        try:
            if self._checkpoint is not None:
                _keep_layout(oracle, self._checkpoint)
            self._connect(oracle)
        except BaseException:
            self.__exit__()
            raise

    def _connect(self, oracle: Oracle) -> None:
        self._oracle, executor = oracle, self._options.executor
        # Jobs run elsewhere anyway, and only this process can put their ids in the checkpoint.
        is_dispatched = executor is not None and oracle.jobs is None
        self._dispatcher = (
            Dispatcher(executor, oracle.sample) if executor and is_dispatched else None
        )

    def use(self, oracle: Oracle, repeat: int | None = None) -> None:
        """Changes the oracle. Samples under another ``repeat`` are kept apart in the checkpoint."""
        self._repeat = [] if repeat is None else [repeat]
        if oracle is not self._oracle:
            self._connect(oracle)

    def holds_earlier_search(self, start: Floats) -> bool:
        """Whether the checkpoint has steps of minimize from format version 1. Marks it if not."""
        checkpoint = self._checkpoint
        if checkpoint is None or checkpoint.note("search"):
            return False
        if checkpoint.has_samples(apart_from=digest(start)):
            return True
        checkpoint.set_note("search", "with curvature")
        return False

    def kept(self, units: Floats) -> Floats:
        """These points, with those in their place that an earlier run had in the checkpoint."""
        if self._checkpoint is None:
            return units
        key = f"{SCATTERED} in {units.shape[1]} dimensions"
        stored = np.frombuffer(bytes.fromhex(self._checkpoint.note(key) or ""), "<f8")
        if len(stored) % max(1, units.shape[1]) or not (abs(stored) <= 1).all():
            raise ValueError(f"checkpoint {self._checkpoint.path} has damaged points")
        joined = np.append(stored, units.ravel()[len(stored) :])
        if len(joined) > len(stored):
            self._checkpoint.set_note(key, joined.astype("<f8").tobytes().hex())
        return joined[: units.size].reshape(units.shape)

    def retracer(self, name: str) -> Retracer | None:
        return None if self._checkpoint is None else Retracer(self._checkpoint, name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._checkpoint is not None:
            self._checkpoint.close()

    def sample(
        self,
        spec: Spec,
        queries: Points,
        known: tuple[Ints, Samples] | None = None,
        precisions: Floats | None = None,
    ) -> Samples:
        """The value of every query. ``known`` may give some of them."""
        tally = _Tally(len(queries), self._problem.num_observables)
        if known is not None:
            tally.put(*known)
        labels = [
            digest(center, *self._repeat) if self._checkpoint else "" for center in spec.centers
        ]
        for center, label in enumerate(labels):
            for axes, shifts, samples in self._stored(self._oracle, label):
                found = queries.locate(center, shifts)
                usable = (found >= 0) & ~tally.known[found]
                if axes != spec.moves:
                    usable &= np.diff(shifts.indptr) == 0
                tally.put(found[usable], samples.take(usable))
        missing = np.flatnonzero(~tally.known)
        centers = np.searchsorted(queries.starts, missing, "right") - 1 if len(labels) > 1 else None
        batches = []
        for center, label in enumerate(labels):
            around = missing if centers is None else missing[centers == center]
            for precision in (
                [None] if precisions is None else np.unique(precisions[around]).tolist()
            ):
                chosen = around if precisions is None else around[precisions[around] == precision]
                batches.append(_Batch(label, spec.centers[center], chosen, precision))
        self._fill(tally, self._oracle, batches, queries.shifts, spec.moves)
        return Samples(tally.values, tally.errors)

    def anywhere(
        self, oracle: Oracle, center: Floats, points: Floats, purpose: str = "check"
    ) -> Samples:
        """The values at points off the grid, from another oracle of the same settings."""
        shifts, label = csr_array(points - center), ""
        if self._checkpoint is not None:
            label = self._checkpoint.label_of_points(shifts) or digest(center, purpose)
        tally, done = _Tally(len(points), self._problem.num_observables), 0
        for _, _, samples in self._stored(oracle, label):
            count = min(len(samples.values), len(points) - done)
            tally.put(np.arange(done, done + count), samples.take(slice(count)))
            done += count
        batch = _Batch(label, center, np.arange(done, len(points)), None)
        self._fill(tally, oracle, [batch], shifts.__getitem__, "parameters", in_order=True)
        return Samples(tally.values, tally.errors)

    def _stored(self, oracle: Oracle, label: str) -> Iterator[tuple[str, csr_array, Samples]]:
        if self._checkpoint is None:
            return
        if oracle.jobs is not None:
            collect_pending(oracle, self._checkpoint, label)
        for axes, shifts, samples in self._checkpoint.chunks(label):
            if samples.errors is None and oracle.is_noisy:
                samples = Samples(samples.values, np.full_like(samples.values, np.nan))
            yield axes, shifts, samples

    def _fill(
        self,
        tally: _Tally,
        oracle: Oracle,
        batches: list[_Batch],
        shifts_of: Callable[[Ints], csr_array],
        axes: str,
        in_order: bool = False,
    ) -> None:
        total, done = len(tally.known), int(tally.known.sum())
        wanted = False if in_order and total == 1 else self._options.progress
        try:
            with (
                progress_bar(wanted, total, "queries", done) as show,
                contextlib.closing(
                    self._answers(oracle, batches, shifts_of, axes, in_order)
                ) as answers,
            ):
                for (label, _, indices, shifts, _, job), samples in answers:
                    good, bad = samples.is_finite(), None
                    if not good.all():
                        bad = indices[~good][0]
                        good &= indices < bad if in_order else True
                        indices, shifts, samples = indices[good], shifts[good], samples.take(good)
                    tally.put(indices, samples)
                    if self._checkpoint is not None and (len(indices) or job):
                        self._checkpoint.add(label, axes, shifts, samples, job)
                    show(done := done + len(indices), "")
                    if bad is not None:
                        raise ValueError(f"the oracle returned NaN or infinity at query {bad}")
        except BaseException as error:
            error.add_note(self._saved(done, total))
            raise

    def _saved(self, done: int, total: int) -> str:
        count = f"{done:,} of {total:,} queries"
        if self._checkpoint is None:
            return f"{count} were done, and none is saved; set checkpoint= to keep them."
        return f"{count} are saved in {self._checkpoint.path}; run again to resume."

    def _answers(
        self,
        oracle: Oracle,
        batches: list[_Batch],
        shifts_of: Callable[[Ints], csr_array],
        axes: str,
        in_order: bool,
    ) -> Generator[tuple[Chunk, Samples]]:
        dispatcher = None if in_order else self._dispatcher
        # Making the paces checks the size of every job before the first is paid for.
        paces = {
            p: Pace(oracle if p is None else oracle.at(p)) for p in {b.precision for b in batches}
        }
        started: dict[int, float] = {}

        def tasks() -> Iterator[tuple[Chunk, tuple[Floats, csr_array, float | None]]]:
            for label, center, missing, precision in batches:
                pace = paces[precision]
                while len(missing):
                    size = (
                        pace.share(len(missing), dispatcher.workers()) if dispatcher else pace.size
                    )
                    indices, missing = missing[:size], missing[size:]
                    shifts = shifts_of(indices)
                    moved = self._problem.for_oracle(center, shifts, axes == "gates")
                    started[indices[0]] = time.perf_counter()
                    yield Chunk(label, axes, indices, shifts, precision), (*moved, precision)

        if oracle.jobs is not None:
            executor = None if in_order else self._options.executor
            at_once = 1 if executor is None else getattr(executor, "_max_workers", 2)
            results = run_jobs(oracle, tasks(), self._checkpoint, at_once)
        elif dispatcher is None:
            results = ((chunk, _in_time(oracle, *arguments)) for chunk, arguments in tasks())
        else:
            results = dispatcher.run(tasks())
        with contextlib.closing(results):
            for chunk, samples in results:
                # On an executor, a chunk waits about as long as it runs.
                waited = time.perf_counter() - started.pop(chunk.queries[0])
                paces[chunk.precision].record(len(chunk.queries), waited / (2 if dispatcher else 1))
                yield chunk, samples


def _in_time(oracle: Oracle, center: Floats, shifts: csr_array, precision: float | None) -> Samples:
    """A user's own function stays on the user's thread, where its settings hold."""
    deadline.check()
    call = functools.partial(oracle.sample, center, shifts, precision)
    return deadline.abandoning(call) if oracle.is_simulator else call()


def _keep_layout(oracle: Oracle, checkpoint: Checkpoint) -> None:
    """After a recalibration, the transpiler would choose other qubits."""
    stored = checkpoint.note("layout")
    layout = oracle.place(None if stored is None else [*map(int, stored.split())])
    if stored is None and layout is not None:
        if checkpoint.has_samples():
            warnings.warn(
                f"checkpoint {checkpoint.path} is too old to say which physical qubits its samples "
                f"are from; further ones are taken on {layout}",
                stacklevel=2,
            )
        checkpoint.set_note("layout", " ".join(map(str, layout)))
