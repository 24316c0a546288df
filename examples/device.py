"""A split fit of a chain on a fake IBM backend with its noise model, killed once and resumed.

Usage: device.py FOLDER

No real device is used. A real service keeps a job's result while your process is gone. Here a
folder does that.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2

import qsurrogate as qs

QUBITS = 20


class Job:
    def __init__(self, path: Path, kills: bool = False) -> None:
        self._path, self._kills = path, kills

    def job_id(self) -> str:
        return self._path.stem

    def result(self) -> Any:
        if self._kills:
            os.kill(os.getpid(), signal.SIGKILL)
        return pickle.loads(self._path.read_bytes())


class Service(BaseEstimatorV2):
    """The process is killed while it waits for the second job."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.backend = folder, FakeKolkataV2()
        simulator = AerSimulator.from_backend(self.backend, method="matrix_product_state")
        self._estimator = BackendEstimatorV2(backend=simulator, options={"seed_simulator": 1})

    def run(self, pubs: Any, *, precision: float | None = None) -> Job:
        number = len(list(self._folder.glob("*.job")))
        path = self._folder / f"{number}-{len(pubs[0][2])}.job"
        path.write_bytes(pickle.dumps(self._estimator.run(pubs, precision=precision).result()))
        return Job(path, kills=number == 1)

    def job(self, name: str) -> Job:
        return Job(self._folder / f"{name}.job")


def fit(folder: Path, qubits: int) -> None:
    circuit, theta = QuantumCircuit(qubits), ParameterVector("theta", 2 * qubits)
    for qubit in range(qubits):
        circuit.ry(theta[qubit], qubit)
    for qubit in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
        circuit.cz(qubit, qubit + 1)
    for qubit in range(qubits):
        circuit.ry(theta[qubits + qubit], qubit)
    terms = [("ZZ", [qubit, qubit + 1], 1.0) for qubit in range(qubits - 1)]
    observable = SparsePauliOp.from_sparse_list(terms, qubits)
    options = {"order": 1, "split": True, "shots": 2000, "radius": 0.3, "max_job_size": 1000}
    options |= {"oracle": Service(folder), "checkpoint": folder / "samples.db"}
    print(qs.plan(circuit, observable, **options), flush=True)
    s = qs.fit(circuit, observable, **options)
    s.save(folder / "surrogate.qsur")
    point = np.full(2 * qubits, 0.1)
    ideal = qs.fit(circuit, observable, order=1)(point)
    print(f"{s(point):.2f} ± {s.std(point):.2f} under the noise model, and {ideal:.2f} without")


def main(folder: Path, qubits: int = QUBITS) -> tuple[list[int], int]:
    """The exit statuses of the two runs, and the queries in all jobs."""
    command = [sys.executable, __file__, str(folder), str(qubits)]
    statuses = [subprocess.run(command).returncode for _ in range(2)]
    submitted = sum(int(path.stem.partition("-")[2]) for path in folder.glob("*.job"))
    needed = qs.load(folder / "surrogate.qsur").num_queries
    print(f"{submitted} queries were submitted, for a fit of {needed}")
    return statuses, submitted


if __name__ == "__main__":
    fit(Path(sys.argv[1]), int(sys.argv[2])) if len(sys.argv) > 2 else main(Path(sys.argv[1]))
