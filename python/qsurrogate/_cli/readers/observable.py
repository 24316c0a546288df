"""An observable from lines of coefficient and label, JSON, or OpenFermion's text."""

from __future__ import annotations

import cmath
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from qiskit.quantum_info import SparseObservable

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

MOST_TERMS = 2_000_000

_LABEL = re.compile("[IXYZ]+", re.IGNORECASE)
_EDGE = " \t,;:\"'"
_FIRST_CELL = re.compile(r"([^\s,;:\"']+)[\s,;:\"']+(.*)")
_SPARSE_TERM = re.compile(r"([^\[\]]*)\[([^\[\]]*)\]\s*(\+?)")
_FACTOR = re.compile("([XYZ])([0-9]{1,9})", re.IGNORECASE)


class _Term(NamedTuple):
    letters: str
    qubits: list[int]
    weight: complex


def read_observable(path: str, num_qubits: tuple[int, ...]) -> SparseObservable:
    """Labels may have any of the widths in ``num_qubits``. Numbered factors refer to the first."""
    text = decode(read_bytes(path), path)
    lines = list(content_lines(text))
    if len(lines) > MOST_TERMS:
        raise FileError(path, f"there are more than {MOST_TERMS:,} lines")
    pairs: list[tuple[int | None, str, complex]]
    if lines and re.match(r'\s*(\{|\[\s*($|[\[{"]))', lines[0][1]):
        pairs = [(None, *pair) for pair in _json_pairs(lines, path)]
    elif lines and "[" in lines[-1][1]:
        return _build(list(_sparse_terms(lines, path, num_qubits[0])), num_qubits[0])
    else:
        pairs = list(_line_pairs(lines, path))
    if not pairs:
        raise FileError(path, "there are no terms")
    terms = []
    for line, label, weight in pairs:
        if len(label) not in num_qubits or len(label) != len(pairs[0][1]):
            cause = f"{quoted(label)} has {len(label)} qubits, but the circuit has {num_qubits[0]}"
            raise FileError(path, cause, line)
        factors = [(own[0], len(label) - own.end()) for own in re.finditer("[XYZ]", label.upper())]
        terms.append(_Term("".join(f[0] for f in factors), [f[1] for f in factors], weight))
    return _build(terms, len(pairs[0][1]))


def _build(terms: list[_Term], num_qubits: int) -> SparseObservable:
    return SparseObservable.from_sparse_list([tuple(term) for term in terms], num_qubits)


def _coefficient(text: str, decimal_comma: bool) -> complex | None:
    text = re.sub(r"^([+-])\s+", r"\1", text.strip(_EDGE))
    value: complex | None = number(text, decimal_comma)
    if value is None and text.isascii() and "j" in text.lower() and "_" not in text:
        try:
            value = complex(text) if re.search(r"\d", text) else None
        except ValueError:
            return None
    return value if value is not None and cmath.isfinite(value) else None


def _line_pairs(
    lines: list[tuple[int, str]], path: str
) -> Iterator[tuple[int | None, str, complex]]:
    marks, started = set[str](), False
    for index, (line_number, line) in enumerate(lines):
        line = line.strip(_EDGE)
        label = rest = None
        for step in (1, -1):
            match = _FIRST_CELL.fullmatch(line[::step])
            if label is None and match and _LABEL.fullmatch(match[1]):
                label, rest = match[1][::step], match[2][::step].strip("* ")
        weight = None if rest is None else _coefficient(rest, decimal_comma=True)
        if label is None or rest is None or weight is None:
            if not started and index < MOST_TITLE_ROWS and _is_title(line):
                continue
            cause = (
                f"expected a finite coefficient and a label of I, X, Y and Z, not {quoted(line)}"
            )
            raise FileError(path, cause, line_number)
        # "ZZ,1,5" may be 1.5 or two columns, unless something else parts label and number.
        if "," in rest and re.search(rf"(?i)^{label}\s*,\s*[^\"\s]|[^\"\s]\s*,\s*{label}$", line):
            raise FileError(
                path, f"{quoted(line)} has too many commas; use a decimal point", line_number
            )
        note_decimal_marks(marks, rest, path, line_number)
        started = True
        yield line_number, label, weight


def _is_title(line: str) -> bool:
    """A title or a header has nothing that could be half of a term."""
    words = re.split(r"[\s,;:\"']+", line)
    if re.match(r"[+(.-]*\d", words[0]) or any(map(_LABEL.fullmatch, (words[0], words[-1]))):
        return False
    cells = [cell.strip(_EDGE) for cell in re.split(r"[,;\t]", line, maxsplit=1)]
    return all(len(own) != 2 or _coefficient(own[1], True) is None for own in (words, cells))


def _sparse_terms(lines: list[tuple[int, str]], path: str, num_qubits: int) -> Iterator[_Term]:
    """Lines like ``(0.5+0j) [X0 Z2] +``."""
    started = False
    for index, (line_number, line) in enumerate(lines):
        line = line.strip(_EDGE)
        if not started and index < MOST_TITLE_ROWS and not re.search(r"[\[\]]|^[+(.-]*\d", line):
            continue
        started, position = True, 0
        while position < len(line):
            match = _SPARSE_TERM.match(line, position)
            weight = _coefficient(match[1], decimal_comma=True) if match else None
            factors = [_FACTOR.fullmatch(own) for own in match[2].split()] if match else []
            if match is None or weight is None or not all(factors):
                cause = f"expected a term like 0.5 [X0 Z2], not {quoted(line[position:])}"
                raise FileError(path, cause, line_number)
            qubits = [int(factor[2]) for factor in factors if factor]
            if len(set(qubits)) < len(qubits) or max(qubits, default=0) >= num_qubits:
                cause = f"{quoted(match[2])} repeats a qubit, or has one above {num_qubits - 1}"
                raise FileError(path, cause, line_number)
            position = match.end()
            if match[3] and position == len(line) and index == len(lines) - 1:
                raise FileError(
                    path, "the last term ends in +, so the file is cut short", line_number
                )
            yield _Term("".join(factor[1].upper() for factor in factors if factor), qubits, weight)


def _json_pairs(lines: list[tuple[int, str]], path: str) -> Iterator[tuple[str, complex]]:
    """``{label: coefficient}``, or a list of pairs in either order."""
    try:
        # Objects come as tuples of pairs, so that a repeated label is not silently dropped.
        data = json.loads(
            "\n".join(line for _, line in lines), object_pairs_hook=tuple, parse_int=float
        )
    except json.JSONDecodeError as error:
        raise FileError(
            path, f"this is not valid JSON: {error.msg}", lines[error.lineno - 1][0]
        ) from error
    except RecursionError:
        raise FileError(path, "the JSON is nested too deeply") from None
    if len(data) > MOST_TERMS:
        raise FileError(path, f"there are more than {MOST_TERMS:,} terms")
    if isinstance(data, tuple) and len({label.upper() for label, _ in data}) < len(data):
        raise FileError(
            path, "a label is a key twice; add its coefficients, or use a list of pairs"
        )
    for position, entry in enumerate(data, 1):
        pair = entry if isinstance(entry, list | tuple) and len(entry) == 2 else (None, None)
        label, value = pair if _is_label(pair[0]) else pair[::-1]
        weight = (
            _coefficient(str(value), decimal_comma=False)
            if isinstance(value, float | str)
            else None
        )
        if not _is_label(label) or weight is None:
            cause = f"term {position} is not a label of I, X, Y and Z with a finite coefficient"
            raise FileError(path, cause)
        yield str(label), weight


def _is_label(value: Any) -> bool:
    return isinstance(value, str) and bool(_LABEL.fullmatch(value))
