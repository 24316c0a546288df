"""A tolerance gets no larger a surrogate than it needs, and the surrogate knows its box."""

import pickle

import numpy as np
import pytest
from qiskit.circuit import ParameterVector, QuantumCircuit

import qsurrogate as qs
import workloads
from deep_problems import unchecked
from qsurrogate._builders.by_size import SizeBuilder
from qsurrogate._oracles.aer import AerOracle
from small_problems import ladder, wave
from truth import assert_close, statevector


def test_a_thinned_cut_is_far_smaller_than_the_cut_that_confirmed_it(monkeypatch, rng):
    problem = workloads.square(3)
    box = {"center": rng.uniform(-0.4, 0.4, problem[0].num_parameters), "radius": 0.05}
    with unchecked():
        s = qs.fit(*problem, tolerance=1e-2, **box)
    assert s.num_terms < qs.fit(*problem, cutoff=s._model.cutoff, **box).num_terms / 2
    theta = s.center + rng.uniform(-0.05, 0.05, (60, s.num_parameters))
    assert 1e-3 < np.std(s(theta) - statevector(*problem)(theta)) < 1e-2
    monkeypatch.setattr(SizeBuilder, "_smallest", lambda _, best: best)
    with unchecked():
        whole = qs.fit(*problem, tolerance=1e-2, **box)
    distance = np.sqrt(np.mean((s(theta) - whole(theta)) ** 2))
    assert s.estimated_error**2 - whole.estimated_error**2 == pytest.approx(distance**2, rel=0.6)


def test_one_point_needs_no_nodes():
    center = workloads.TREE_ANGLES[4]
    with unchecked():
        s = qs.fit(*workloads.tree(4), center=center, radius=0, tolerance=1e-2)
    assert (s.num_terms, s.is_exact) == (0, False)
    assert abs(s(center) - workloads.TREE_CUTS[4]) < s.estimated_error


@pytest.mark.parametrize(("radius", "tolerance"), [(0.5, 1e-6), (0.3, 1e-4), (0.1, 1e-9)])
def test_no_inexact_surrogate_is_larger_than_all_paths(radius, tolerance):
    problem = workloads.chain(20)
    s = qs.fit(*problem, radius=radius, tolerance=tolerance)
    assert s.is_exact or s.num_terms < qs.fit(*problem, method="paths", order=10**6).num_terms


def test_a_slow_simulator_does_not_check_quick_builds(monkeypatch):
    circuit, angles = QuantumCircuit(5), iter(ParameterVector("p", 1000))
    for _ in range(200):
        for qubit in range(5):
            circuit.ry(next(angles), qubit)
        circuit.cz(range(4), range(1, 5))
    monkeypatch.setattr(AerOracle, "__call__", None)
    s = qs.fit(circuit, "IIIIZ", noise=workloads.noise_after_cz(), radius=0.02, tolerance=1e-3)
    assert s.error_source == "dropped paths"


def test_the_radius_is_saved(tmp_path):
    radii = [0.4, 0.01, 0.02]
    s = qs.fit(wave, num_parameters=3, radius=radii, tolerance=1e-4)
    s.save(tmp_path / "s")
    for copy in (s, qs.load(tmp_path / "s"), pickle.loads(pickle.dumps(s))):
        copy.radius[0] = 9
        assert copy.radius.tolist() == radii
    plan = qs.plan(*ladder(3), shots=10**5, radius=0.2)
    for s in (plan.fit(np.ones(plan.num_queries)), qs.fit(*ladder(3), cutoff=0.1, radius=0.2)):
        assert s.radius.tolist() == [0.2] * 6
    assert qs.fit(*ladder(3)).radius is None


def test_plots_stay_in_the_box_of_an_inexact_surrogate():
    box = {"center": [1, 2, 3], "radius": [0.1, 0.2, 0], "tolerance": 1e-2}
    s = qs.fit(wave, num_parameters=3, method="trig", **box)
    ax = qs.plot.landscape(s)
    assert_close([ax.get_xlim(), ax.get_ylim()], [(0.9, 1.1), (1.8, 2.2)])
    t, values = qs.plot.curve(s).lines[0].get_data()
    assert_close([t[-1], values[-1]], [0.2, s([1.1, 2.2, 3])])
    beyond = qs.plot.landscape(s.extrapolating(), radius=np.pi)
    assert_close(beyond.get_xlim(), (1 - np.pi, 1 + np.pi))
    with pytest.raises(ValueError, match="leaves the box"):
        qs.plot.landscape(s, radius=np.pi)
    with pytest.raises(ValueError, match="box has no width"):
        qs.plot.landscape(s, 0, 2)
    exact = qs.fit(*ladder(3), center=np.ones(6), radius=0.1, tolerance=0.1)
    assert_close(qs.plot.landscape(exact).get_xlim(), (1 - np.pi, 1 + np.pi))


@pytest.mark.parametrize("member", ["gradient", "value_and_gradient", "hessian"])
@pytest.mark.parametrize("narrow", [0, 1e-5])
@pytest.mark.parametrize("columns", [slice(None), slice(1)])
def test_derivatives_are_refused_if_the_box_says_nothing_about_slopes(member, narrow, columns):
    problem, radii = workloads.tree(3), np.full(6, 0.05)
    options = {"center": np.full(6, 0.4), "method": "paths", "tolerance": 1e-2}
    with unchecked():
        wide = qs.fit(*problem, radius=radii, **options | {"tolerance": 1e-3})
        radii[columns] = narrow
        s = qs.fit(*problem, radius=radii, **options)
    with pytest.raises(ValueError, match=r"says nothing about slopes .* 'theta\[0\]'"):
        getattr(s, member)(s.center)
    assert np.isfinite(s.extrapolating().gradient(s.center)).all()
    getattr(wide, member)(s.center)
