"""A circuit from a QPY or an OpenQASM file, told apart by content."""

from __future__ import annotations

import io
import subprocess
import sys

from qiskit import QuantumCircuit, qpy

from ..._base.memory import size_text
from .text import FileError, decode, read_bytes

LARGEST_QASM = 1 << 25

_TRIAL_SECONDS = 120
_TRIAL = """
import io, sys
from qiskit import qpy
data = sys.stdin.buffer.read()
if sys.platform == "linux":
    import psutil, resource
    limit = psutil.Process().memory_info().vms + (1 << 31) + 200 * len(data)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
try:
    qpy.load(io.BytesIO(data))
except BaseException as error:
    print(ascii(str(getattr(error, "message", error)) or type(error).__name__)[1:-1])
    sys.exit(1)
"""


def read_circuit(path: str) -> QuantumCircuit:
    data = read_bytes(path)
    if data.startswith(b"QISKIT"):
        return _read_qpy(data, path)
    if len(data) > LARGEST_QASM:
        raise FileError(path, f"OpenQASM is read up to {size_text(LARGEST_QASM)}; use QPY")
    from .qasm import read_qasm

    return read_qasm(decode(data, path), path)


def _read_qpy(data: bytes, path: str) -> QuantumCircuit:
    # Qiskit's reader trusts the sizes in a file, and a wrong one can abort the interpreter or fill
    # the memory. So another process tries the file first.
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL],
            input=data,
            capture_output=True,
            timeout=_TRIAL_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise FileError(
            path, f"the QPY file did not load within {_TRIAL_SECONDS} seconds"
        ) from None
    if trial.returncode:
        cause = trial.stdout.decode(errors="replace").strip()[:200] or "it crashed Qiskit's reader"
        raise FileError(path, f"the QPY file is damaged, or too new for this Qiskit: {cause}")
    circuits = qpy.load(io.BytesIO(data))
    if len(circuits) != 1:
        raise FileError(path, f"the file holds {len(circuits)} circuits, but one is needed")
    return circuits[0]
