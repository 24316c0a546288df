"""The ``qsurrogate`` command, and the files that it reads."""

from .commands import command, main

__all__ = ["command", "main"]
