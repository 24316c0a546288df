"""Matrix product states beside those of Aer and of quimb, and the compression of a circuit."""

import itertools
import time

import numpy as np
import pytest
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from qiskit_aer import AerSimulator

import qsurrogate as qs
import workloads
from bench_deep import report_study
from figures import times
from mps.chains import miss_with_no_truncation, outcome
from propagators import quimb_chain
from qsurrogate import _core
from wide.solvers import free_fermions

BONDS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
THRESHOLDS = 10.0 ** -np.arange(4, 13)
STUDY = 42_000
"""The first seed. The rule of the estimate was fixed on other problems."""


@pytest.fixture(autouse=True)
def one_thread():
    _core.set_num_threads(1)


def in_aer(circuit, qubit, **options):
    """Aer keeps to the light cone too. Its save_expectation_value is then wrong on 100 qubits."""
    own = circuit.copy()
    own.save_density_matrix([qubit], label="z")
    settings = {f"matrix_product_state_{name}": value for name, value in options.items()}
    simulator = AerSimulator(method="matrix_product_state", max_parallel_threads=1, **settings)
    start = time.perf_counter()
    result = simulator.run(own, shots=1, max_memory_mb=-1).result()
    return time.perf_counter() - start, result.data()["z"].expectation_value(Pauli("Z")).real


def cheapest(run, ladders, truth):
    """The quickest first setting of a ladder that is within 1e-4, even if that is by luck."""
    best = np.inf, None
    for name, settings in ladders.items():
        for setting in settings:
            seconds, value, *_ = run(**{name: setting})
            if abs(value - truth) <= 1e-4:
                best = min(best, (seconds, f"{name} {setting:g}"))
            if seconds >= best[0]:
                break
    assert best[1] is not None
    return best


@pytest.mark.parametrize(
    ("width", "steps"), [(40, 12), pytest.param(100, 22, marks=pytest.mark.study)]
)
def test_one_value_of_a_chain(report, width, steps):
    """The Ising chain in a transverse field, whose exact value comes from free fermions."""
    bonds, middle = [(q, q + 1) for k in (0, 1) for q in range(k, width - 1, 2)], width // 2
    step = [("RXX", 0.4, bond) for bond in bonds] + [("RZ", 0.4, (q,)) for q in range(width)]
    circuit, found = QuantumCircuit(width), []
    for name, angle, qubits in steps * step:
        getattr(circuit, name.lower())(angle, *qubits)
    gates = [(name[1:], qubits, np.array([angle])) for name, angle, qubits in steps * step]
    truth = free_fermions(width, [], gates, [("Z", (middle,))], 0.0).item()
    spin = SparsePauliOp.from_sparse_list([("Z", [middle], 1)], width)
    (ours,) = report.race(
        lambda: found.append(qs.expectation(circuit, spin, oracle="mps", tolerance=1e-4)), rounds=2
    )
    detail = f"stated {found[0].estimated_error:.2g}"
    report(f"{steps} steps of {width} qubits: miss", abs(found[0].value - truth), "≤ 1e-4", detail)
    with quimb_chain(width, steps * step, middle) as run:
        peers = {"quimb": cheapest(run, {"max_bond": BONDS, "cutoff": THRESHOLDS}, truth)}
    ladders = {"max_bond_dimension": BONDS, "truncation_threshold": THRESHOLDS}
    peers["Aer"] = cheapest(lambda **own: in_aer(circuit, middle, **own), ladders, truth)
    for name, (theirs, setting) in peers.items():
        report(
            f"  one run of {name} ÷ ours",
            theirs / ours,
            "goal ≥ 1",
            f"{times(ours, theirs)} at {setting}",
        )


@pytest.mark.study
def test_compression(report):
    (circuit, start), zeros, found = workloads.compression(50), SparseObservable("0" * 50), []
    (seconds,) = report.race(lambda: found.append(qs.minimize(circuit, -zeros, start)), rounds=1)

    def fidelity(x):
        bound = circuit.assign_parameters(x)
        bound.save_amplitudes_squared([0], label="p")
        simulator = AerSimulator(
            method="matrix_product_state", matrix_product_state_truncation_threshold=1e-12
        )
        return simulator.run(bound, shots=1, max_memory_mb=-1).result().data()["p"][0]

    reached, r = fidelity(found[0].x), found[0]
    detail = f"from {fidelity(start):.4f} to {reached:.5f} in {seconds:.2g} s; {r.message}"
    report("10 steps on 50 qubits in 3 layers: infidelity", 1 - reached, None, detail)
    report("  miss ÷ stated error", abs(r.fun + reached) / r.estimated_error, "≤ 1")


@pytest.mark.study
def test_agreement_with_qiskit(report):
    misses = []
    report.race(lambda: misses.extend(map(miss_with_no_truncation, range(500))), rounds=1)
    report("500 circuits as chains, no truncation: largest miss", max(misses), "≤ 1e-10")


@pytest.mark.study
def test_seeded_problems(report):
    outcomes = filter(None, map(outcome, itertools.count(STUDY)))
    report_study(report, "matrix product", itertools.islice(outcomes, 240))
