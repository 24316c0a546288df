"""Tells a passing failure of the network from the failure of a job."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from .base import LostJobError

_Result = TypeVar("_Result")

_WAITS = (1, 2, 4, 8, 16)
_NETWORK = {
    "ConnectionError",
    "TimeoutError",
    "Timeout",
    "ChunkedEncodingError",
    "RetryError",
    "gaierror",
}
_FINAL = {"JobError", "RuntimeJobNotFound", "RuntimeJobMaxTimeoutError", "RuntimeInvalidStateError"}


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """IBM Runtime wraps the errors of its HTTP client, at times with ``from None``."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _names(error: BaseException) -> set[str]:
    return {kind.__name__ for kind in type(error).__mro__}


def _is_passing(error: BaseException) -> bool:
    status = getattr(error, "status_code", None)
    return bool(_names(error) & _NETWORK) or (
        isinstance(status, int) and (status == 429 or status >= 500)
    )


def patiently(ask: Callable[[], _Result]) -> _Result:
    """Asks about a job, again and again while the network fails. That must not submit one."""
    waits = iter(_WAITS)
    while True:
        try:
            return ask()
        except Exception as error:
            if _names(error) & _FINAL:
                raise LostJobError from error
            wait = next(waits, None) if any(map(_is_passing, _chain(error))) else None
            if wait is None:
                raise
        time.sleep(wait)
