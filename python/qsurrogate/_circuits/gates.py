"""Qiskit's parametrized standard gates as Pauli rotations, up to a global phase.

A rotation is (Pauli letters on the gate's qubits, index of the gate's parameter, factor), and
stands for exp(−i·factor·parameter·P/2). Rotations are listed in the order in which they act.
"""

from __future__ import annotations

from typing import TypeAlias

Rotation: TypeAlias = tuple[str, int, float]

CODES = {"X": 1, "Z": 2, "Y": 3}
"""The core's code for each Pauli. A site is 4·qubit + code."""


def _controlled(letter: str, index: int) -> list[Rotation]:
    # The control's projector is (1 − Z)/2.
    return [("I" + letter, index, 0.5), ("Z" + letter, index, -0.5)]


def _controlled_phase(index: int) -> list[Rotation]:
    return [("ZI", index, 0.5), *_controlled("Z", index)]


_U: list[Rotation] = [("Z", 2, 1.0), ("Y", 0, 1.0), ("Z", 1, 1.0)]
_CU3 = [*_controlled_phase(2), *_controlled("Y", 0), *_controlled_phase(1)]

ROTATIONS: dict[str, list[Rotation]] = {
    **{"r" + p.lower(): [(p, 0, 1.0)] for p in ("X", "Y", "Z", "XX", "YY", "ZZ", "ZX")},
    **{"cr" + p.lower(): _controlled(p, 0) for p in "XYZ"},
    "p": [("Z", 0, 1.0)],
    "u1": [("Z", 0, 1.0)],
    "u": _U,
    "u3": _U,
    "r": [("Z", 1, -1.0), ("X", 0, 1.0), ("Z", 1, 1.0)],
    "cp": _controlled_phase(0),
    "cu1": _controlled_phase(0),
    "cu3": _CU3,
    "cu": [*_CU3, ("ZI", 3, 1.0)],
    "xx_plus_yy": [("ZI", 1, 1.0), ("XX", 0, 0.5), ("YY", 0, 0.5), ("ZI", 1, -1.0)],
    "xx_minus_yy": [("IZ", 1, -1.0), ("XX", 0, 0.5), ("YY", 0, -0.5), ("IZ", 1, 1.0)],
}
