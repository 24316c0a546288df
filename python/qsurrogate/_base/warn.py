"""Warnings from places that calls reach at many depths."""

from __future__ import annotations

import inspect
import os
import traceback
import warnings

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """The warning points at the nearest line outside the package."""
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(inspect.currentframe()))
    outside = (level for level, file in enumerate(files, 1) if not file.startswith(_PACKAGE))
    warnings.warn(message, stacklevel=next(outside, 2))
