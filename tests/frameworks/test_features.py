import jax
import pytest
import torch

from problems.test_pennylane_checks import check_features


@pytest.mark.parametrize("array", [jax.numpy.array, torch.tensor])
def test_a_qnode_takes_features_of_single_precision(array):
    with jax.enable_x64(False):
        check_features(array([1.25, 2.0]))
