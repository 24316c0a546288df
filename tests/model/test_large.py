"""Envelopes, pruning and sparse evaluation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import literal
import qsurrogate as qs
import workloads
from independent import kicked_ising_cone, matrix_product_state
from truth import assert_close, differences, moving, random_line, random_trig, statevector


@pytest.mark.parametrize("damping", [0.05, 0.9, np.linspace(0.1, 0.8, 5)])
def test_an_envelope_is_the_interpolant_of_its_kernel(damping, rng):
    f, theta = random_trig(0, [[1]] * 5), rng.uniform(-3, 3, (20, 5))
    s = qs.fit(f, num_parameters=5, envelope=damping)
    assert_close(s(theta), literal.trig(f, np.zeros(5), 2, damping)(theta), 1e-9)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    order=st.integers(1, 3),
    envelope=st.sampled_from(["auto", "flat", "dirichlet", 0.2, 1.0]),
    method=st.sampled_from(["trig", "trig", "taylor"]),
)
def test_pruned_and_unpruned_fits_agree(seed, order, envelope, method):
    rng = np.random.default_rng(seed)
    problem = random_line(seed, 6, 8, fixed=("h", "s", "t", "cx", "cz", "ch", "swap"))
    center = rng.uniform(-1, 1, 8) * (seed % 2)
    options = {"order": order, "envelope": envelope, "method": method, "center": center}
    pruned, whole = (qs.fit(*problem, prune=prune, **options) for prune in (True, False))
    theta = center + rng.uniform(-1, 1, (10, 8))
    assert pruned.num_queries <= whole.num_queries
    assert_close(pruned(theta), whole(theta), 1e-9)
    if method == "trig":
        theta = center + moving(rng, 5, 8, order)
        assert_close(pruned(theta), statevector(*problem)(theta))
        assert_close(pruned.weights, whole.weights, 1e-9)


@pytest.mark.parametrize(
    "problem",
    [workloads.paper(), workloads.chain(10), workloads.molecule("h4")],
    ids=["paper", "chain10", "h4"],
)
def test_auto_is_about_as_good_as_the_better_envelope(problem, rng):
    theta = rng.uniform(-0.1, 0.1, (40, problem[0].num_parameters))
    wanted = statevector(*problem)(theta)
    fits = [qs.fit(*problem, envelope=envelope) for envelope in ("auto", "dirichlet", "flat")]
    auto, *others = (np.linalg.norm(s(theta) - wanted) for s in fits)
    assert auto <= 1.2 * min(others)
    assert len({s.num_queries for s in fits}) == 1


def test_auto_does_not_damp_a_constant(rng):
    f, theta = random_trig(4, [[1]] * 5), rng.uniform(-1, 1, (10, 5))
    plain, lifted = (qs.fit(lambda x, c=c: f(x) + c, num_parameters=5) for c in (0, 100))
    assert plain.envelope.any()
    assert_close(lifted(theta) - 100, plain(theta), 1e-9)


def test_chain100(rng):
    problem, theta = workloads.chain(100), rng.uniform(-0.1, 0.1, (6, 1000))
    s = qs.fit(*problem)
    assert s.num_queries <= 213_201
    assert s.num_terms < 8_000
    assert np.sqrt(np.mean((s(theta) - matrix_product_state(*problem, theta)) ** 2)) < 2e-2
    hessian = s.hessian(theta[0], sparse=True)
    assert hessian.nnz <= 1000 + 2 * 3475
    assert_close(hessian.toarray(), s.hessian(theta[:2])[0])
    step = np.pi / 2 * np.eye(1000)[400]
    assert_close(
        hessian[[400]].toarray()[0], (s.gradient(theta[0] + step) - s.gradient(theta[0] - step)) / 2
    )


def test_planning_skips_what_it_prunes():
    """The unpruned grid has 2·10⁸ points, and each further qubit adds the same number."""
    counts = [qs.plan(*workloads.chain(size)).num_queries for size in (50, 100, 1000)]
    assert counts[2] - counts[1] == 18 * (counts[1] - counts[0])


def test_the_eagle_lattice_is_ibms():
    from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

    assert set(workloads.eagle_edges()) == {tuple(sorted(e)) for e in FakeSherbrooke().coupling_map}


@pytest.mark.parametrize("center", [0, np.pi / 2])
def test_kicked_ising_matches_its_light_cone(center):
    s = qs.fit(*workloads.kicked_ising(3), center=[center])
    f = statevector(*kicked_ising_cone(3))
    gradient, hessian = differences(f, np.array([center]))
    assert s.axes == "gates"
    assert_close(s([center]), f([[center]])[0])
    assert_close(s.gradient([center]), gradient, 1e-7)
    assert_close(s.hessian([center]), hessian, 1e-7)
