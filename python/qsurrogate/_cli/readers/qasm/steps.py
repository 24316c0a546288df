"""A Qiskit circuit from the steps that the core lists for a program."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from qiskit.circuit import CircuitInstruction, Clbit, Delay, QuantumCircuit, Qubit
from qiskit.circuit.library import GlobalPhaseGate

from . import gates

_MOST_REPEATS = 500_000
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
}


class Assembler:
    """``Program`` in the core's ``qasm/mod.rs`` gives the form of formulas and steps."""

    def __init__(self, is_version_2: bool) -> None:
        self.offset = 0
        """The byte at which the current statement starts."""
        self.phase_doubts: dict[str, int] = {}
        """Gates whose phase matters and is not Qiskit's, and where each first stands."""
        self._is_version_2, self._repeats_left = is_version_2, _MOST_REPEATS
        self._formulas: list[Any] = []

    def add_formulas(self, formulas: Sequence[Any], inputs: Sequence[Any]) -> None:
        known = _OPERATORS | {"input": inputs.__getitem__}
        for name, self.offset, *operands in formulas:
            function = known.get(name) or operator.methodcaller(name)
            self._formulas.append(function(*self._values(operands)))

    def _values(self, operands: Sequence[Any]) -> list[Any]:
        return [self._formulas[own[0]] if type(own) is tuple else own for own in operands]

    def circuit(self, width: int, steps: Sequence[Any], phase_matters: bool) -> QuantumCircuit:
        qubits = [Qubit() for _ in range(width)]
        circuit = QuantumCircuit(qubits)
        for name, self.offset, operands, wires in steps:
            if name in gates.SIGNATURES:
                angles = self._values(operands)
                if phase_matters:
                    circuit.global_phase += self._phase(name, angles) if wires else angles[0]
                if wires or not phase_matters:
                    targets, standard = [qubits[w] for w in wires], gates.SIGNATURES[name][0]
                    # This is Qiskit's documented fast path, for what is known to be valid.
                    circuit._append(CircuitInstruction.from_standard(standard, targets, angles))  # noqa: SLF001
            elif name == "@":
                gate, repeats = self._modified(operands, phase_matters)
                for _ in range(repeats):
                    circuit.append(gate, wires)
            elif name == "measure":
                circuit.add_bits([] if circuit.num_clbits else [Clbit()])
                circuit.measure(wires[0], 0)
            elif name == "delay":
                circuit.append(Delay(*operands), wires)
            else:
                getattr(circuit, name)(list(wires))
        return circuit

    def _phase(self, name: str, angles: list[Any]) -> Any:
        if self._is_version_2 or (phase := gates.specified_phase(name, angles)) is None:
            return 0
        self.phase_doubts.setdefault(name, self.offset)
        return phase

    def _modified(self, operands: Any, phase_matters: bool) -> tuple[Any, int]:
        """The gate, and how often it is applied."""
        name, is_defined, width, modifiers, steps = operands
        controls = [(count, kind == "ctrl") for kind, count in modifiers[::-1] if "ctrl" in kind]
        powers = [amount for kind, amount in modifiers[::-1] if "ctrl" not in kind]
        offset, is_root = self.offset, any(power and power % 1 for power in powers)
        body = self.circuit(width, steps, phase_matters or bool(controls) or is_root)
        self.offset, repeats = offset, 1
        if not width:
            gate = GlobalPhaseGate(body.global_phase)
        elif not is_defined and body.global_phase == 0:
            gate = body.data[0].operation
        else:
            gate = gates.wrapped(name, body)
        # Controls commute with powers. They come last, as Qiskit inverts some of them wrongly.
        for power in powers:
            if power is not None and repeats == 1 and (whole := gates.powered(gate, power)):
                gate = whole
            elif power is not None and power % 1:
                raise ValueError(f"this power must be an integer, not {power}")
            else:
                repeats *= abs(int(-1 if power is None else power))
                gate = gates.inverse(gate) if power is None or power < 0 else gate
        self._repeats_left -= (repeats - 1) * math.ceil(1 + len(steps) / 64)
        if self._repeats_left < 0:
            raise ValueError(f"its powers expand to more than {_MOST_REPEATS:,} gates")
        for count, on_ones in controls:
            gate = gate.control(count, ctrl_state=on_ones * (2**count - 1), annotated=False)
        return gate, repeats
