"""The core against the literal algorithms, and the forms of input that it takes."""

import multiprocessing
import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse import csr_array

import literal
import qsurrogate as qs
from truth import assert_close, differences, random_problem, random_trig, statevector

F = random_trig(0, [[1]] * 5)


def delicate_points(rng, m):
    """Generic points, and points on and near the zeros ±2π/3 of the paper's envelope."""
    theta = rng.uniform(-3, 3, (45, m))
    near = rng.choice([-1, 1], theta.shape) * 2 * np.pi / 3
    near += rng.choice([0, 0, 1e-14, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2], theta.shape)
    theta = np.where(rng.random(theta.shape) < np.linspace(0, 1, 45)[:, None], near, theta)
    return np.vstack([theta, np.zeros(m), np.full(m, 2 * np.pi / 3)])


@pytest.mark.parametrize("order", range(6))
@pytest.mark.usefixtures("instruction_set")
def test_trig_matches_algorithm_2(order, rng):
    center = rng.uniform(-1, 1, 5) * (order % 2)
    s = qs.fit(F, num_parameters=5, order=order, envelope="dirichlet", center=center)
    wanted, theta = literal.trig(F, center, order), center + delicate_points(rng, 5)
    assert_close(s(theta), wanted(theta))
    assert_close(s.gradient(theta), literal.gradient(wanted, theta))
    assert_close(s.hessian(theta), literal.hessian(wanted, theta))
    points = center + literal.grid(5, order)
    assert_close(s.weights, np.linalg.solve(literal.kernel(points, points), F(points)))


@pytest.mark.parametrize("order", range(7))
@pytest.mark.usefixtures("instruction_set")
def test_taylor_matches_algorithm_1(order, rng):
    center = rng.uniform(-1, 1, 5)
    s = qs.fit(F, num_parameters=5, order=order, method="taylor", center=center)
    wanted, theta = literal.taylor(F, center, order), center + delicate_points(rng, 5)
    assert_close(s(theta), wanted(theta))
    gradient, hessian = differences(wanted, theta[3], step=0.5)
    assert_close(s.gradient(theta)[3], gradient)
    assert_close(s.hessian(theta)[3], hessian)
    assert_close(s.hessian(theta[3], sparse=True).toarray(), hessian)


def test_a_circuit_through_aer_matches_both_algorithms(rng):
    problem, center = random_problem(7, 4), rng.uniform(-1, 1, 4)
    theta, f = center + delicate_points(rng, 4), statevector(*problem)
    for method, algorithm in [("trig", literal.trig), ("taylor", literal.taylor)]:
        s = qs.fit(*problem, method=method, envelope="dirichlet", center=center, oracle="aer")
        assert_close(s(theta), algorithm(f, center, 2)(theta))


@pytest.mark.usefixtures("instruction_set")
def test_a_large_dense_model_matches_its_closed_form(rng):
    """Wide enough for column blocks, segments, several tiles and threads."""
    m = 200
    pairs = np.triu(rng.normal(size=(m, m)), 1) / m
    mixed = np.triu(rng.normal(size=(m, m)), 1) / m

    def f(x):
        return ((np.sin(x) @ pairs + np.cos(x) @ mixed) * (np.sin(x) + np.cos(x))).sum(axis=1)

    s, theta = qs.fit(f, num_parameters=m, envelope="flat"), rng.uniform(-3, 3, (301, m))
    assert s.num_terms > 2**16
    assert_close(s(theta), f(theta))
    assert_close(s.gradient(theta)[-3:], literal.gradient(f, theta[-3:]))


def test_a_product_of_envelopes_may_underflow():
    s = qs.fit(lambda x: np.cos(x).sum(axis=1), num_parameters=2000, order=1, envelope="dirichlet")
    for value in (2.0, 2 * np.pi / 3, np.pi):
        assert s(np.full(2000, value)) == 0
        assert not s.gradient(np.full(2000, value)).any()


def test_a_value_does_not_depend_on_its_batch(rng):
    s, theta = qs.fit(F, num_parameters=5, order=3), rng.normal(size=(5000, 5))
    assert s(theta)[::500].tolist() == [s(point) for point in theta[::500]]


def test_any_array_like_works(rng):
    s = qs.fit(F, num_parameters=5, order=5)
    theta = rng.integers(-3, 3, (2, 3, 5))
    wanted = F(theta.reshape(6, 5)).reshape(2, 3)
    unaligned = np.frombuffer(b"\0" + theta.astype(float).tobytes(), offset=1).reshape(theta.shape)
    forms = [theta, theta.tolist(), theta.astype("f4"), theta.astype(">f8"), unaligned]
    for form in [*forms, np.asfortranarray(theta, float), np.repeat(1.0 * theta, 2, 2)[..., ::2]]:
        assert_close(s(form), wanted)
    unmasked, matrix = np.ma.array(1.0 * theta[0]), (1.0 * theta[0]).view(np.matrix)
    for form in [
        1.0 * theta[0],
        *(own[0] for own in forms),
        np.asfortranarray(1.0 * theta[0]),
        unmasked,
        matrix,
    ]:
        assert_close(s(form), wanted[0])
        assert_close(s(np.asarray(form)[1]), wanted[0, 1])
    assert_close(s(csr_array(theta[0])), wanted[0])
    assert isinstance(s(theta[0, 0]), float)
    assert s.gradient(theta).shape == (2, 3, 5)
    assert s.hessian(theta).shape == (2, 3, 5, 5)
    empty = np.empty((0, 5))
    assert [own(empty).shape for own in (s, s.gradient, s.hessian)] == [(0,), (0, 5), (0, 5, 5)]


@pytest.mark.parametrize("method", ["trig", "taylor"])
def test_no_parameters(method):
    s = qs.fit(lambda x: np.full(len(x), 1.5), num_parameters=0, order=2, method=method)
    assert (s([]), s.num_queries) == (1.5, 1)
    assert s(np.empty((3, 0))).tolist() == [1.5] * 3
    assert s.gradient(np.empty((3, 0))).shape == (3, 0)
    assert s.hessian([]).shape == s.hessian([], sparse=True).shape == (0, 0)


def test_a_surrogate_does_not_share_its_callers_arrays():
    center = np.ones(5)
    s = qs.fit(F, num_parameters=5, center=center)
    center[:] = s.center[:] = 7
    assert s.center.tolist() == [1] * 5


def total(s):
    return s(np.zeros((100_000, 5))).sum()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_work_after_a_fork():
    s = qs.fit(F, num_parameters=5)
    wanted = total(s)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(total, [s]).get(60) == wanted


INTERRUPTED = """
import signal, threading, numpy as np, qsurrogate as qs
from qsurrogate import _core
_core.set_instruction_set("portable")
plan = qs.plan(len, num_parameters=100, order=3)
s = plan.fit(np.random.default_rng(0).normal(size=plan.num_queries))
theta, out = np.zeros((200_000, 100)), np.full(200_000, np.nan)

def interrupt():
    # This thread runs only if the evaluation has released the GIL.
    while np.isnan(out[0]):
        pass
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=interrupt).start()
try:
    _core.Sums([s._model.outputs[0].polynomials]).evaluate(theta, 0, out)
except KeyboardInterrupt:
    print("unfinished" if np.isnan(out[-1]) else "finished")
"""


def test_ctrl_c_stops_an_evaluation_under_way():
    run = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True)
    assert run.stdout.strip() == "unfinished", run.stderr
