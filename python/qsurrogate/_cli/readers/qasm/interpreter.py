"""Runs the statements that act on qubits, and collects their gates in a circuit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from qiskit.circuit import CircuitInstruction, Clbit, Delay, QuantumCircuit, Qubit
from qiskit.circuit.library import GlobalPhaseGate

from .... import _core
from . import gates
from .expressions import Node, Variable
from .statements import Runner
from .values import UNKNOWN, Duration, QasmError, Wire, constant, integer, real

MOST_QUBITS = 100_000
MOST_GATES = 5_000_000


@cache
def _known_definitions() -> dict[str, Node]:
    return {node[2]: node for node in _core.parse_qasm(gates.DEFINITIONS, False)}


class Interpreter(Runner):
    def __init__(self, is_version_2: bool, make_input: Callable[[str, int | None], Any]) -> None:
        super().__init__(is_version_2, make_input)
        self.circuit = QuantumCircuit()
        self.is_physical = False
        self.doubts: dict[str, int] = {}
        """What deserves a warning, and where it first stands."""
        self._qubits: list[Qubit] = []
        self._sizes: dict[str, int] = {}
        self._is_modified = self._phase_matters = False

    def _add_qubits(self, count: int) -> list[Wire]:
        first = len(self._qubits)
        if first + count > MOST_QUBITS:
            raise QasmError(f"the circuit has more than {MOST_QUBITS:,} qubits")
        self._qubits += [Qubit() for _ in range(count)]
        self.circuit.add_bits(self._qubits[first:])
        return [*map(Wire, range(first, first + count))]

    def _run_qubit(self, name: str, size: Node) -> None:
        if self.is_physical or len(self.scopes) > 1:
            raise QasmError("qubits are declared outside any block, and not beside physical ones")
        count = self.size(size, MOST_QUBITS)
        wires = self._add_qubits(count or 1)
        self.declare(name, wires if count else wires[0])

    def physical(self, number: int) -> Wire:
        if self._is_modified or (self._qubits and not self.is_physical):
            raise QasmError("physical qubits cannot stand beside declared ones")
        self.is_physical = True
        if number >= len(self._qubits):
            self._add_qubits(number + 1 - len(self._qubits))
        return Wire(number)

    def _wires(self, operands: Sequence[Node]) -> list[Wire]:
        registers = (self.evaluate(operand) for operand in operands)
        wires = [w for r in registers for w in (r if isinstance(r, list) else [r])]
        if not all(type(wire) is Wire for wire in wires):
            raise QasmError("this takes qubits")
        self.spend(len(wires))
        return wires

    def _run_let(self, name: str, parts: Sequence[Node]) -> None:
        is_whole = len(parts) == 1
        self.declare(name, self.evaluate(parts[0]) if is_whole else self._wires(parts))

    def measure(self, operand: Node) -> Any:
        if not self.circuit.num_clbits:
            self.circuit.add_bits([Clbit()])
        for wire in self._wires([operand]):
            self.circuit.measure(wire.place, 0)
        measured = self.evaluate(operand)
        return [UNKNOWN] * len(measured) if isinstance(measured, list) else UNKNOWN

    def _places(self, operands: Sequence[Node]) -> list[int]:
        """No operand stands for all qubits."""
        self.spend(0 if operands else self.circuit.num_qubits)
        places = [wire.place for wire in self._wires(operands)] or range(self.circuit.num_qubits)
        return [*dict.fromkeys(places)]

    def _run_reset(self, operands: Sequence[Node]) -> None:
        self.circuit.reset([wire.place for wire in self._wires(operands)])

    def _run_barrier(self, operands: Sequence[Node]) -> None:
        self.circuit.barrier(self._places(operands))

    def _run_delay(self, length: Node, operands: Sequence[Node]) -> None:
        duration, places = self.evaluate(length), self._places(operands)
        # A stretch has no length yet, and no length changes the state.
        if isinstance(duration, Duration):
            for place in places:
                self.circuit.append(Delay(duration.length, duration.unit), [place])

    def _run_gate(self, name: str, angles: Node, qubits: Node, body: Sequence[Node]) -> None:
        self._define(name, ("gate", None, name, angles, qubits, body))
        calls = (statement[2] for statement in body if statement[0] == "apply")
        self._sizes[name] = max(1, sum(self._sizes.get(callee, 1) for callee in calls))

    def _run_apply(self, name: str, arguments: Node, operands: Node, modifiers: Node) -> None:
        definition = self._visible.get(name)
        if definition is None and name not in gates.SIGNATURES:
            definition = _known_definitions().get(name)
            if definition is None:
                raise QasmError(f"gate {name!r} is not defined")
        elif definition is not None:
            if definition[0] == "def" and not operands and not modifiers:
                self.call(name, arguments, False)
                return
            self._check_call(name, definition, arguments)
        angles = [real(self.evaluate(argument)) for argument in arguments]
        registers = [self.evaluate(operand) for operand in operands]
        if modifiers:
            gate, repeats = self._modified(name, definition, angles, modifiers)
        for wires in _broadcast(registers):
            if not modifiers:
                self._apply(name, definition, angles, wires)
                continue
            if len(wires) != gate.num_qubits and (gate.num_qubits or name != "gphase"):
                raise QasmError(f"this {name!r} takes {gate.num_qubits} qubits, not {len(wires)}")
            for _ in range(repeats):
                self.circuit.append(gate, [wire.place for wire in wires[: gate.num_qubits]])

    def _check_call(self, name: str, definition: Node, arguments: Node) -> None:
        if definition[0] == "def":
            raise QasmError(f"{name!r} is a subroutine, and takes its qubits within the brackets")
        if self._sizes[name] > MOST_GATES:
            raise QasmError(f"the circuit expands to more than {MOST_GATES:,} gates")
        formals = definition[3]
        if (
            arguments != formals
            and len(arguments) == len(formals)
            and set(arguments) == set(formals)
        ):
            self.doubts.setdefault(
                f"{name} is called with its own arguments in another order, as Qiskit wrongly "
                "exports a QAOAAnsatz; it is read as written, so check it, or use QPY",
                self._offset,
            )

    def _apply(self, name: str, definition: Node, angles: list[Any], wires: Sequence[Wire]) -> None:
        if definition is not None:
            formals, qubits, body = definition[3:]
            _check_counts(name, (len(formals), len(qubits)), (len(angles), len(wires)))
            angles = [float(angle) if type(angle) is int else angle for angle in angles]
            pairs = zip((*formals, *qubits), (*angles, *wires), strict=True)
            self._enter(name, {formal: Variable(value) for formal, value in pairs}, body)
            return
        standard, num_angles, num_qubits = gates.SIGNATURES[name]
        if len(angles) != num_angles or len(wires) != num_qubits:
            _check_counts(name, (num_angles, num_qubits or len(wires)), (len(angles), len(wires)))
            wires = ()
        if self._phase_matters:
            self._add_phase(name, angles)
            if not num_qubits:
                self.circuit.global_phase += angles[0]
                return
        self.spend(1)
        qubits = [self._qubits[wire.place] for wire in wires]
        # This is Qiskit's documented fast path, for instructions that are known to be valid.
        self.circuit._append(CircuitInstruction.from_standard(standard, qubits, angles))  # noqa: SLF001

    def _add_phase(self, name: str, angles: list[Any]) -> None:
        if not self.is_version_2 and (phase := gates.specified_phase(name, angles)) is not None:
            self.circuit.global_phase += phase
            self.doubts.setdefault(
                f"{name} stands under a control or a power, where its phase matters; it has that "
                "of the OpenQASM specification here, but Qiskit gives it another",
                self._offset,
            )

    def _modified(
        self, name: str, definition: Node, angles: list[Any], modifiers: Node
    ) -> tuple[Any, int]:
        """The gate, and how often it is applied."""
        amounts: list[Any] = [
            None if amount is None else self.evaluate(amount, kind != "pow")
            for kind, amount in modifiers
        ]
        matters = self._phase_matters or any(
            "ctrl" in kind or (kind == "pow" and constant(amount, "a power") % 1)
            for (kind, _), amount in zip(modifiers, amounts, strict=True)
        )
        width = gates.SIGNATURES[name][2] if definition is None else len(definition[4])
        body = QuantumCircuit([Qubit() for _ in range(width)])
        with self._changed(
            circuit=body, _qubits=list(body.qubits), _is_modified=True, _phase_matters=matters
        ):
            self._apply(name, definition, angles, [*map(Wire, range(width))])
        if not width:
            gate = GlobalPhaseGate(body.global_phase)
        elif definition is None and body.global_phase == 0:
            gate = body.data[0].operation
        else:
            gate = gates.wrapped(name, body)
        repeats, size = 1, 64 + len(body.data)
        for (kind, _), amount in zip(modifiers[::-1], amounts[::-1], strict=True):
            self.spend(size)
            if kind == "inv":
                gate = gate.inverse()
            elif kind != "pow":
                count = 1 if amount is None else integer(amount, "a number of controls")
                self.spend(size := size * 16 * count)
                gate = gates.controlled(gate, count, kind == "ctrl")
            elif repeats == 1 and (power := gates.powered(gate, amount)) is not None:
                gate = power
            else:
                repeats *= abs(integer(int(amount) if amount % 1 == 0 else amount, "this power"))
                gate = gate.inverse() if amount < 0 else gate
        self.spend(repeats * size)
        return gate, repeats


def _check_counts(name: str, wanted: tuple[int, int], found: tuple[int, int]) -> None:
    if wanted != found:
        raise QasmError(
            f"{name!r} takes {wanted[0]} angles and {wanted[1]} qubits, "
            f"not {found[0]} and {found[1]}"
        )


def _broadcast(registers: list[Any]) -> Sequence[Sequence[Wire]]:
    """A gate on registers acts on their first qubits, then on their second, and so on."""
    sizes = {len(register) for register in registers if type(register) is list}
    if len(sizes) > 1:
        raise QasmError("the registers of a gate have different sizes")
    rows: Sequence[Sequence[Wire]] = [registers]
    for size in sizes:
        rows = [*zip(*(r if type(r) is list else [r] * size for r in registers), strict=True)]
    for wires in rows:
        if not all(type(wire) is Wire for wire in wires) or len(set(wires)) < len(wires):
            raise QasmError("a gate acts on qubits, and on each at most once")
    return rows
