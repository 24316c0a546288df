"""Inputs whose planning grows faster than they do."""

import subprocess
import sys

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import qaoa_ansatz, real_amplitudes
from qiskit.quantum_info import SparsePauliOp

import qsurrogate as qs
from qsurrogate import _core
from qsurrogate._base import memory
from qsurrogate._base.arrays import joined


def plain_colors(cones, count):
    near = [{b for cone in cones if a in cone for b in cone} for a in range(count)]
    left, order, colors = {a for a in range(count) if near[a]}, [], [-1] * count
    while left:
        order.append(min(left, key=lambda a: (len(near[a] & left), a)))
        left.remove(order[-1])
    for axis in reversed(order):
        colors[axis] = min(set(range(count)) - {colors[other] for other in near[axis]})
    return colors


@pytest.mark.parametrize("count", [0, 1, 2, 7, 16, 45])
def test_colours_follow_their_rule(count, rng):
    for _ in range(10):
        cones = [np.flatnonzero(rng.random(count) < 0.2) for _ in range(rng.integers(1, 12))]
        assert _core.color(joined(cones), count).tolist() == plain_colors(cones, count)


def staircase(size, terms):
    circuit = QuantumCircuit(size)
    circuit.ry(Parameter("t"), range(size))
    circuit.cx(range(size - 1), range(1, size))
    listed = [("Z", [size - 1 - term], 1) for term in range(terms)]
    return circuit, SparsePauliOp.from_sparse_list(listed, size)


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        ((4000, 1), {"method": "paths"}, "Clifford gates"),
        ((4000, 1), {"oracle": "clifford", "axes": "gates", "order": 0}, "Clifford gates"),
        ((800, 800), {"order": 1}, "light cones"),
    ],
)
def test_what_outgrows_the_memory_is_refused(problem, options, cause, monkeypatch):
    monkeypatch.setattr("qsurrogate._circuits.measured.free_memory", lambda: 4_000_000)
    with pytest.raises(MemoryError, match=cause):
        qs.fit(*staircase(*problem), **options)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_a_wide_staircase_does_not_abort():
    program = """if True:
        import psutil, resource, qsurrogate as qs
        from base.test_limits import staircase
        problem = staircase(60_000, 1)
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 5 * 10**8, -1))
        for options in ({"method": "paths"}, {"cutoff": 0.1, "radius": 0.1}):
            try:
                qs.fit(*problem, **options)
            except MemoryError:
                print("refused")"""
    program = f"import sys; sys.path[:] = {sys.path}\n{program}"
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"refused"] * 2


def test_one_wide_cone_is_refused_before_it_is_coloured(monkeypatch):
    monkeypatch.setattr(_core, "color", None)
    with pytest.raises(MemoryError, match="a plan of"):
        qs.plan(real_amplitudes(6, reps=199), "ZZZZZZ", order=5)


def test_nodes_are_sought_only_for_axes_that_are_used(monkeypatch, rng):
    monkeypatch.setattr("qsurrogate._grid.axes._separating_nodes", None)
    edges = [(i, (i + step) % 12) for i in range(12) for step in (1, 5)]
    terms = [("ZZ", edge, round(rng.uniform(0.1, 0.6), 2)) for edge in edges]
    cost = SparsePauliOp.from_sparse_list(terms, 12)
    assert qs.plan(qaoa_ansatz(cost), cost).axes == "gates"


def test_a_memory_controller_that_shares_its_hierarchy(tmp_path, monkeypatch):
    (group := tmp_path / "memory" / "job").mkdir(parents=True)
    for name, text in {"limit_in_bytes": "9000", "usage_in_bytes": "2000", "stat": ""}.items():
        (group / f"memory.{name}").write_text(text)
    (tmp_path / "membership").write_text("4:cpuset,memory:/job\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    assert memory.free_memory() == 7000
