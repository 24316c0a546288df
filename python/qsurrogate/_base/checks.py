"""Checks of users' arguments. Each error names the argument."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import issparse

from .arrays import Floats

MOST_PARAMETERS = 10_000_000
_Value = TypeVar("_Value")


def integer(value: Any, name: str, *, least: int = 0, most: int | None = None) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    number = operator.index(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if most is not None and number > most:
        raise ValueError(f"{name} must be at most {most:,}, not {number:,}")
    return number


def shape(value: Any) -> tuple[int, ...]:
    sizes = value if isinstance(value, tuple | list) else (value,)
    checked = tuple(integer(size, "each size in shape") for size in sizes)
    integer(math.prod(checked), "the size of shape", most=MOST_PARAMETERS)
    return checked


def magnitude(value: Any, name: str, *, positive: bool = False) -> float:
    """A finite number that is not negative, or with ``positive`` not zero either."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        wanted = "positive" if positive else "at least 0"
        raise ValueError(f"{name} must be finite and {wanted}, not {number}")
    return number


def choice(value: Any, name: str, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def switch(value: Any, name: str) -> bool | None:
    if value not in (None, True, False):
        raise TypeError(f"{name} must be True, False or None, not {value!r}")
    return None if value is None else bool(value)


def optional(check: Callable[..., _Value], value: Any, name: str, **limits: Any) -> _Value | None:
    return None if value is None else check(value, name, **limits)


def conflict(option: str, conflicts: Mapping[str, bool], advice: str) -> ValueError | None:
    """``conflicts`` says of each thing that does not go with ``option`` whether it was given."""
    name = next((name for name, is_given in conflicts.items() if is_given), None)
    return None if name is None else ValueError(f"{name} does not go with {option}{advice}")


def real_array(value: Any, name: str) -> Floats:
    """``value`` as float64 in C order. It may hold NaN."""
    is_plain = type(value) is np.ndarray and value.dtype == np.float64
    if is_plain and (flags := value.flags).c_contiguous and flags.aligned:
        return value
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value.toarray() if issparse(value) else value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind == "O" and all(isinstance(item, Real) for item in array.flat):
        array = array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        found = {"c": "complex numbers", "U": "text"}.get(array.dtype.kind, type(value).__name__)
        raise TypeError(f"{name} must hold real numbers, not {found}")
    return np.require(array, np.float64, ["C", "A"])


def finite_array(value: Any, name: str) -> Floats:
    array = real_array(value, name)
    if not np.isfinite(array).all():
        place = [int(index) for index in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        raise ValueError(f"{name} contains NaN or infinity, first at index {place}")
    return array


def radii(value: Any, names: Sequence[str]) -> Floats:
    """The half-widths of a box, from one number, or an array or a mapping by parameter."""
    count = len(names)
    # A pandas series with other labels than the parameters' counts as an array.
    is_labelled = isinstance(value, Mapping) or (
        hasattr(value, "items") and any(name in value for name in names)
    )
    array = finite_array(points(value, names, "radius") if is_labelled else value, "radius")
    if array.shape not in ((), (count,)) or (array < 0).any():
        raise ValueError(f"radius must be one number or {count} of them, none negative")
    return np.broadcast_to(array, (count,))


def _along_last_axis(value: Any, count: int, name: str) -> Sequence[Any]:
    """One number stands for all elements. Otherwise they lie along the last axis, as in Qiskit."""
    array = real_array(value, name)
    return list(np.moveaxis(array, -1, 0)) if array.ndim else [array] * count


def by_name(
    mapping: Mapping[Any, Any],
    names: Sequence[str],
    name: str,
    elements: Callable[[Any, int, str], Sequence[Any]] = _along_last_axis,
) -> dict[int, Any]:
    """The entries of a mapping by parameter, parameter vector or name, keyed by column.

    ``elements`` splits the entry of a vector into one for each of its parameters.
    """
    columns = {label: column for column, label in enumerate(names)}
    found: dict[int, Any] = {}
    for key, value in mapping.items():
        pairs = [(key, value)]
        if hasattr(key, "params") and hasattr(key, "__len__"):
            entries = elements(value, len(key), name)
            if len(entries) != len(key):
                raise ValueError(
                    f"{name} has {len(entries)} entries for the vector {key.name!r}, which has "
                    f"{len(key)} parameters"
                )
            pairs = list(zip(key, entries, strict=True))
        for parameter, entry in pairs:
            label = getattr(parameter, "name", parameter)
            if label not in columns:
                raise ValueError(f"{name} names {label!r}, which is not a parameter")
            if columns[label] in found:
                raise ValueError(f"{name} names the parameter {label!r} twice")
            found[columns[label]] = entry
    return found


def points(value: Any, names: Sequence[str], name: str) -> Floats:
    """An array of shape (..., m), from an array or a mapping. It may hold NaN."""
    if type(value) is not np.ndarray and hasattr(value, "items"):
        # A data frame or series is matched by label too, unless its labels are just positions.
        keys = list(value.keys())
        if isinstance(value, Mapping) or any(isinstance(key, str) for key in keys):
            value = _stack(by_name(value, names, name), names, name)
    array = real_array(value, name)
    if array.ndim == 0:
        raise ValueError(f"{name} must have shape ({len(names)},) or (..., {len(names)}), not ()")
    if array.shape[-1] != len(names):
        raise ValueError(
            f"{name} has {array.shape[-1]} columns, but there are {len(names)} parameters "
            "(see parameter_names)"
        )
    return array


def one_point(value: Any, names: Sequence[str], name: str) -> Floats:
    array = finite_array(points(value, names, name), name)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one point, not an array of shape {array.shape}")
    return array


def bounds(value: Any, start: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each parameter, from what SciPy takes as bounds."""
    advice = (
        f"bounds must be a Bounds, or a pair (low, high) for each of the {len(names)} parameters"
    )
    try:
        if hasattr(value, "lb"):
            sides = [value.lb, value.ub]
        else:
            pairs = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in value]
            sides = [[pair[side] for pair in pairs] for side in (0, 1)]
        low, high = (np.broadcast_to(real_array(own, "bounds"), len(names)) for own in sides)
    except (TypeError, ValueError):
        raise ValueError(advice) from None
    for column in np.flatnonzero(~((low <= start) & (start <= high))).tolist():
        own = f"the bounds ({low[column]:g}, {high[column]:g}) of {names[column]!r}"
        if not low[column] <= high[column]:
            raise ValueError(f"{own} leave it no value")
        raise ValueError(f"the start {start[column]:g} lies outside {own}; give an x0 within them")
    return low, high


def _stack(columns: dict[int, Any], names: Sequence[str], name: str) -> Floats:
    missing = [label for column, label in enumerate(names) if column not in columns]
    if missing:
        raise ValueError(f"{name} lacks {len(missing)} of the parameters, first {missing[0]!r}")
    arrays = [real_array(columns[column], name) for column in range(len(names))]
    try:
        return np.stack(np.broadcast_arrays(*arrays), axis=-1) if arrays else np.empty(0)
    except ValueError as error:
        raise ValueError(f"the entries of {name} have shapes that do not match") from error
