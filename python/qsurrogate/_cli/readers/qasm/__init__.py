"""OpenQASM 2 and 3: the part of the language that can be run before any qubit is measured."""

from .program import read_qasm

__all__ = ["read_qasm"]
