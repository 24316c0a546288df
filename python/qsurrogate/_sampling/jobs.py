"""Runs chunks as paid jobs, so that none is abandoned and none is paid for twice."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Generator, Iterator
from typing import NamedTuple

from scipy.sparse import csr_array

from .._base import deadline
from .._base.arrays import Floats, Ints
from .._oracles.base import Jobs, LostJobError, Oracle, Samples
from .checkpoint import Checkpoint, Pending


class Chunk(NamedTuple):
    label: str
    """That of its centre in the checkpoint."""
    axes: str
    queries: Ints
    shifts: csr_array
    precision: float | None
    job: str | None = None


def _steps(oracle: Oracle, precision: float | None) -> Jobs:
    jobs = (oracle if precision is None else oracle.at(precision)).jobs
    assert jobs is not None
    return jobs


def _collect(steps: Jobs, job: object, count: int) -> Samples:
    return deadline.abandoning(lambda: steps.collect(job, count))


def run_jobs(
    oracle: Oracle,
    tasks: Iterator[tuple[Chunk, tuple[Floats, csr_array, float | None]]],
    checkpoint: Checkpoint | None,
    at_once: int,
) -> Generator[tuple[Chunk, Samples]]:
    """Each job is in the checkpoint before anything waits for it. Without one, it is cancelled."""
    flying: deque[tuple[Chunk, object]] = deque()
    try:
        while True:
            for _, (chunk, (center, shifts, _)) in zip(
                range(at_once - len(flying)), tasks, strict=False
            ):
                deadline.check()
                name, job = _steps(oracle, chunk.precision).submit(center, shifts)
                flying.append((chunk._replace(job=name), job))
                if checkpoint is not None:
                    checkpoint.add_job(
                        chunk.label, Pending(name, chunk.axes, chunk.precision, chunk.shifts)
                    )
            if not flying:
                return
            chunk, job = flying[0]
            try:
                samples = _collect(_steps(oracle, chunk.precision), job, len(chunk.queries))
            except LostJobError as lost:
                flying.popleft()
                if checkpoint is not None:
                    checkpoint.drop_job(str(chunk.job))
                raise lost.__cause__ or lost from None
            flying.popleft()
            yield chunk, samples
    except BaseException as error:
        for chunk, job in flying:
            if checkpoint is not None:
                fate = "goes on, and will be collected on resuming"
            else:
                fate = (
                    "was cancelled"
                    if _steps(oracle, None).cancel(job)
                    else "could not be cancelled"
                )
            error.add_note(f"Job {chunk.job} {fate}.")
        raise


def collect_pending(oracle: Oracle, checkpoint: Checkpoint, label: str) -> None:
    """Moves the results of an earlier run's jobs around one centre into the checkpoint."""
    for name, axes, precision, shifts in checkpoint.jobs(label):
        steps = _steps(oracle, precision)
        try:
            samples = _collect(steps, steps.find(name), shifts.shape[0])
        except LostJobError as lost:
            warnings.warn(
                f"job {name} of an earlier run cannot be collected ({lost.__cause__}), so its "
                f"{shifts.shape[0]:,} queries are submitted again",
                stacklevel=2,
            )
            checkpoint.drop_job(name)
        else:
            good = samples.is_finite()
            checkpoint.add(label, axes, shifts[good], samples.take(good), name)
