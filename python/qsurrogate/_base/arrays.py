"""Array types, and the ragged lists that pass between Python and the core."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Lists: TypeAlias = tuple[Ints, NDArray[np.int32]]
"""Offsets and items, like the ``indptr`` and ``indices`` of a CSR matrix."""


def offsets(lengths: Any) -> Ints:
    """Where consecutive runs of these lengths start, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def as_lists(starts: Any, items: Any) -> Lists:
    return np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(items, np.int32)


def joined(rows: Sequence[Any]) -> Lists:
    """Arrays of indices as the rows of one ragged list."""
    items = np.concatenate([np.empty(0, np.int32), *rows])
    return as_lists(offsets([len(row) for row in rows]), items)


def as_csr(lists: Lists, columns: int, data: Any = None) -> csr_array:
    """The matrix with this pattern, holding ``data`` or ones."""
    starts, items = lists
    narrow = starts.astype(np.int32) if len(items) < 2**31 else starts
    data = np.ones(len(items)) if data is None else data
    return csr_array((data, items, narrow), shape=(len(starts) - 1, columns))


def row_sums(starts: Any, values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The sum of each run of ``values``, modulo 2⁶⁴."""
    totals = np.zeros((len(values) + 1, *values.shape[1:]), np.uint64)
    np.cumsum(values, axis=0, out=totals[1:])
    return totals[starts[1:]] - totals[starts[:-1]]


def digest(*parts: Any) -> str:
    """A hash of text and arrays that is the same in every process and on every platform."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            data = part.encode(errors="backslashreplace")
        else:
            array = np.asarray(part)
            kind = {"f": "<f8", "c": "<c16"}.get(array.dtype.kind, "<i8")
            # Adding 0 turns −0.0 into 0.0.
            data = repr(array.shape).encode() + (array + 0).astype(kind).tobytes()
        state.update(len(data).to_bytes(8, "little") + data)
    return state.hexdigest()
