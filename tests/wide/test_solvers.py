"""The exact solvers of wide circuits, against Qiskit on narrow instances of every family."""

import numpy as np
import pytest

from noisy_problems import density_values
from truth import assert_close, statevector
from wide.problems import FAMILIES, Wide


@pytest.mark.parametrize("family", FAMILIES)
def test_a_narrow_instance_agrees_with_qiskit(family):
    for draw in range(6):
        problem = Wide(FAMILIES.index(family) + draw * len(FAMILIES), width=6 + draw % 2)
        circuit, points = problem.circuit()[0].decompose("PauliEvolution"), problem.points(2)
        wanted = [
            statevector(circuit, own)(points)
            if problem.noise is None
            else density_values(circuit, own, problem.noise, points)
            for own in problem.observables()
        ]
        assert_close(problem(points), np.transpose(wanted))
