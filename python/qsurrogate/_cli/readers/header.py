"""Matches the header of a table to the parameters."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

from .text import FileError, quoted


def is_index(cell: str) -> bool:
    """Whether this is what pandas writes above its index."""
    return bool(re.fullmatch("|Unnamed: [0-9]+", cell))


def note_unused(path: str, columns: Sequence[str], kind: str = "columns") -> None:
    if named := [quoted(column) for column in columns if not is_index(column)]:
        shown = ", ".join(named[:12]) + ", …" * (len(named) > 12)
        warnings.warn(f"{path}: these {kind} are left unused: {shown}", stacklevel=2)


def _plain(name: str) -> str:
    """The same for ``x[10]``, ``X[10]``, ``x10`` and the ``_x_10_`` of an OpenQASM export."""
    return re.sub(r"[\s_\[\]]", "", name.casefold())


class Names:
    def __init__(self, names: Sequence[str], path: str) -> None:
        self._names, self._path = names, path
        self._key = _plain if len(set(map(_plain, names))) == len(names) else str
        self._column = {self._key(name): column for column, name in enumerate(names)}

    def among(self, cells: Sequence[str]) -> list[int]:
        """The parameters that these cells name, in their order."""
        return [self._column[key] for key in map(self._key, cells) if key in self._column]

    def places(self, cells: Sequence[str], line: int) -> list[int]:
        """The cell of each parameter. Other columns get a note, unless they are an index."""
        place: dict[int, int] = {}
        unused = []
        for position, cell in enumerate(cells):
            column = self._column.get(self._key(cell))
            if column in place:
                raise FileError(self._path, f"the header has {quoted(cell)}, twice", line)
            if column is not None:
                place[column] = position
            elif not is_index(cell):
                unused.append(cell)
        for column, name in enumerate(self._names):
            if column not in place:
                others = f", and has {quoted(unused[0])}, which is not one" if unused else ""
                cause = f"the header lacks the parameter {quoted(name)}{others}"
                raise FileError(self._path, cause, line)
        note_unused(self._path, unused)
        return [place[column] for column in range(len(self._names))]

    def in_comments(self, comments: Sequence[tuple[int, str]], width: int) -> list[int] | None:
        """The places that a comment gives, as ``numpy.savetxt`` writes one."""
        headers, mentions = [], []
        for line, comment in comments:
            text = re.sub(r"(?i)^[\s#/]*(columns?\s*[:=])?", "", comment).strip()
            words = re.findall(r"[^\s,;:=()\"']+", text)
            split = [cell.strip(' "') for cell in re.split("[,;\t]", text)]
            if named := self.among(words) or self.among(split):
                fitting = [
                    cells for cells in (split, words) if len(cells) == width and self.among(cells)
                ]
                is_list = len(named) == len(words)
                if fitting or is_list:
                    headers.append((line, fitting[0] if fitting else words))
                else:
                    mentions.append((line, named))
        if headers:
            line, cells = max(reversed(headers), key=lambda header: len(self.among(header[1])))
            places = self.places(cells, line)
            if len(cells) != width:
                raise FileError(
                    self._path, f"the header has {len(cells)} columns, but the rows {width}", line
                )
            return places
        for line, named in mentions:
            cause = "this comment names a parameter, but not one word for each column"
            if named != sorted(named) or width != len(self._names):
                raise FileError(self._path, f"{cause}; make it a header, or remove it", line)
            warnings.warn(
                f"{self._path}, line {line}: {cause}; they are read in the order of the parameters",
                stacklevel=2,
            )
        return None
