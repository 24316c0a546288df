"""Points from a ``.npy`` file or a table."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._base.arrays import Floats
from ..._base.memory import fits_memory
from ..._model.archive import read_npy
from .table import read_table
from .text import FileError, decode, read_bytes


def read_points(path: str, names: Sequence[str]) -> Floats:
    """A row for each point, with the columns in the order of ``names``."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            is_array = file.read(6) == b"\x93NUMPY"
        if is_array:
            _warn_of_order(path, names)
            return _read_array(path, len(names))
    points, has_header = read_table(decode(read_bytes(path), path), path, names)
    if not has_header:
        _warn_of_order(path, names)
    return points


def _read_array(path: str, width: int) -> Floats:
    size = os.path.getsize(path)
    fits_memory(3 * size, f"reading {path}", "split the file")
    with open(path, "rb") as file:
        try:
            array = read_npy(file, size)
        except ValueError as error:
            raise FileError(path, str(error)) from error
    if array.ndim not in (1, 2) or array.shape[-1] != width:
        raise FileError(
            path, f"the array has shape {array.shape}, but there are {width} parameters"
        )
    finite = np.isfinite(np.atleast_2d(array)).all(axis=1)
    if not finite.all():
        raise FileError(path, f"row {np.argmin(finite)} of the array contains NaN or infinity")
    return np.array(array, np.float64, ndmin=2)


def _warn_of_order(path: str, names: Sequence[str]) -> None:
    """Qiskit sorts plain names as text, which nobody expects of numbered ones."""
    parts = [re.fullmatch(r"(.*?)([0-9]{1,9})_?", name) for name in names]
    for a, b in pairwise(parts):
        if a and b and a[1] == b[1] and int(a[2]) > int(b[2]):
            warnings.warn(
                f"{path} has no header, so its columns are read in the order of the parameters, "
                f"where {a[0]} comes before {b[0]}",
                stacklevel=2,
            )
            return
