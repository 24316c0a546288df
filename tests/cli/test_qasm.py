"""OpenQASM against hand-built circuits, Qiskit's exporters and its importers."""

import json

import numpy as np
import pytest
from qiskit import qasm2, qasm3, transpile
from qiskit.circuit import Gate, ParameterVector, QuantumCircuit
from qiskit.circuit.library import QAOAAnsatz, efficient_su2, get_standard_gate_name_mapping
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import block_diag, expm

import qsurrogate as qs
from qsurrogate._base.options import OracleOptions
from qsurrogate._cli import main
from qsurrogate._cli.readers.qasm import read_qasm
from qsurrogate._problems.circuit import CircuitProblem
from truth import assert_close, statevector

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
A = 0.7
GATES = [
    g for g in get_standard_gate_name_mapping().values() if isinstance(g, Gate) and g.num_qubits
]


def matrix(text):
    circuit = read_qasm(text, "file")
    return Operator(circuit.assign_parameters([A] * circuit.num_parameters))


PROGRAMS = [
    ("x q[0:-1];", "x 0; x 1; x 2"),
    ("x q[-2:-1]; h q[:2:]; s q[{1}];", "x 1; x 2; h 0; h 2; s 1"),
    ("cx q[1:-1:0], q[2]; h q[2];", "cx 1 2; cx 0 2; h 2"),
    ("let r = q[2] ++ q[0]; cx r[0], r[-1];", "cx 2 0"),
    ("ry(a**2) q[0]; rx(-2**2) q[1]; rz(2**3**2 / 2.0) q[2];", "ry A*A 0; rx -4 1; rz 256 2"),
    (
        "ry(a + arccos(0.6)) q[0]; rx(sqrt(a) * τ) q[1];",
        "ry A+np.arccos(.6) 0; rx A**.5*2*np.pi 1",
    ),
    ("const int n = 5; rx(mod(n, 3) * pow(a, 2)) q[n / 2];", "rx 2*A*A 2"),
    (
        "for int i in [2:-1:1] { ry(a * i) q[i]; cx q[i], q[i - 1]; }",
        "ry 2*A 2; cx 2 1; ry A 1; cx 1 0",
    ),
    ("for float w in {0.5, 1} rx(w) q[0];", "rx 1.5 0"),
    (
        "int k = 0; while (true) { k += 1; if (k == 1) continue; else if (k > 2) break; x q[k]; }",
        "x 2",
    ),
    (
        "def f(qubit[2] r, float w) -> float { crz(w) r[0], r[1]; return w / 2; } "
        "rx(f(q[1:2], a)) q[0];",
        "crz A 1 2; rx A/2 0",
    ),
    (
        "array[float, 2, 2] w = {{1, 2}, {3, 4}}; w[1, 0] = a; rx(w[1][0] + w[0, 1]) q[0];",
        "rx A+2 0",
    ),
    ("input array[float[64], 2] w; ry(w[0]) q[0]; ry(2 * w[-1]) q[1];", "ry A 0; ry 2*A 1"),
    ("input float t; t q[0]; ry(t) q[0];", "t 0; ry A 0"),
    ("const angle w = 3 * pi; crx(w) q[0], q[1];", "crx np.pi 0 1"),
    ("h q[0]; cnot q[0], q[1]; rzz(a) q[0], q[2]; si q[1];", "h 0; cx 0 1; rzz A 0 2; sdg 1"),
    ("gate rzz(w) b, c { rx(w) c; } rzz(a) q[0], q[1];", "rx A 1"),
    ("negctrl @ inv @ ry(a) q[1], q[0]; pow(0.5) @ z q[2];", "x 1; cry -A 1 0; x 1; s 2"),
    ("gate g(w) b { gphase(w); x b; } ctrl @ g(a) q[0], q[1];", "p A 0; cx 0 1"),
    ("gate g(w) b { rx(w) b; h b; } pow(-2) @ g(a) q[0];", "h 0; rx -A 0; h 0; rx -A 0"),
    ("pow(0.5) @ p(3 * pi / 2) q[0]; ctrl @ gphase(a) q[1];", "p -np.pi/4 0; p A 1"),
    ("box { h q[0]; delay[2 * 10ns] q; } barrier; end; x q;", "h 0"),
]


@pytest.mark.parametrize(("text", "gates"), PROGRAMS)
def test_the_language(text, gates):
    wanted = QuantumCircuit(3)
    for name, *arguments in map(str.split, gates.split(";")):
        getattr(wanted, name)(*map(eval, arguments))
    assert matrix(f"{HEAD}input float a; qubit[3] q; {text}").equiv(wanted)


def test_brakets_gates_have_the_matrices_of_its_manual():
    def axis(phi):
        return np.array([[0, np.exp(-1j * phi)], [np.exp(1j * phi), 0]])

    phase, x, y = np.exp(1j * A), axis(0), axis(np.pi / 2)
    for call, wanted in {
        "cphaseshift00(a)": np.diag([phase, 1, 1, 1]),
        "cphaseshift01(a)": np.diag([1, phase, 1, 1]),
        "cphaseshift10(a)": np.diag([1, 1, phase, 1]),
        "xy(a)": block_diag(1, expm(0.5j * A * x), 1),
        "pswap(a)": block_diag(1, phase * x, 1),
        "ecr": (np.kron(x, np.eye(2)) - np.kron(y, x)) / np.sqrt(2),
        "ms(0.1, 0.2, a)": expm(-0.5j * A * np.kron(axis(0.1), axis(0.2))),
        "gpi(a)": axis(A),
        "gpi2(a)": expm(-0.25j * np.pi * axis(A)),
        "prx(a, 0.2)": expm(-0.5j * A * axis(0.2)),
    }.items():
        qubits = "q[1], q[0]" if len(wanted) == 4 else "q[0]"
        text = f"input float a; qubit[{len(wanted) // 2}] q; {call} {qubits};"
        assert matrix(text).equiv(wanted), call


def test_u_has_the_phase_of_the_specification_and_a_warning():
    with pytest.warns(UserWarning, match="line 3: U stands under a control"):
        found = matrix(f"{HEAD}input float a; qubit[2] q; ctrl @ U(a, 0, 0) q[1], q[0];")
    turn = np.exp(1j * A)
    specified = np.array([[1 + turn, -1j * (1 - turn)], [1j * (1 - turn), 1 + turn]]) / 2
    assert found.equiv(block_diag(np.eye(2), specified))


@pytest.mark.filterwarnings("ignore:The class ``qiskit.circuit.library:DeprecationWarning")
def test_an_exported_qaoa_ansatz_gets_a_warning():
    text = qasm3.dumps(QAOAAnsatz(SparsePauliOp(["ZZ", "IZ"], [1, 0.5]), reps=2))
    with pytest.warns(UserWarning, match="QAOA is called with its own arguments in another order"):
        read_qasm(text, "file")


def drawn(rng, free):
    circuit, theta = QuantumCircuit(4), ParameterVector("θ", 12)
    for index in rng.choice(len(GATES), 25):
        gate, count = GATES[index], len(GATES[index].params)
        angles = rng.uniform(-7, 7, count).tolist()
        if free:
            angles = [
                [t, 2 * t - a, a][rng.integers(3)]
                for t, a in zip(rng.choice(theta.params, count), angles, strict=True)
            ]
        circuit.append(gate.base_class(*angles), rng.permutation(4)[: gate.num_qubits].tolist())
    return circuit


@pytest.mark.parametrize("seed", range(12))
def test_round_trips_through_qiskits_exporters(seed):
    rng = np.random.default_rng(seed)
    bound, free = drawn(rng, False), drawn(rng, True)
    assert matrix(qasm2.dumps(bound)).equiv(bound)
    assert matrix(qasm3.dumps(bound)).equiv(bound)
    found, theta = read_qasm(qasm3.dumps(free), "file"), rng.normal(size=free.num_parameters)
    assert [p.name for p in found.parameters] == [p.name for p in free.parameters]
    assert Operator(found.assign_parameters(theta)).equiv(free.assign_parameters(theta))


VERSION_2 = """OPENQASM 2.0; include "qelib1.inc"; qreg q[2];
rx(1/2) q[1]; u1(-2^2*ln(2)) q; CX q[1],q[0];"""


def test_version_2_has_its_own_arithmetic():
    assert matrix(VERSION_2).equiv(qasm2.loads(VERSION_2))


def test_checkpoints_see_the_circuit_of_qiskits_importer():
    """The first release read files with it, and a checkpoint knows a circuit by its gates."""
    text = f"""{HEAD}input float a; input float b; input float c; qubit[3] q; bit[3] m;
    gate g(s, w) r, v {{ rx(2 * s) r; CX r, v; U(w, 0.1, pi / 2) v; id r; }}
    h q; g(a, b + 1) q[0], q[2]; inv @ s q[1]; ctrl @ rx(a) q[0], q[1]; pow(2) @ t q[0];
    gate k(s) r {{ ry(s) r; h r; }} ctrl @ k(b) q[2], q[1]; inv @ k(-a) q[0];
    cu(a, 0.2, 1, b) q[1], q[2]; delay[8ns] q[0]; barrier q; m = measure q;"""
    ours, theirs = (
        CircuitProblem(c, "ZZZ", OracleOptions())
        for c in (read_qasm(text, "file"), qasm3.loads(text))
    )
    assert (ours.names, ours.fingerprint()) == (theirs.names, theirs.fingerprint())


def fitted(folder, text, observable, *flags):
    (folder / "c").write_text(text)
    (folder / "o").write_text(json.dumps({k: v.real for k, v in observable.to_list()}))
    assert main(["fit", str(folder / "c"), str(folder / "o"), "-o", str(folder / "s"), *flags]) == 0
    return qs.load(folder / "s")


def test_a_transpiled_circuit_on_part_of_a_device(tmp_path):
    circuit, observable = efficient_su2(2, reps=1), SparsePauliOp(["ZX", "IY"], [1, 0.5])
    placed = transpile(circuit, GenericBackendV2(7, seed=0), initial_layout=[3, 1])
    s = fitted(tmp_path, qasm3.dumps(placed), observable.apply_layout(placed.layout))
    theta = 0.8 * np.eye(8)
    assert_close(s(theta), statevector(circuit, observable)(theta))


@pytest.mark.filterwarnings("default:the circuit has no parameters")
def test_bound_angles_are_pointed_out_and_freed(tmp_path, capsys):
    circuit, observable = efficient_su2(2, reps=1), SparsePauliOp(["ZX", "IY"], [1, 0.5])
    center = np.arange(1, 9) / 7
    text = qasm2.dumps(circuit.assign_parameters(center))
    assert fitted(tmp_path, text, observable).num_parameters == 0
    assert "--free-angles" in capsys.readouterr().err
    s = fitted(tmp_path, text, observable, "--free-angles")
    theta = center + 0.8 * np.eye(8)
    assert_close(s.center, center)
    assert_close(s(theta), statevector(circuit, observable)(theta))
