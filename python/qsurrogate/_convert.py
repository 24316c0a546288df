"""Circuits to fit, from circuits without parameters and from PennyLane."""

from __future__ import annotations

from ._base import checks
from ._base.aliases import ObservableLike, QiskitCircuit, QNodeLike, ShapeLike
from ._base.arrays import Floats
from ._problems.recognize import is_qiskit_circuit, is_qnode


def parametrize(circuit: QiskitCircuit) -> tuple[QiskitCircuit, Floats]:
    """Turns the fixed rotation angles of a circuit into parameters.

    It returns the new circuit, and the centre at which that equals the old one.
    The new parameters are ``angle[0]``, ``angle[1]``, … in the order of the gates, those within
    custom gates included. Parameters that the circuit already has stay, and are 0 at the centre.
    A warning names any gate whose angles stay bound.

    >>> from qiskit import QuantumCircuit
    >>> bound = QuantumCircuit(1)
    >>> _ = bound.ry(0.4, 0)
    >>> circuit, center = qs.parametrize(bound)
    >>> qs.fit(circuit, "Z", center=center).center.tolist()
    [0.4]
    """
    if not is_qiskit_circuit(circuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}")
    from ._circuits.parametrize import free_angles

    return free_angles(circuit)


def from_pennylane(qnode: QNodeLike, *, shape: ShapeLike) -> tuple[QiskitCircuit, ObservableLike]:
    """Converts a QNode to a Qiskit circuit and an observable, which every method can use.

    Args:
        qnode: A QNode of one array of weights, or a ``functools.partial`` of one that leaves just
            that argument open. It returns a ``qml.expval``, or several for a list of observables.
            Its angles must be affine in the weights. Its shots are ignored, and nothing runs on
            its device.
        shape: The shape of the weights, or ``()`` for a number. Their entries, in C order, are the
            parameters.
    """
    if not is_qnode(qnode):
        raise TypeError(f"qnode must be a QNode or a partial of one, not {type(qnode).__name__}")
    from ._circuits.pennylane.export import convert
    from ._circuits.pennylane.tapes import Recorder

    return convert(Recorder(qnode, checks.shape(shape)))
