"""Evaluates the expressions of a syntax tree, among the variables in scope."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeAlias

from . import values
from .values import CONSTANTS, LONGEST_LIST, Duration, QasmError, Wire, integer, place

Node: TypeAlias = Any
"""A number, a name, or a tuple that starts with its kind, as ``qasm.rs`` in the core makes them."""

MOST_STEPS = 30_000_000


@dataclass(slots=True)
class Variable:
    value: Any
    kind: Node = None
    """The declared type, or None if it cannot be assigned to."""


Scope: TypeAlias = dict[str, Variable]


class Evaluator(ABC):
    def __init__(self, is_version_2: bool) -> None:
        self.is_version_2 = is_version_2
        self.scopes: list[Scope] = [{}]
        self._steps = 0

    @abstractmethod
    def call(self, name: str, arguments: tuple[Node, ...], counts: bool) -> Any: ...
    @abstractmethod
    def measure(self, operand: Node) -> Any: ...
    @abstractmethod
    def physical(self, number: int) -> Wire: ...

    def spend(self, steps: int) -> None:
        """Loops and nested calls can make a short file run for ever."""
        self._steps += steps
        if self._steps > MOST_STEPS:
            raise QasmError(f"the circuit expands to more than {MOST_STEPS:,} steps")

    def variable(self, name: str) -> Variable:
        for scope in reversed(self.scopes):
            if name in scope:
                return scope[name]
        if name not in CONSTANTS:
            raise QasmError(f"{name!r} is not defined")
        return Variable(CONSTANTS[name])

    def declare(self, name: str, value: Any, kind: Node = None) -> None:
        if name in self.scopes[-1]:
            raise QasmError(f"{name!r} is defined twice")
        self.scopes[-1][name] = Variable(value, kind)

    def evaluate(self, node: Node, counts: bool = False) -> Any:
        """``counts`` says that an integer is wanted."""
        if type(node) is str:
            return self.variable(node).value
        if type(node) is not tuple:
            # OpenQASM 2 has only real numbers, outside its indices.
            return float(node) if self.is_version_2 and not counts else node
        self._steps += 1
        match node:
            case ("index", of, selectors):
                return self._select(self.evaluate(of), selectors)
            case ("binary", symbol, a, b):
                left = self.evaluate(a, counts)
                if symbol in ("&&", "||") and type(left) is int and bool(left) == (symbol == "||"):
                    return int(bool(left))
                return values.binary(symbol, left, self.evaluate(b, counts), counts)
            case ("unary", symbol, operand):
                return values.unary(symbol, self.evaluate(operand, counts))
            case ("physical", number):
                return self.physical(number)
            case ("call", name, arguments):
                return self.call(name, arguments, counts)
            case ("cast", kind, operand):
                return self.typed(operand, kind)
            case ("set", items):
                return [self.evaluate(item, counts) for item in items]
            case ("bits", digits):
                return [int(digit) for digit in reversed(digits.replace("_", ""))]
            case ("measure", operand):
                return self.measure(operand)
            case ("unit", number, unit) if unit != "im":
                return Duration(number, "us" if unit in ("µs", "μs") else unit)
        raise QasmError("complex numbers are not supported")

    def size(self, node: Node, most: int = LONGEST_LIST) -> int | None:
        size = None if node is None else integer(self.evaluate(node, True), "a size")
        if size is not None and not 0 < size <= most:
            raise QasmError(f"a size must be from 1 to {most:,}, not {size:,}")
        self.spend((size or 0) // 16)
        return size

    def typed(self, node: Node, kind: Node) -> Any:
        return self.converted(self.evaluate(node, is_counted(kind)), kind)

    def converted(self, value: Any, kind: Node) -> Any:
        if kind[0] != "array":
            return values.converted(value, kind[0], self.size(kind[1]))
        _, element, sizes = kind
        if not sizes:
            return value
        if not isinstance(value, list) or len(value) != self.size(sizes[0]):
            raise QasmError("an array's value does not have the declared sizes")
        self.spend(len(value))
        inner = ("array", element, sizes[1:]) if len(sizes) > 1 else element
        return [self.converted(item, inner) for item in value]

    def items(self, node: Node) -> Any:
        """What a loop goes over."""
        if type(node) is tuple and node[0] == "range":
            if node[1] is None or node[3] is None:
                raise QasmError("the range of a loop needs both of its ends")
            ends = (1 if end is None else self.evaluate(end, True) for end in node[1:])
            return values.inclusive(*(integer(end, "a range") for end in ends))
        items = self.evaluate(node)
        if not isinstance(items, list):
            raise QasmError("a loop goes over a range, a set or an array")
        return list(items)

    def places(self, selector: Node, length: int) -> int | list[int]:
        if type(selector) is int:
            return place(selector, length)
        if type(selector) is not tuple or selector[0] != "range":
            index = self.evaluate(selector, True)
            if isinstance(index, list):
                return [place(item, length) for item in index]
            return place(index, length)
        start, step, stop = (
            None if end is None else self.evaluate(end, True) for end in selector[1:]
        )
        step = 1 if step is None else integer(step, "a step")
        first, last = (0, -1) if step > 0 else (-1, 0)
        start = place(first if start is None else start, length)
        places = values.inclusive(start, step, place(last if stop is None else stop, length))
        if not places:
            raise QasmError("a range selects nothing; both of its ends belong to it")
        self.spend(len(places))
        return list(places)

    def _select(self, items: Any, selectors: tuple[Node, ...]) -> Any:
        if type(items) is int:
            return self._select([items >> bit & 1 for bit in range(64)], selectors)
        if not isinstance(items, list):
            raise QasmError("only registers, arrays and integers have an index")
        places, rest = self.places(selectors[0], len(items)), selectors[1:]
        if isinstance(places, int):
            return self._select(items[places], rest) if rest else items[places]
        return [self._select(items[i], rest) if rest else items[i] for i in places]


def is_counted(kind: Node) -> bool:
    return (kind[1] if kind[0] == "array" else kind)[0] in ("int", "uint", "bool", "bit")
