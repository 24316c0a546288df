"""A circuit from OpenQASM 3, with the importer's traps mended on the syntax tree."""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit_qasm3_import import convert

from .text import FileError

MOST_QUBITS = 100_000
MOST_GATES = 5_000_000
DEEPEST_NESTING = 32

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_EXPORTED_ELEMENT = re.compile(r"_(.+)_(0|[1-9][0-9]{0,5})_")
_CONTROL_FLOW = (ast.ForInLoop, ast.WhileLoop, ast.BranchingStatement, ast.SwitchStatement)


def read_qasm(text: str, path: str) -> QuantumCircuit:
    program = _parse(_tidy(text, path), path)
    try:
        _check(program, path)
        _mend_definitions(program)
        circuit = convert(program)
    except FileError:
        raise
    except Exception as error:  # The importer lets errors of any kind through.
        cause = str(getattr(error, "message", error)) or type(error).__name__
        place = re.match(r"(\d+),\d+: (.*)", cause)
        raise (
            FileError(path, place[2], int(place[1])) if place else FileError(path, cause)
        ) from error
    if not circuit.num_qubits:
        raise FileError(path, "the circuit has no qubits")
    inputs = [
        own.identifier.name for own in program.statements if isinstance(own, ast.IODeclaration)
    ]
    return _restore_parameters(circuit, inputs, path)


def _tidy(text: str, path: str) -> str:
    """Blanks out comments, keeping the line numbers, and refuses deep brackets before parsing."""
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") or " ", text)
    text = re.sub(r"(?m)^[ \t]*#(?!pragma).*", "", text)
    text = (
        re.sub(r"(?im)^(\s*?)openqasm\b", r"\1OPENQASM", text, count=1)
        if "OPENQASM" not in text
        else text
    )
    if version := re.search(r"OPENQASM\s+([0-24-9])", text):
        raise FileError(path, f"this is OpenQASM {version[1]}, but free parameters need version 3")
    depth = 0
    for bracket in re.finditer(r"[(\[{)\]}]", text):
        depth = max(0, depth + (1 if bracket[0] in "([{" else -1))
        if depth > DEEPEST_NESTING:
            line = text.count("\n", 0, bracket.start()) + 1
            raise FileError(path, f"brackets are nested more than {DEEPEST_NESTING} deep", line)
    return text


def _parse(text: str, path: str) -> ast.Program:
    if not text.strip():
        raise FileError(path, "the file is empty")
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            return openqasm3.parse(text)
    except RecursionError:
        raise FileError(path, "an expression is too long") from None
    except Exception as error:  # So does the parser.
        inner = error.__cause__.args[0] if error.__cause__ and error.__cause__.args else None
        token = getattr(inner, "offendingToken", None)
        if token is not None:
            raise FileError(
                path, f"this is not OpenQASM 3, near {token.text[:40]!r}", token.line
            ) from error
        place = re.match(r"L(\d+):C\d+: (.*)", str(error))
        line, cause = (int(place[1]), place[2]) if place else (None, str(error))
        raise FileError(path, f"this is not OpenQASM 3: {cause[:100]}", line) from error


def _nodes(root: Any) -> Iterator[ast.QASMNode]:
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, list | tuple):
            pending += node
        elif isinstance(node, ast.QASMNode):
            yield node
            pending += vars(node).values()


def _integer(node: Any) -> int | None:
    """The value of an expression made of integers only."""
    if isinstance(node, ast.IntegerLiteral):
        return node.value
    if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
        value = _integer(node.expression)
        return None if value is None else -value
    if isinstance(node, ast.BinaryExpression) and node.op.name in ("+", "-", "*", "/"):
        b = _integer(node.rhs)
        a = None if b is None else _integer(node.lhs)
        if a is not None and b is not None:
            return {"+": a + b, "-": a - b, "*": a * b, "/": a // (b or 1)}[node.op.name]
    return None


def _check(program: ast.Program, path: str) -> None:
    wires = gates = 0
    widest = 1
    sizes: dict[str, int] = {}
    depths: dict[str, int] = {}
    for statement in program.statements:
        line = statement.span.start_line if statement.span else None
        calls = []
        for node in _nodes(statement):
            if isinstance(node, _CONTROL_FLOW):
                raise FileError(path, "control flow leaves the unitary model; unroll it", line)
            if isinstance(node, ast.BinaryExpression) and node.op.name == "/":
                a, b = _integer(node.lhs), _integer(node.rhs)
                if a is not None and b and a % b:
                    cause = (
                        f"OpenQASM divides {a}/{b} as integers, dropping the rest; write {a}.0/{b}"
                    )
                    raise FileError(path, cause, node.span.start_line if node.span else line)
            if isinstance(node, ast.QubitDeclaration | ast.BitType):
                size = 1 if node.size is None else _integer(node.size)
                wires += MOST_QUBITS * 2 + 1 if size is None else abs(size)
                widest = max(widest, size or 1)
            if isinstance(node, ast.Identifier) and re.fullmatch(r"\$\d{6,}", node.name):
                wires += MOST_QUBITS * 2 + 1
            if isinstance(node, ast.QuantumGate):
                calls.append(node)
        if wires > 2 * MOST_QUBITS or widest > MOST_QUBITS:
            raise FileError(
                path, f"registers must have plain sizes, up to {MOST_QUBITS:,} qubits", line
            )
        size = sum(sizes.get(call.name.name, 1) * _repeats(call) for call in calls)
        if isinstance(statement, ast.QuantumGateDefinition):
            name = statement.name.name
            sizes[name] = max(size, 1)
            depths[name] = 1 + max((depths.get(call.name.name, 0) for call in calls), default=0)
            if depths[name] > DEEPEST_NESTING:
                raise FileError(path, f"gates are nested more than {DEEPEST_NESTING} deep", line)
        else:
            whole = any(
                isinstance(q, ast.Identifier) and q.name[0] != "$" for c in calls for q in c.qubits
            )
            gates += size * (widest if whole else 1)
        if max(gates, size) > MOST_GATES:
            raise FileError(path, f"the circuit expands to more than {MOST_GATES:,} gates", line)


def _repeats(call: ast.QuantumGate) -> int:
    count = 1
    for modifier in call.modifiers:
        if modifier.modifier.name == "pow":
            count *= max(1, abs(_integer(modifier.argument) or 1))
    return count


def _mend_definitions(program: ast.Program) -> None:
    """The importer binds a gate's arguments in alphabetical order, and only those that it uses.

    So arguments are renamed to sort as they are declared, and unused ones are dropped.
    """
    kept: dict[str, list[bool]] = {}
    for statement in program.statements:
        for call in _nodes(statement):
            if isinstance(call, ast.QuantumGate) and len(call.arguments) == len(
                kept.get(call.name.name, ())
            ):
                flags = zip(call.arguments, kept.get(call.name.name, ()), strict=True)
                call.arguments = [argument for argument, used in flags if used]
        if not isinstance(statement, ast.QuantumGateDefinition):
            continue
        new = {
            own.name: f"argument_{len(kept)}_{i:06}" for i, own in enumerate(statement.arguments)
        }
        expressions = [
            [node.arguments if isinstance(node, ast.QuantumGate) else node.argument]
            for node in _nodes(statement.body)
            if isinstance(node, ast.QuantumGate | ast.QuantumPhase | ast.QuantumGateModifier)
        ]
        uses = [
            node
            for node in _nodes(expressions)
            if isinstance(node, ast.Identifier) and node.name in new
        ]
        used = {node.name for node in uses}
        kept[statement.name.name] = [own.name in used for own in statement.arguments]
        statement.arguments = [own for own in statement.arguments if own.name in used]
        for node in [*uses, *statement.arguments]:
            node.name = new[node.name]


def _restore_parameters(circuit: QuantumCircuit, inputs: list[str], path: str) -> QuantumCircuit:
    """Qiskit exports ``x[10]`` as ``_x_10_``, which would sort before ``_x_2_``."""
    elements = {p: m for p in circuit.parameters if (m := _EXPORTED_ELEMENT.fullmatch(p.name))}
    lengths: Counter[str] = Counter()
    for match in elements.values():
        lengths[match[1]] = max(lengths[match[1]], int(match[2]) + 1)
    if lengths.total() > MOST_GATES:
        raise FileError(path, f"the parameter vectors have more than {MOST_GATES:,} entries")
    vectors = {name: ParameterVector(name, length) for name, length in lengths.items()}
    renamed = {old: vectors[match[1]][int(match[2])] for old, match in elements.items()}
    circuit = circuit.assign_parameters(renamed)
    new_name = {old.name: new.name for old, new in renamed.items()}
    columns = [parameter.name for parameter in circuit.parameters]
    if [new_name.get(name, name) for name in inputs] != columns:
        shown = ", ".join(columns[:12]) + ", …" * (len(columns) > 12)
        warnings.warn(
            f"{path}: the columns are the inputs in use, sorted by name and not as declared: "
            f"{shown}; give points a header",
            stacklevel=2,
        )
    return circuit
