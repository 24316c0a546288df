"""OpenQASM's classical values, and its operators and functions on them.

A value is an int, a float, a Qiskit expression in the inputs, a list, or one of the types here.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from qiskit.circuit import ParameterExpression

LONGEST_LIST = 1_000_000
_LARGEST_INTEGER = 1 << 128


class QasmError(ValueError):
    offset: int | None = None
    """The byte at which the statement starts."""


class Wire(NamedTuple):
    """A qubit, by its place in the circuit."""

    place: int


class Duration(NamedTuple):
    length: float
    unit: str


class Unknown:
    """The result of a measurement, or a variable that was never set."""


UNKNOWN = Unknown()
CONSTANTS = {"pi": math.pi, "tau": math.tau, "euler": math.e, "true": 1, "false": 0}
CONSTANTS |= {"π": math.pi, "τ": math.tau, "ℇ": math.e}

_ON_INTEGERS: dict[str, Callable[[int, int], int]] = {
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": lambda a, b: a << min(b, 256),
    ">>": operator.rshift,
}
_ON_NUMBERS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "&&": lambda a, b: bool(a and b),
    "||": lambda a, b: bool(a or b),
}
_ON_EXPRESSIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "abs": abs,
    "floor": lambda x: float(math.floor(x)),
    "ceiling": lambda x: float(math.ceil(x)),
}
# Qiskit writes these names, and OpenQASM 2 has ln.
_SYNONYMS = {"ln": "log", "asin": "arcsin", "acos": "arccos", "atan": "arctan"}


def real(value: Any, what: str = "an angle") -> Any:
    """A number or an expression in the inputs."""
    if isinstance(value, ParameterExpression):
        return value
    if isinstance(value, Unknown):
        raise QasmError(
            f"{what} depends on a measurement or on a variable with no value, and such control "
            "flow leaves the unitary model"
        )
    if not isinstance(value, int | float):
        raise QasmError(f"{what} must be a real number")
    if not abs(value) < (_LARGEST_INTEGER if isinstance(value, int) else math.inf):
        raise QasmError(f"{what} is too large")
    return value


def constant(value: Any, what: str) -> float:
    if isinstance(real(value, what), ParameterExpression):
        raise QasmError(f"{what} must not depend on an input")
    return value


def integer(value: Any, what: str) -> int:
    if not isinstance(constant(value, what), int):
        raise QasmError(f"{what} must be an integer, not {value}")
    return int(value)


def binary(symbol: str, a: Any, b: Any, counts: bool) -> Any:
    """``counts`` says that an integer is wanted, so that a division may drop its rest."""
    if isinstance(a, Duration) or isinstance(b, Duration):
        return _on_durations(symbol, a, b)
    what = f"an operand of {symbol}"
    if symbol in _ON_INTEGERS:
        return real(_ON_INTEGERS[symbol](integer(a, what), integer(b, what)), "a result")
    if symbol in _ON_NUMBERS:
        return int(_ON_NUMBERS[symbol](constant(a, what), constant(b, what)))
    a, b = real(a, what), real(b, what)
    if isinstance(a, int) and isinstance(b, int) and symbol in ("/", "%"):
        # As in C, the quotient is rounded towards zero.
        quotient = abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
        if symbol == "/" and quotient * b != a and not counts:
            raise QasmError(
                f"OpenQASM divides {a}/{b} as integers, dropping the rest; write {a}.0/{b}"
            )
        return quotient if symbol == "/" else a - quotient * b
    if symbol == "%":
        return math.fmod(constant(a, what), constant(b, what))
    if symbol == "**" and isinstance(a, int) and isinstance(b, int) and b > 256:
        a = float(a)
    return real(_ON_EXPRESSIONS[symbol](a, b), "a result")


def _on_durations(symbol: str, a: Any, b: Any) -> Duration:
    match a, symbol, b:
        case Duration(), "+" | "-", Duration() if a.unit == b.unit:
            return Duration(_ON_EXPRESSIONS[symbol](a.length, b.length), a.unit)
        case Duration(), "*" | "/", int() | float():
            return Duration(_ON_EXPRESSIONS[symbol](a.length, b), a.unit)
        case int() | float(), "*", Duration():
            return Duration(a * b.length, b.unit)
    raise QasmError("durations can be scaled, and added if their units are equal")


def unary(symbol: str, value: Any) -> Any:
    what = f"the operand of {symbol}"
    if symbol in "+-":
        return -real(value, what) if symbol == "-" else real(value, what)
    if symbol == "~":
        raise QasmError("~ depends on the width of its operand, and is not supported; use ^")
    return int(not constant(value, what))


def function(name: str, arguments: Sequence[Any], counts: bool) -> Any:
    name = _SYNONYMS.get(name, name)
    match name, *arguments:
        case ("mod" | "pow", a, b):
            return binary("%" if name == "mod" else "**", a, b, counts)
        case ("sizeof", list() as items):
            return len(items)
        case ("sizeof", list() as items, int() as axis) if axis >= 0:
            return function(name, [items[0], axis - 1], counts) if axis else len(items)
        case ("popcount", int() as bits) if bits >= 0:
            return bits.bit_count()
        case (_, ParameterExpression() as value) if name == "sqrt":
            return value**0.5
        case (_, ParameterExpression() as value) if name in _FUNCTIONS and hasattr(value, name):
            return getattr(value, name)()
        case (_, value) if name in _FUNCTIONS:
            return _FUNCTIONS[name](constant(value, f"the argument of {name}"))
    raise QasmError(f"{name!r} is not a function of these {len(arguments)} arguments")


def converted(value: Any, kind: str, bits: int | None) -> Any:
    """A value as a variable of that type holds it."""
    if isinstance(value, Unknown):
        return value
    if kind in ("qubit", "duration", "stretch"):
        return value
    if kind == "bit":
        items = value if isinstance(value, list) else [value]
        is_known = all(type(item) is int and item in (0, 1) for item in items)
        return value if is_known and len(items) == (bits or 1) else unset(kind, bits)
    if kind == "complex":
        raise QasmError("complex numbers are not supported")
    value = real(value, f"a value of type {kind}")
    if kind == "float" or (kind == "angle" and isinstance(value, ParameterExpression)):
        return float(value) if isinstance(value, int) else value
    value = constant(value, f"a value of type {kind}")
    if kind == "angle":
        step = math.tau / 2 ** min(bits or 64, 64)
        return (value if (bits or 64) > 52 else round(value / step) * step) % math.tau
    if kind == "bool":
        return int(bool(value))
    size = 1 << min(bits or 64, 128)
    lowest = 0 if kind == "uint" else -size // 2
    return (int(value) - lowest) % size + lowest


def unset(kind: str, size: int | None) -> Any:
    return [UNKNOWN] * size if kind == "bit" and size else UNKNOWN


def inclusive(start: int, step: int, stop: int) -> range:
    if step == 0:
        raise QasmError("the step of a range must not be 0")
    return range(start, stop + (1 if step > 0 else -1), step)


def place(index: Any, length: int) -> int:
    """A negative index counts from the end."""
    if not -length <= integer(index, "an index") < length:
        raise QasmError(f"the index {index} is out of range for a size of {length}")
    return int(index) % length
