"""Runs an oracle's chunks on an executor, with few in flight and the oracle sent sparingly."""

from __future__ import annotations

import os
import pickle
import secrets
import threading
from collections import OrderedDict
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from scipy.sparse import csr_array

from ._arrays import Floats
from ._oracles.base import Oracle, Samples

_Tag = TypeVar("_Tag")

_KEPT_ORACLES = 2
_received: OrderedDict[str, Oracle] = OrderedDict()
_received_lock = threading.Lock()


def _run(token: str, payload: bytes | None, center: Floats, shifts: csr_array) -> Samples | None:
    """Runs on a worker. Returns None to ask for the oracle."""
    with _received_lock:
        if token not in _received:
            if payload is None:
                return None
            _received[token] = pickle.loads(payload)
            if len(_received) > _KEPT_ORACLES:
                _received.popitem(last=False)
        oracle = _received[token]
    return oracle(center, shifts)


def _pickled(oracle: Oracle) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps
    try:
        return dumps(oracle)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"executor cannot send the oracle to its workers ({error}); define a function at the "
            "top level of a module, or use a ThreadPoolExecutor"
        ) from error


class Dispatcher:
    def __init__(self, executor: Executor, oracle: Oracle) -> None:
        self._executor, self._oracle = executor, oracle
        self._token = secrets.token_hex(16)
        self._client = getattr(executor, "_client", None) if _is_dask(executor) else None
        self._payload = None if isinstance(executor, ThreadPoolExecutor) else _pickled(oracle)
        self._shared: Any = None
        if self._client is not None:
            # Unlike scattered data, the result of a task is rebuilt if its worker dies.
            self._shared = self._client.submit(bytes, self._payload, key=f"oracle-{self._token}")

    def workers(self) -> int:
        if self._client is not None:
            return max(1, sum(self._client.nthreads().values()))
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1

    def _submit(self, center: Floats, shifts: csr_array, again: bool) -> Future[Any]:
        if self._payload is None:
            return self._executor.submit(self._oracle, center, shifts)
        payload = self._payload if again else self._shared
        return self._executor.submit(_run, self._token, payload, center, shifts)

    def run(
        self, tasks: Iterator[tuple[_Tag, Floats, csr_array]]
    ) -> Generator[tuple[_Tag, Samples]]:
        """Yields results as they finish. After a failure, those under way are still yielded."""
        flying: dict[Future[Any], tuple[_Tag, Floats, csr_array]] = {}
        failure: BaseException | None = None
        try:
            while True:
                room = 2 * self.workers() - len(flying) if failure is None else 0
                for _, task in zip(range(room), tasks, strict=False):
                    flying[self._submit(*task[1:], again=False)] = task
                if not flying:
                    break
                for future in wait(flying, return_when=FIRST_COMPLETED).done:
                    task = flying.pop(future)
                    try:
                        samples = future.result()
                    except Exception as error:
                        failure = failure or error
                        continue
                    if samples is not None:
                        yield task[0], samples
                    elif failure is None:
                        flying[self._submit(*task[1:], again=True)] = task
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
