"""Text as editors and spreadsheets save it."""

from __future__ import annotations

import codecs
import csv
import math
import re
import warnings
from collections.abc import Iterable, Iterator

from ..._base.memory import size_text

LARGEST_TEXT = 1 << 28
MOST_TITLE_ROWS = 3
_MOST_QUOTED = 5

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
# A spreadsheet writes #DIV/0!, #N/A or #### in a cell that failed, and that is no comment.
_COMMENT = re.compile(
    r'(?:^"?|\s)(//|#(?![^\s,;"a-z]+[!?]|[^\Wa-z]/[^\Wa-z]\b|N[AVD]\b|#*"?[,;\t]\s*"?[-+.\dIXYZ]))'
)
_VALUE = re.compile(r"(?<![\w\[.])\.?\d|\b[IXYZ]{2,}\b|\b[XYZ]_?[0-9]+\b")
"""A number that is not part of a name, a label or a numbered factor."""
_LOOKALIKES = str.maketrans(
    {"−": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
)


class FileError(ValueError):
    def __init__(self, path: str, cause: str, line: int | None = None) -> None:
        super().__init__(f"{path}{'' if line is None else f', line {line}'}: {cause}")


def read_bytes(path: str, limit: int = LARGEST_TEXT) -> bytes:
    with open(path, "rb") as file:
        size = file.seek(0, 2) if file.seekable() else 0
        if size <= limit:
            if size:
                file.seek(0)
            data = file.read(size + 1 if size else limit + 1)
            size = len(data)
    if size > limit:
        raise FileError(path, f"the file is larger than the limit of {size_text(limit)}")
    return data


def decode(data: bytes, path: str) -> str:
    """The text, with every line ending as a newline."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = None
    for name in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
            break
        except UnicodeDecodeError:
            continue
    if text is None or "\0" in text:
        raise FileError(path, "this is not a text file in UTF-8, UTF-16 or Windows-1252")
    return (
        text.translate(_LOOKALIKES).replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    )


def pass_over(lines: Iterable[tuple[int, str]], path: str, taken_for: str = "a title") -> None:
    """Lines are left out only through this, which speaks up if they could be data."""
    doubtful = [(number, line) for number, line in lines if _VALUE.search(line)]
    if doubtful:
        warn_of_lines(doubtful, path, f"is taken for {taken_for}, and left out")


def warn_of_lines(lines: list[tuple[int, str]], path: str, what: str) -> None:
    for number, line in lines[:_MOST_QUOTED]:
        warnings.warn(f"{path}, line {number}: {quoted(line.strip())} {what}", stacklevel=2)
    if rest := lines[_MOST_QUOTED:]:
        warnings.warn(f"{path}: the same holds for {len(rest):,} more lines", stacklevel=2)


def content_lines(text: str, path: str) -> Iterator[tuple[int, str]]:
    """The numbered lines, without comments, blank lines and rows of empty cells."""
    doubtful = []
    for line_number, line in enumerate(text.split("\n"), 1):
        if ("#" in line or "//" in line) and (comment := _COMMENT.search(line)):
            line, rest = line[: comment.start()], line[comment.start(1) :]
            # With no space after it, a # may belong to a cell, as in "#1".
            if re.match(r"#[^\s#!]", rest):
                doubtful.append((line_number, rest))
        if line.strip(' \t,;"') and not re.fullmatch(r"(?i)sep=.", line.strip()):
            yield line_number, line
    pass_over(doubtful, path, "a comment")


def split_cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()] or [""]
    try:
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
        )
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def has_cells(lines: list[tuple[int, str]]) -> bool:
    """Whether some line has a separator of a table, outside brackets and numbers."""
    return any(
        re.search(r"[;\t]|(?<![0-9\s]),|,(?![0-9\s])|,\s*$", line.lstrip()) for _, line in lines
    )


def number(cell: str, decimal_comma: bool = False) -> float | None:
    """The finite number in a cell, or None."""
    cell = cell.replace(",", ".") if decimal_comma else cell
    value = float(cell) if _NUMBER.fullmatch(cell) else math.nan
    return value if math.isfinite(value) else None


def note_decimal_marks(seen: set[str], numbers: str, path: str, line: int) -> None:
    """Adds the marks in ``numbers`` to those ``seen`` so far, and refuses a file that has both."""
    seen.update(mark for mark in ".," if mark in numbers)
    if len(seen) == 2:
        raise FileError(path, "numbers have both points and commas; use one decimal mark", line)


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "…")
