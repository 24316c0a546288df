import sys

import numpy as np
import pytest

import kinds
from truth import assert_close


@pytest.mark.parametrize("kind", kinds.KINDS)
@pytest.mark.parametrize("shape", [(), (2,), (3, 7)])
def test_both_are_the_circuits(kind, shape, rng, instruction_set):
    theta = rng.uniform(-0.5, 0.5, (*shape, 3))
    values, gradients = kinds.true_values(theta), kinds.true_gradients(theta)
    for found, wanted in [
        (kinds.surrogate(kind, several=True), (values, gradients)),
        (kinds.surrogate(kind), (values[..., 0], gradients[..., 0, :])),
    ]:
        for pair in zip(found.value_and_gradient(theta), wanted, strict=True):
            assert_close(*pair, 1e-8)


def test_no_points_and_bad_ones():
    s = kinds.surrogate()
    assert [own.shape for own in s.value_and_gradient(np.empty((0, 3)))] == [(0,), (0, 3)]
    with pytest.raises(ValueError, match="theta"):
        s.value_and_gradient([0, np.nan, 0])


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_missing_framework_names_its_extra(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f'extra "{name}"'):
        getattr(kinds.surrogate(), f"to_{name}")()
