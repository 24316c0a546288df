"""Runs many calls of one job on an executor, with few in flight and the job sent sparingly."""

from __future__ import annotations

import math
import os
import pickle
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

_Tag = TypeVar("_Tag")
_Result = TypeVar("_Result")

_KEPT_JOBS = 2
_RECOUNT_SECONDS = 2.0
_received: OrderedDict[str, bytes | Callable[..., object]] = OrderedDict()
_received_lock = threading.RLock()


def _receive(token: str, payload: bytes) -> None:
    """Runs on a worker. The first call unpickles the job, so that it reports any failure."""
    with _received_lock:
        _received.setdefault(token, payload)
        if len(_received) > _KEPT_JOBS:
            _received.popitem(last=False)


def _run(token: str, payload: bytes | None, arguments: tuple[Any, ...]) -> object:
    """Runs on a worker. Returns None to ask for the job."""
    with _received_lock:
        if payload is not None:
            _receive(token, payload)
        job = _received.get(token)
        if isinstance(job, bytes):
            job = _received[token] = pickle.loads(job)
    return None if job is None else job(*arguments)


def _pickled(job: object) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps
    try:
        return dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"executor cannot send the oracle to its workers ({error}); define a function at the "
            "top level of a module, or use a ThreadPoolExecutor"
        ) from error


class Dispatcher(Generic[_Result]):
    """The job is an oracle, or another callable that never returns None."""

    def __init__(self, executor: Executor, job: Callable[..., _Result]) -> None:
        self._executor, self._job = executor, job
        self._token = secrets.token_hex(16)
        self._client = getattr(executor, "_client", None) if _is_dask(executor) else None
        self._payload = None if isinstance(executor, ThreadPoolExecutor) else _pickled(job)
        self._counted, self._threads = -math.inf, 1
        if self._client is not None:
            # If chunks depended on the job as data, Dask would queue them all where it lies.
            self._client.run(_receive, self._token, self._payload, on_error="ignore")

    def workers(self) -> int:
        if self._client is None:
            return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._threads = max(1, sum(self._client.nthreads().values()))
            self._counted = time.monotonic()
        return self._threads

    def _submit(self, arguments: tuple[Any, ...], again: bool) -> Future[Any]:
        if self._payload is None:
            return self._executor.submit(self._job, *arguments)
        # Dask would otherwise hash the points, and give a repeated query the earlier answer.
        options: dict[str, Any] = {} if self._client is None else {"pure": False}
        payload = self._payload if again else None
        return self._executor.submit(_run, self._token, payload, arguments, **options)

    def run(self, tasks: Iterator[tuple[_Tag, tuple[Any, ...]]]) -> Generator[tuple[_Tag, _Result]]:
        """Yields results as they finish. After a failure, those under way are still yielded."""
        flying: dict[Future[Any], tuple[_Tag, tuple[Any, ...]]] = {}
        failure: BaseException | None = None
        try:
            while True:
                room = 2 * self.workers() - len(flying) if failure is None else 0
                for _, task in zip(range(room), tasks, strict=False):
                    flying[self._submit(task[1], again=False)] = task
                if not flying:
                    break
                for future in wait(flying, return_when=FIRST_COMPLETED).done:
                    task = flying.pop(future)
                    try:
                        result = future.result()
                    except Exception as error:
                        failure = failure or error
                        continue
                    if result is not None:
                        yield task[0], result
                    elif failure is None:
                        flying[self._submit(task[1], again=True)] = task
                if failure is not None and self._client is None:
                    flying = {
                        future: task for future, task in flying.items() if not future.cancel()
                    }
        finally:
            for future in flying:
                future.cancel()
        if failure is not None:
            raise failure


def _is_dask(executor: Executor) -> bool:
    return type(executor).__module__.startswith("distributed.")
