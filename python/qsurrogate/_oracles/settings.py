"""An estimator's options as text that changes only if its values can."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

import numpy as np

from .._base.arrays import digest

_WITHOUT_EFFECT = {
    "max_execution_time",
    "environment",
    "scheduler_timing",
    "stretch_values",
    "warn_absent",
}


def stable(value: Any) -> Any:
    """Settings as plain data, without the addresses and random ids that differ between runs."""
    if isinstance(value, dict):
        return {str(key): stable(item) for key, item in value.items() if key != "id"}
    if isinstance(value, list | tuple):
        return [stable(item) for item in value]
    if isinstance(value, np.ndarray):
        return digest(value) if value.dtype.kind in "biufc" else stable(value.tolist())
    if value is None or isinstance(value, str | int | float | complex | np.number):
        return str(value)
    for method in ("to_dict", "model_dump"):
        if hasattr(value, method):
            return stable(getattr(value, method)())
    if dataclasses.is_dataclass(value):
        return stable(
            {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        )
    return type(value).__qualname__


def fingerprint(options: Any) -> str:
    return digest(json.dumps(_sorted_errors(stable(options)), sort_keys=True))


def first_fingerprint(options: Any) -> str:
    """That of the first release."""
    return digest(json.dumps(stable(options), sort_keys=True))


def _sorted_errors(value: Any) -> Any:
    """A noise model lists its errors in the order of a set, which differs between processes."""
    if isinstance(value, list):
        return list(map(_sorted_errors, value))
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("errors"), list):
        return value | {"errors": sorted(json.dumps(e, sort_keys=True) for e in value["errors"])}
    return {key: _sorted_errors(item) for key, item in value.items()}


def changed_only(options: Any, defaults: Any) -> Any:
    """The options that were set and can change a value, so that a newer release still resumes."""
    if not (isinstance(options, dict) and isinstance(defaults, dict)):
        return options
    changed = {
        key: changed_only(value, defaults.get(key))
        for key, value in options.items()
        if key not in _WITHOUT_EFFECT and value != defaults.get(key)
    }
    return {key: value for key, value in changed.items() if value != {}}


def with_defaults(options: Any, defaults: Any) -> Any:
    """All options, with those that have no effect at their defaults."""
    if not (isinstance(options, dict) and isinstance(defaults, dict)):
        return options
    return {
        key: defaults.get(key)
        if key in _WITHOUT_EFFECT
        else with_defaults(value, defaults.get(key))
        for key, value in options.items()
    }
