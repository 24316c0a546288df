import numpy as np
import pennylane as qml
import pytest

import qsurrogate as qs
from truth import assert_close

DEVICE = qml.device("default.qubit", wires=2)


@qml.qnode(DEVICE)
def energy(x):
    qml.RY(x[0], 0)
    qml.CRX(x[1], [0, 1])
    qml.RX(0.3 * x[2], 1)
    qml.IsingXX(x[0], [0, 1])
    return qml.expval(qml.Z(1) + 0.5 * qml.X(0))


def test_frequencies_are_found(rng, tmp_path):
    s = qs.fit(energy, num_parameters=4, order=3, checkpoint=tmp_path / "samples")
    theta = rng.uniform(-9, 9, (5, 4))
    assert s.num_queries == 5 * 5 * 3
    assert_close(s(theta), [energy(point) for point in theta])
    assert s.validate(energy, radius=1, num_queries=12).frequencies_match


def test_what_has_no_spectrum_is_refused():
    def qnode(angle, measure):
        return qml.QNode(lambda x: (qml.RX(angle(x), 0), measure())[1], DEVICE)

    with pytest.raises(ValueError, match="give frequencies="):
        qs.fit(qnode(lambda x: x[0] ** 2, lambda: qml.expval(qml.Z(0))), num_parameters=1)
    with pytest.raises(ValueError, match=r"single qml\.expval"):
        qs.fit(qnode(lambda x: x[0], lambda: qml.var(qml.Z(0))), num_parameters=1)
    scaled = qs.fit(qnode(lambda x: x[0] / 3, lambda: qml.expval(qml.Z(0))), num_parameters=1)
    assert_close(scaled([2.0]), np.cos(2 / 3))
