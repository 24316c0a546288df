"""How many points go into one call of an oracle."""

from __future__ import annotations

from .._base import deadline
from .._oracles.base import Oracle

_FIRST_CHUNK = 32
_CHUNK_SECONDS = 1.0
_SIMULATOR_SECONDS = 1.5


class Pace:
    """Sizes chunks by how long the last ones took, where the cut cannot change a value.

    A simulator's take about two seconds at most, or one point. Others grow until one takes about a
    second, or for as long as that raises the rate. None is to last much beyond the deadline.
    """

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._rate = oracle, 0.0
        first = 1 if oracle.is_simulator or deadline.timeout() is not None else _FIRST_CHUNK
        self.size = min(first, oracle.chunk) if oracle.any_chunks else oracle.chunk

    def share(self, left: int, workers: int) -> int:
        """The size on an executor. Shrinking chunks let all workers finish together."""
        if not self._oracle.any_chunks:
            return self.size
        return min(self.size, max(_FIRST_CHUNK, left // (3 * workers)))

    def record(self, points: int, seconds: float) -> None:
        rate, size = points / max(seconds, 1e-9), self.size
        if not self._oracle.any_chunks:
            return
        if self._oracle.is_simulator:
            # The first points can be Clifford, and far cheaper than those that follow.
            size = min(max(size, 16 * points), max(1, int(rate * _SIMULATOR_SECONDS)))
        elif points >= size:
            if seconds < _CHUNK_SECONDS or rate > 1.3 * self._rate:
                size *= 4 if seconds < _CHUNK_SECONDS / 2 else 2
            self._rate = rate
        in_time = max(1, rate * (deadline.left() + _CHUNK_SECONDS / 2))
        self.size = int(min(size, self._oracle.chunk, in_time))
