"""What the one loop promises of any source, of a batch of points and of a fit's queries."""

import itertools
import logging
from unittest import mock

import numpy as np
import pytest
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparseObservable, SparsePauliOp

import qsurrogate as qs
import workloads
from qsurrogate._base import deadline
from qsurrogate._builders.by_order import OrderBuilder
from qsurrogate._builders.call import Call
from qsurrogate._cli import main
from qsurrogate._grid import legendre
from qsurrogate._sources import listed
from qsurrogate._sources.blocks import BlockRunner
from qsurrogate._sources.paths import CircuitPaths
from refine.toy_source import Series
from small_problems import wave
from truth import Counted, assert_close, statevector


def rms_error(s, f, count=64):
    theta = s.center + s.radius * np.random.default_rng(0).uniform(-1, 1, (count, len(s.center)))
    return np.sqrt(np.mean((s(theta) - f(theta)) ** 2))


def cosines(count):
    circuit = QuantumCircuit(count)
    for qubit, parameter in enumerate(ParameterVector("t", count)):
        circuit.ry(parameter, qubit)
    return circuit, SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(count)], count)


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setattr(listed, "SOURCES", [*listed.SOURCES, Series])


@pytest.mark.usefixtures("toy")
def test_one_module_and_one_line_add_a_source(tmp_path):
    problem, theta = cosines(3), np.array([0.3, -0.5, 0.9])
    r = qs.expectation(*problem, theta)
    assert r.error_source == Series.label
    assert 0 < abs(r.value - np.cos(theta).sum()) < r.estimated_error <= 1e-4
    # All paths would be exact here, and come first.
    with (
        mock.patch.object(OrderBuilder, "obstacle", return_value=ValueError("withheld")),
        mock.patch.object(CircuitPaths, "whole", return_value=None),
    ):
        s = qs.fit(*problem, center=theta, radius=0.1, tolerance=1e-4)
    s.save(tmp_path / "s")
    assert qs.load(tmp_path / "s").error_source == Series.label
    assert rms_error(s, lambda x: np.cos(x).sum(axis=1)) < 1e-4
    assert qs.minimize(*problem, theta, oracle="series").fun == pytest.approx(-3, abs=2e-3)
    assert s.validate(*problem, radius=0.1, oracle="series").rms_error < 1e-4


@pytest.mark.usefixtures("toy")
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_samples_that_are_harder_than_the_first_raise_the_effort(tolerance):
    """The source is first judged at the two points of the fit that are easiest for it."""

    def easiest(self, tally):
        return np.argsort(abs(self._points(tally, np.arange(len(tally.known)))[:, 0]))[:2]

    with mock.patch("qsurrogate._builders.supply.Supply._hardest_by_angles", easiest):
        s = qs.fit(*cosines(1), radius=2.5, tolerance=tolerance, oracle="series")
    assert rms_error(s, lambda x: np.cos(x[:, 0])) < tolerance


def test_an_angle_that_vanishes_on_the_diagonal_of_the_box_is_seen():
    circuit, (a, b) = QuantumCircuit(8), ParameterVector("p", 2)
    for _ in range(5):
        circuit.rzz(a - b, *zip(*itertools.combinations(range(8), 2), strict=True))
        circuit.rx(0.4, range(8))
    box = {"center": [0.3001, 0.3], "radius": 0.05, "tolerance": 1e-3}
    s = qs.fit(circuit, "IIIIIIIZ", oracle="fluctuations", **box)
    assert rms_error(s, statevector(circuit, SparsePauliOp("IIIIIIIZ"))) < 1e-3


@pytest.mark.usefixtures("toy")
@pytest.mark.parametrize("method", ["polynomial", "trig"])
def test_coarse_samples_of_a_checkpoint_are_taken_again(method, tmp_path):
    options = {"center": [1.0], "radius": 0.3, "oracle": "series", "method": method}
    for tolerance in (0.1, 1e-6):
        s = qs.fit(*cosines(1), tolerance=tolerance, checkpoint=tmp_path / "c", **options)
        assert rms_error(s, lambda x: np.cos(x[:, 0])) < tolerance


@pytest.mark.parametrize("method", [None, "polynomial", "trig"])
def test_every_query_is_counted(method, rng):
    f = Counted(lambda x: wave(x) + 0.02 * rng.normal(size=len(x)))
    s = qs.fit(f, num_parameters=3, precision=0.02, radius=0.3, tolerance=0.05, method=method)
    assert s.num_queries == len(f.points)


@pytest.mark.parametrize("method", [None, "polynomial"])
def test_a_fit_stops_once_its_error_no_longer_falls(method, rng):
    f = Counted(lambda x: np.cos(x).prod(axis=1) + 1e-3 * rng.normal(size=len(x)))
    with pytest.warns(UserWarning, match="was not confirmed"):
        s = qs.fit(f, num_parameters=2, radius=0.3, tolerance=1e-6, method=method)
    assert len(f.points) < 1500
    assert rms_error(s, lambda x: np.cos(x).prod(axis=1)) < 1e-3


def test_under_noise_a_tighter_tolerance_is_no_worse():
    problem = real_amplitudes(2, reps=1), SparsePauliOp(["ZZ", "XI"], [1, 0.5])
    options, f = {"oracle": "statevector", "precision": 0.025, "radius": 0.3}, statevector(*problem)
    loose, tight = (
        np.median(
            [rms_error(qs.fit(*problem, tolerance=own, seed=k, **options), f) for k in range(5)]
        )
        for own in (0.03, 0.01)
    )
    assert tight < min(loose, 0.01)


@pytest.mark.parametrize("options", [{}, {"oracle": "mps"}, {"method": "polynomial"}])
def test_a_huge_tolerance_is_met(options):
    assert qs.fit(*cosines(2), radius=0.1, tolerance=1e300, **options).estimated_error < 10


@pytest.mark.parametrize("start", [[0.4, 0.3], [0.8, 0.7]])
def test_the_default_tolerance_does_not_hide_a_small_probability(start):
    circuit, (tilt, turn) = QuantumCircuit(24), ParameterVector("p", 2)
    circuit.ry(tilt, range(24))
    circuit.rx(turn, range(24))
    result = qs.minimize(circuit, -SparseObservable("0" * 24), start, oracle="mps", radius=0.1)
    assert result.success
    assert ((1 + np.cos(result.x).prod()) / 2) ** 24 > 0.99


@pytest.fixture
def work(monkeypatch):
    """That of each build of paths, which are the only source, with a small default budget."""

    def build(*arguments, **keywords):
        works.append((built := original(*arguments, **keywords)).work)
        return built

    works, original = [], BlockRunner.build
    monkeypatch.setattr(BlockRunner, "build", build)
    monkeypatch.setattr("qsurrogate._refine.budget.DEFAULT_WORK", 1e8)
    monkeypatch.setattr(Call, "simulator", None)
    monkeypatch.setattr(Call, "sources", [])
    return works


def test_many_hard_points_take_no_more_work_than_one(work, rng):
    theta = np.array(workloads.TREE_ANGLES[4]) + rng.uniform(-1e-4, 1e-4, (400, 8))
    with pytest.warns(UserWarning, match="15 seconds.* points have no value"):
        r = qs.expectation(*workloads.tree(4), theta, tolerance=1e-9)
    assert sum(work) < 1e8
    is_reached = ~np.isnan(r.value)
    assert is_reached[:4].all()
    assert np.isinf(r.estimated_error[~is_reached]).all()
    assert (abs(r.value - workloads.TREE_CUTS[4]) < r.estimated_error)[is_reached].all()


def test_a_large_and_easy_batch_finishes(work, rng):
    problem, theta = workloads.qaoa(2), rng.uniform(-1, 1, (60, 4))
    r = qs.expectation(*problem, theta, tolerance=1e-3)
    assert sum(work) > 1.5e8
    assert_close(r.value, statevector(*problem)(theta), 1e-3)


def test_values_that_came_before_the_deadline_are_kept(monkeypatch, asked):
    monkeypatch.setattr(deadline, "now", lambda: len(asked))
    theta = np.linspace(0, 1, 60).reshape(30, 2)
    with pytest.warns(UserWarning, match="max_seconds ran out"):
        r = qs.expectation(*cosines(2), theta, oracle="aer", max_seconds=10)
    assert 10 <= len(asked) < 30
    assert_close(r.value[: len(asked)], np.cos(theta[: len(asked)]).sum(axis=1))
    assert np.isnan(r.value[len(asked) :]).all()


def test_a_large_solve_is_right_and_keeps_to_the_deadline(monkeypatch, rng):
    degrees, units = legendre.up_to(4, 7), legendre.points(4, 700)
    solver, values = legendre.LeastSquares(degrees, units), rng.normal(size=(700, 2))
    wanted = np.linalg.lstsq(solver.roots * legendre.basis(degrees, units), solver.roots * values)[
        0
    ]
    assert_close(solver.coefficients(values), wanted)
    assert_close(solver.gains() @ values, wanted)
    panels = mock.Mock(wraps=legendre.basis)
    monkeypatch.setattr(legendre, "basis", panels)
    monkeypatch.setattr(deadline, "now", lambda: panels.call_count)
    with pytest.raises(TimeoutError):
        qs.fit(wave, num_parameters=8, method="polynomial", radius=1, order=5, max_seconds=2)
    assert panels.call_count == 2


def test_the_log_has_a_line_for_each_thing_tried(caplog):
    with caplog.at_level(logging.INFO, "qsurrogate"):
        qs.fit(*workloads.quench(6, 8), center=[0.07, 0.05, 0.05], radius=0.005, tolerance=1e-4)
    names = [line.partition(":")[0] for line in caplog.messages]
    assert names[0] == "paths cut by order"
    assert {"fluctuations", "matrix product states", "cross-check"} <= {*names[1:-1]}
    assert names[-1] == "a polynomial"
    assert "error" in caplog.messages[-1]
    assert caplog.messages[-1].endswith("s of work; the error is within the tolerance")


@pytest.mark.parametrize("flags", [[], ["--verbose"]])
def test_the_command_line_prints_it_on_request(flags, tmp_path, capsys):
    files = [str(workloads.DATA.parent / f"paper.{end}") for end in ("qasm", "txt")]
    assert main(["fit", *files, "-o", str(tmp_path / "s"), *flags]) == 0
    assert ("one grid: trig, order 2" in capsys.readouterr().err) is bool(flags)
