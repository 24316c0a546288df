"""Points from a ``.npy`` file or a table."""

from __future__ import annotations

import csv
import os
import re
import warnings
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._base.arrays import Floats
from ..._base.memory import fits_memory
from ..._model.archive import read_npy
from .text import (
    MOST_TITLE_ROWS,
    FileError,
    content_lines,
    decode,
    note_decimal_marks,
    number,
    quoted,
    read_bytes,
)


def read_points(path: str, names: Sequence[str]) -> Floats:
    """A row for each point, with the columns in the order of ``names``."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            is_array = file.read(6) == b"\x93NUMPY"
        if is_array:
            _warn_of_order(path, names)
            return _read_array(path, len(names))
    return _read_table(decode(read_bytes(path), path), path, names)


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


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
        )
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _read_table(text: str, path: str, names: Sequence[str]) -> Floats:
    lines = list(content_lines(text))
    if not lines:
        raise FileError(path, "there are no points")
    last = lines[-1][1].strip()
    delimiter = next((mark for mark in ";\t," if mark in last), None)
    if delimiter == "," and re.search(r"\d\s+[+-]?\d", last):
        delimiter = None
    if delimiter is None and len(last.split()) == 1:
        delimiter = ";" if any(";" in line for _, line in lines) else ","
    columns, rows, marks = (
        _commented_header(text, lines[0][0], delimiter, names, path),
        list[Floats](),
        set[str](),
    )
    for index, (line_number, line) in enumerate(lines):
        cells = _cells(line, delimiter)
        values = [number(cell, decimal_comma=True) for cell in cells]
        if not rows and all(value is None for value in values):
            if (header := _header(cells, names, path, line_number)) is not None:
                columns = header
                continue
            # A title is one cell of words. Anything else may be a header or a point gone wrong.
            is_title = len(cells) == 1 or (delimiter is None and len(cells) != len(names))
            is_title &= (len(names) > 1 or " " in line.strip()) and not _looks_numeric(line)
            if is_title and index < min(MOST_TITLE_ROWS, len(lines) - 1):
                continue
            raise FileError(
                path,
                f"{quoted(cells[0])} is neither a number nor one of the parameters",
                line_number,
            )
        if len(cells) != len(names):
            raise FileError(
                path,
                f"found {len(cells)} columns, but there are {len(names)} parameters",
                line_number,
            )
        if None in values:
            raise FileError(
                path, f"{quoted(cells[values.index(None)])} is not a finite number", line_number
            )
        note_decimal_marks(marks, "".join(cells), path, line_number)
        rows.append(np.array(values))
    points = np.array(rows, np.float64).reshape(len(rows), len(names))
    if columns is not None:
        return points[:, columns]
    _warn_of_order(path, names)
    return points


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


def _commented_header(
    text: str, first: int, delimiter: str | None, names: Sequence[str], path: str
) -> list[int] | None:
    """NumPy's ``savetxt`` writes its header as a comment, above line ``first``."""
    for line_number, line in enumerate(text.split("\n", first)[: first - 1], 1):
        cells = _cells(line.lstrip("# "), delimiter)
        if sorted(map(_plain, cells)) == sorted(map(_plain, names)):
            return _header(cells, names, path, line_number)
    return None


def _looks_numeric(line: str) -> bool:
    return bool(re.match(r'(?i)\s*"?[+-]?(\.?\d|nan\b|inf)', line))


def _plain(name: str) -> str:
    """The same for ``x[10]``, ``X[10]``, ``x10`` and the ``_x_10_`` of an OpenQASM export."""
    return re.sub(r"[\s_\[\]]", "", name.casefold())


def _header(cells: list[str], names: Sequence[str], path: str, line: int) -> list[int] | None:
    """The cell of each parameter, or None if no cell names one."""
    loose = len({_plain(name) for name in names}) == len(names)
    key = _plain if loose else str
    known = {key(name) for name in names}
    keys = [key(cell) for cell in cells]
    if known.isdisjoint(keys):
        return None
    place: dict[str, int] = {}
    for position, (own, cell) in enumerate(zip(keys, cells, strict=True)):
        if own not in known or own in place:
            cause = "twice" if own in known else "but it is not a parameter"
            raise FileError(path, f"the header has {quoted(cell)}, {cause}", line)
        place[own] = position
    for name in names:
        if key(name) not in place:
            raise FileError(path, f"the header lacks the parameter {quoted(name)}", line)
    return [place[key(name)] for name in names]
