import tracemalloc

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from qiskit.quantum_info import SparsePauliOp

import kinds
import qsurrogate as qs
import workloads
from truth import assert_close

jax.config.update("jax_enable_x64", True)


@pytest.mark.parametrize("kind", kinds.KINDS)
@pytest.mark.parametrize("several", [False, True])
def test_jaxs_own_checker(kind, several, rng):
    f = kinds.surrogate(kind, several).to_jax()
    for shape in [(3,), (2, 4, 3)]:
        check_grads(jax.jit(f), [rng.uniform(-0.5, 0.5, shape)], order=1, modes=["rev"])


@pytest.mark.parametrize(("kind", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-9)])
def test_transformations_keep_the_values_and_the_precision(kind, tolerance, rng):
    f, theta = kinds.surrogate(several=True).to_jax(), rng.normal(size=(4, 5, 3)).astype(kind)
    values, slopes = (
        kinds.true_values(theta.astype(float)),
        kinds.true_gradients(theta.astype(float)),
    )
    for found, wanted in [
        (f(theta), values),
        (jax.jit(jax.vmap(jax.vmap(f)))(theta), values),
        (jax.vmap(f, in_axes=1, out_axes=1)(theta), values),
        (jax.jit(jax.vmap(jax.jacrev(f)))(theta[0]), slopes[0]),
        (jax.grad(lambda x: jax.vmap(f)(x)[..., 1].sum())(theta), slopes[..., 1, :]),
    ]:
        assert found.dtype == kind
        assert_close(found, wanted, tolerance)


def test_integers_are_angles_and_other_input_is_refused():
    f = kinds.surrogate().to_jax()
    assert_close(f([1, 0, 2]), kinds.true_values([1, 0, 2])[0])
    with pytest.raises(ValueError, match="theta has 2 columns"):
        jax.jit(f)(np.zeros(2))
    with pytest.raises(TypeError, match="real"):
        f(np.ones(3) * 1j)


def test_a_backward_pass_forms_no_jacobian(rng):
    observables = [SparsePauliOp.from_sparse_list([("Z", [q], 1)], 60) for q in range(60)]
    s = qs.fit(workloads.chain(60)[0], observables, method="paths", order=2)
    theta, f = rng.normal(size=(200, 600)), s.to_jax()
    backward = jax.jit(jax.grad(lambda x: f(x).sum())).lower(theta).compile()
    tracemalloc.start()
    found = np.asarray(backward(theta))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert theta.nbytes < peak < 15 * theta.nbytes
    assert_close(found, s.gradient(theta).sum(axis=1))
