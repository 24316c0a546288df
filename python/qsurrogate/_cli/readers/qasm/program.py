"""From the text of a file to a circuit, whose parameters are the program's inputs."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
from qiskit.circuit.library import GlobalPhaseGate

from .... import _core
from ..text import FileError, quoted
from .expressions import Node
from .interpreter import Interpreter
from .values import LONGEST_LIST, QasmError

_VERSION = re.compile(r"(?im)^([ \t]*)openqasm(\s+)([0-9])")
_EXPORTED_ELEMENT = re.compile(r"_(.+)_(0|[1-9][0-9]{0,5})_")


def read_qasm(text: str, path: str) -> QuantumCircuit:
    """``metadata["physical"]`` says that the circuit is part of a device of unknown width."""
    text = re.sub(r"(?m)^[ \t]*#(?!pragma|dim\b)(?!.*\*/).*", "", text)
    if not text.strip():
        raise FileError(path, "the file is empty")
    version = _VERSION.search(text)
    is_version_2 = version[3] == "2" if version else '"qelib1.inc"' in text
    text = _VERSION.sub(r"\1OPENQASM\2\3", text, count=1)

    def line(offset: int) -> int:
        return text.encode().count(b"\n", 0, offset) + 1

    try:
        statements = _core.parse_qasm(text, is_version_2)
    except SyntaxError as error:
        offset, is_too_deep = error.args[0]
        near = text.encode()[offset:][:200].decode(errors="ignore").partition("\n")[0]
        cause = (
            f"this is not OpenQASM {3 - is_version_2}, near {quoted(near) if near else 'its end'}"
        )
        cause = (
            "brackets are nested too deeply, or an expression is too long" if is_too_deep else cause
        )
        raise FileError(path, cause, line(offset)) from None
    try:
        inputs = _Inputs(statements)
        interpreter = Interpreter(is_version_2, inputs.declare)
        interpreter.run_program(statements)
    except QasmError as error:
        raise FileError(
            path, str(error), None if error.offset is None else line(error.offset)
        ) from error
    circuit = interpreter.circuit
    if not circuit.num_qubits:
        raise FileError(path, "the circuit has no qubits")
    for doubt, offset in interpreter.doubts.items():
        warnings.warn(f"{path}, line {line(offset)}: {doubt}", stacklevel=2)
    for parameter in inputs.declared:
        if not circuit.has_parameter(parameter):
            circuit.append(GlobalPhaseGate(parameter), [], copy=False)
    columns = [parameter.name for parameter in circuit.parameters]
    if [parameter.name for parameter in inputs.declared] != columns:
        shown = ", ".join(columns[:12]) + ", …" * (len(columns) > 12)
        warnings.warn(
            f"{path}: the columns are the inputs, sorted by name and not as declared: {shown}; "
            "give points a header",
            stacklevel=2,
        )
    circuit.metadata = {"physical": interpreter.is_physical}
    return circuit


class _Inputs:
    """Qiskit exports ``x[10]`` as ``_x_10_``, which would sort before ``_x_2_``."""

    def __init__(self, statements: Sequence[Node]) -> None:
        lengths: Counter[str] = Counter()
        for statement in statements:
            is_input = statement[0] == "declare" and statement[2] == "input"
            if is_input and (match := _EXPORTED_ELEMENT.fullmatch(statement[4])):
                lengths[match[1]] = max(lengths[match[1]], int(match[2]) + 1)
        self._room = LONGEST_LIST
        self._vectors = {name: self._vector(name, length) for name, length in lengths.items()}
        self.declared: list[Any] = []

    def _vector(self, name: str, length: int) -> ParameterVector:
        self._room -= length
        if self._room < 0:
            raise QasmError(f"the inputs have more than {LONGEST_LIST:,} entries")
        return ParameterVector(name, length)

    def declare(self, name: str, length: int | None) -> list[Any]:
        if length is not None:
            if name in self._vectors:
                raise QasmError(f"the array {name!r} and the inputs _{name}_0_, … share a name")
            parameters = list(self._vector(name, length))
        elif match := _EXPORTED_ELEMENT.fullmatch(name):
            parameters = [self._vectors[match[1]][int(match[2])]]
        else:
            parameters = [Parameter(name)]
        self.declared += parameters
        return parameters
