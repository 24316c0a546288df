"""Runs the classical statements: variables, loops and subroutines."""

from __future__ import annotations

import contextlib
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qiskit.exceptions import QiskitError

from . import values
from .expressions import Evaluator, Node, Scope, Variable, is_counted
from .values import QasmError, Wire, constant

DEEPEST_CALLS = 32
_INCLUDES = ("stdgates.inc", "qelib1.inc")


class _Jump(Exception):
    """A break, continue, return or end on its way out, with a return's value."""


class Runner(Evaluator, ABC):
    """A method ``_run_x`` takes the fields of a statement of kind x."""

    def __init__(self, is_version_2: bool, make_input: Callable[[str, int | None], Any]) -> None:
        super().__init__(is_version_2)
        self._make_input = make_input
        self._defined: dict[str, Node] = {}
        """The file's own gates and subroutines."""
        self._visible = self._defined
        """Those again, or none while a gate runs that the file did not define."""
        self._calls: list[str] = []
        self._offset = 0

    @abstractmethod
    def _wires(self, operands: Sequence[Node]) -> list[Wire]: ...

    def run_program(self, statements: Sequence[Node]) -> None:
        try:
            self.run(statements)
        except _Jump as jump:
            if jump.args[0] != "end":
                raise QasmError(f"{jump.args[0]} stands outside a loop or subroutine") from None

    def run(self, statements: Sequence[Node]) -> None:
        for kind, offset, *fields in statements:
            if self._visible is self._defined:
                self._offset = offset
            try:
                self.spend(1)
                if kind in ("break", "continue", "end"):
                    raise _Jump(kind)
                getattr(self, f"_run_{kind}")(*fields)
            except QasmError as error:
                error.offset = self._offset if error.offset is None else error.offset
                raise
            except (ArithmeticError, ValueError, TypeError, QiskitError, RuntimeError) as error:
                cause = "nested too deeply" if isinstance(error, RecursionError) else error
                failure = QasmError(f"this cannot be evaluated: {getattr(cause, 'message', cause)}")
                failure.offset = self._offset
                raise failure from error

    @contextlib.contextmanager
    def _changed(self, **attributes: Any) -> Iterator[None]:
        before = {name: getattr(self, name) for name in attributes}
        vars(self).update(attributes)
        try:
            yield
        finally:
            vars(self).update(before)

    def _run_version(self, version: str) -> None:
        if version.partition(".")[0] not in ("2", "3"):
            raise QasmError(f"this is OpenQASM {version}, but only 2 and 3 are read")

    def _run_include(self, name: str) -> None:
        if name not in _INCLUDES:
            raise QasmError(f"only {' and '.join(_INCLUDES)} can be included; paste in {name!r}")

    def _run_pragma(self, text: str) -> None:
        if re.match(r"\s*braket\s+(noise|unitary)\b", text):
            raise QasmError("this pragma acts on the qubits, and is not supported; use gates")

    def _run_annotation(self, _text: str) -> None:
        """It has no meaning in the language itself."""

    def _run_unsupported(self, word: str) -> None:
        raise QasmError(f"{word} is not supported")

    def _run_block(self, body: Sequence[Node], variables: Scope | None = None) -> None:
        self.scopes.append(variables or {})
        try:
            self.run(body)
        finally:
            self.scopes.pop()

    def _run_if(
        self, condition: Node, body: Sequence[Node], otherwise: Sequence[Node] | None
    ) -> None:
        self._run_block(body if self._holds(condition) else otherwise or ())

    def _holds(self, condition: Node) -> bool:
        return bool(constant(self.evaluate(condition, True), "a condition"))

    def _goes_on(self, body: Sequence[Node], variables: Scope) -> bool:
        """Runs one turn of a loop."""
        self.spend(1)
        try:
            self._run_block(body, variables)
        except _Jump as jump:
            if jump.args[0] not in ("break", "continue"):
                raise
            return bool(jump.args[0] == "continue")
        return True

    def _run_for(self, kind: Node, name: str, over: Node, body: Sequence[Node]) -> None:
        items = self.items(over)
        self.spend(len(items))
        for item in items:
            value = item if kind is None else self.converted(item, kind)
            if not self._goes_on(body, {name: Variable(value, kind)}):
                break

    def _run_while(self, condition: Node, body: Sequence[Node]) -> None:
        while self._holds(condition) and self._goes_on(body, {}):
            self.spend(16)

    def _run_return(self, value: Node) -> None:
        raise _Jump("return", None if value is None else self.evaluate(value))

    def _run_declare(self, role: str, kind: Node, name: str, value: Node) -> None:
        sizes = [self.size(size) or 1 for size in kind[2]] if kind[0] == "array" else []
        if math.prod(sizes) > values.LONGEST_LIST:
            raise QasmError(f"an array has more than {values.LONGEST_LIST:,} entries")
        element = kind[1] if kind[0] == "array" else kind
        if role != "input" and value is not None:
            self.declare(name, self.typed(value, kind), None if role == "const" else kind)
            return
        self.spend(math.prod(sizes))
        if role != "input":
            items = [values.unset(element[0], self.size(element[1]))] * math.prod(sizes)
        elif element[0] in ("float", "angle") and len(self.scopes) == 1:
            items = self._make_input(name, math.prod(sizes) if sizes else None)
        else:
            raise QasmError(f"the input {name!r} must be a float or an angle, outside any block")
        for size in reversed(sizes):
            items = [items[start : start + size] for start in range(0, len(items), size)]
        self.declare(name, items[0], None if role == "input" else kind)

    def _run_assign(self, target: Node, symbol: str, source: Node) -> None:
        selectors: tuple[Node, ...] = ()
        name = target
        while type(name) is tuple and name[0] == "index":
            name, selectors = name[1], name[2] + selectors
        if target is None:
            self.evaluate(source)
            return
        if type(name) is not str or (kind := self.variable(name).kind) is None:
            raise QasmError("only variables can be assigned to, not inputs, constants or qubits")
        if symbol != "=":
            source = ("binary", symbol[:-1], target, source)
        variable, value = self.variable(name), self.evaluate(source, is_counted(kind))
        if selectors:
            value = self._replaced(variable.value, selectors, value)
        variable.value = (
            self.converted(value, kind) if kind[0] != "array" or not selectors else value
        )

    def _replaced(self, items: Any, selectors: tuple[Node, ...], value: Any) -> Any:
        if not selectors:
            return value
        if not isinstance(items, list):
            raise QasmError("only the entries of arrays and bit registers can be assigned to")
        places, items = self.places(selectors[0], len(items)), list(items)
        self.spend(len(items) // 64)
        if isinstance(places, int):
            places, value = [places], [value]
        if not isinstance(value, list) or len(value) != len(places):
            raise QasmError("the two sides of the assignment have different sizes")
        for place, item in zip(places, value, strict=True):
            items[place] = self._replaced(items[place], selectors[1:], item)
        return items

    def _define(self, name: str, definition: Node) -> None:
        if name in self._defined or len(self.scopes) > 1:
            raise QasmError(f"{name!r} is defined twice, or inside a block")
        self._defined[name] = definition

    def _run_def(self, name: str, formals: Node, result: Node, body: Sequence[Node]) -> None:
        self._define(name, ("def", formals, result, body))

    def _enter(self, name: str, variables: Scope, body: Sequence[Node]) -> None:
        if len(self._calls) >= DEEPEST_CALLS:
            raise QasmError(f"gates and subroutines are nested more than {DEEPEST_CALLS} deep")
        visible = self._visible if name in self._visible else {}
        calls, scopes = [*self._calls, name], [self.scopes[0], variables]
        with self._changed(_calls=calls, scopes=scopes, _visible=visible):
            self.run(body)

    def call(self, name: str, arguments: tuple[Node, ...], counts: bool) -> Any:
        if self._defined.get(name, [None])[0] != "def":
            return values.function(name, [self.evaluate(a, counts) for a in arguments], counts)
        _, formals, result, body = self._defined[name]
        if len(arguments) != len(formals):
            raise QasmError(f"{name!r} takes {len(formals)} arguments, not {len(arguments)}")
        variables = {}
        for (kind, formal), argument in zip(formals, arguments, strict=True):
            value = self.typed(argument, kind)
            if kind[0] == "qubit" and len(self._wires([argument])) != (self.size(kind[1]) or 1):
                raise QasmError(f"{name!r} takes another number of qubits for {formal!r}")
            # An array is passed by reference, which a copy could not honour.
            variables[formal] = Variable(value, None if kind[0] in ("qubit", "array") else kind)
        try:
            self._enter(name, variables, body)
        except _Jump as jump:
            if jump.args[0] == "return":
                return None if result is None else self.converted(jump.args[1], result)
            if jump.args[0] != "end":
                raise QasmError(f"{jump.args[0]} stands outside a loop") from None
            raise
        return None
