import functools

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
    with pytest.raises(ValueError, match=r"must return qml\.expval"):
        qs.fit(qnode(lambda x: x[0], lambda: qml.var(qml.Z(0))), num_parameters=1)
    scaled = qs.fit(qnode(lambda x: x[0] / 3, lambda: qml.expval(qml.Z(0))), num_parameters=1)
    assert_close(scaled([2.0]), np.cos(2 / 3))


WIRES = ["a", 7, "c", 0]
HAMILTONIAN = qml.Hamiltonian([0.7, 0.4], [qml.Z("a") @ qml.Z(7), qml.Z(7) @ qml.Z("c")])
GATES = [
    getattr(qml, name)
    for name in [
        "RX",
        "RY",
        "RZ",
        "PhaseShift",
        "Rot",
        "U2",
        "U3",
        "CRX",
        "CRY",
        "CRZ",
        "CRot",
        "ControlledPhaseShift",
        "CPhaseShift01",
        "IsingXX",
        "IsingXY",
        "IsingZZ",
        "PSWAP",
        "SingleExcitation",
        "SingleExcitationPlus",
        "FermionicSWAP",
        "DoubleExcitation",
        "OrbitalRotation",
        "Hadamard",
        "T",
        "SX",
        "CNOT",
        "CY",
        "ISWAP",
        "SISWAP",
        "ECR",
        "Toffoli",
        "CSWAP",
    ]
]
OTHERS = [
    (1, lambda x, w: qml.PauliRot(x[0], "XIYZ", w)),
    (1, lambda x, w: qml.MultiRZ(x[0], w[:3])),
    (1, lambda x, w: qml.evolve(0.5 * qml.Y(w[0]) @ qml.X(w[1]), x[0])),
    (1, lambda x, w: qml.ctrl(qml.RY(x[0], w[0]), w[1:3], [0, 1])),
    (1, lambda x, w: qml.adjoint(qml.CRX(x[0], w[:2]))),
    (1, lambda x, w: qml.pow(qml.RX(x[0], w[0]), 2)),
    (1, lambda x, w: qml.exp(qml.X(w[0]), 0.5j * x[0])),
    (1, lambda x, w: qml.ctrl(qml.GlobalPhase(x[0]), w[0])),
    (1, lambda x, w: qml.ApproxTimeEvolution(HAMILTONIAN + qml.X(0), x[0], 1)),
    (1, lambda x, w: qml.TrotterProduct(qml.X(w[0]) + qml.Z(w[0]), x[0], order=2)),
    (3, lambda x, w: qml.AngleEmbedding(x, w[:3], "Y")),
    (3, lambda x, w: qml.BasicEntanglerLayers(x[None], w[:3])),
    (6, lambda x, w: qml.StronglyEntanglingLayers(x.reshape(1, 2, 3), w[:2])),
    (4, lambda x, w: qml.SimplifiedTwoDesign(x[:2], x[2:].reshape(1, 1, 2), w[:2])),
    (0, lambda x, w: qml.QFT(w)),
    (0, lambda x, w: qml.QubitUnitary(qml.matrix(qml.CRot(1, 2, 3, [0, 1])), w[:2])),
]


def drawn(seed):
    """Each operation comes up in turn, among random others, with fixed and trainable angles."""
    rng = np.random.default_rng(seed)
    kinds = [
        (g.num_params, lambda x, w, g=g: g(*x, wires=w[: g.num_wires])) for g in GATES
    ] + OTHERS
    recipe, state = [], rng.normal(size=16) + 1j * rng.normal(size=16)
    for index in rng.permutation([2 * seed, 2 * seed + 1, *rng.choice(len(kinds), 2)]):
        count, add = kinds[index]
        mixing = np.zeros((count, 2))
        if count and index // 2 == seed:
            mixing[rng.integers(count), index % 2] = rng.choice([1, -1, 0.5, 2])
            mixing[rng.integers(count), 0] += seed % 3 == 0
        wires = [WIRES[i] for i in rng.permutation(4)]
        recipe.append((add, mixing, rng.normal(size=count) * rng.integers(2, size=count), wires))
    hermitian = rng.normal(size=(4, 4))

    @qml.qnode(qml.device("default.qubit"))
    def qnode(x):
        qml.StatePrep(state, WIRES, normalize=True)
        for add, mixing, offset, wires in recipe:
            add(mixing @ x + offset, wires)
        second = qml.Hermitian(hermitian + hermitian.T, [0, "a"]) @ qml.Y("c")
        return qml.expval(HAMILTONIAN + qml.Y(0)), qml.expval(second)

    return qnode


@pytest.mark.parametrize("seed", range((len(GATES) + len(OTHERS)) // 2))
def test_both_routes_equal_the_qnode(seed, rng):
    qnode, theta = drawn(seed), rng.uniform(-5, 5, (3, 2))
    wanted = [qnode(point) for point in theta]
    assert_close(qs.fit(qnode, shape=2)(theta), wanted, 1e-9)
    converted = qs.from_pennylane(qnode, shape=2)
    assert_close(qs.fit(*converted, axes="parameters")(theta), wanted, 1e-9)


def test_shapes_data_and_batches(rng, tmp_path):
    device, data = qml.device("default.qubit", wires=2), np.array([1.1, 0.4])

    @qml.qnode(device)
    def model(features, weights):
        qml.AngleEmbedding(features, [0, 1], "Y")
        qml.StronglyEntanglingLayers(weights, [0, 1])
        qml.CRX(weights[0, 1, 2], [0, 1])
        return qml.expval(qml.X(0))

    theta = np.diag(rng.uniform(-3, 3, 6))
    wanted = [model(data, row.reshape(1, 2, 3)) for row in theta]
    for bound in (functools.partial(model, data), functools.partial(model, features=data)):
        with qml.Tracker(device) as tracker:
            s = qs.fit(bound, shape=(1, 2, 3), order=1)
        assert (tracker.totals["batches"], tracker.totals["executions"]) == (1, s.num_queries)
        assert_close(s(theta), wanted)
        s.save(tmp_path / "s")
        assert qs.load(tmp_path / "s").validate(bound, radius=0.01, num_queries=8).rms_error < 1e-3
    assert s.parameter_names[-1] == "theta[0][1][2]"
    assert_close(qs.fit(*qs.from_pennylane(bound, shape=(1, 2, 3)), method="paths")(theta), wanted)


def single(body, observable=None, device=DEVICE):
    def function(x):
        body(x)
        return qml.expval(qml.Z(0) if observable is None else observable(x))

    return qml.QNode(function, device)


def test_decimal_weights_mixed_states_and_measurements_on_the_way(rng):
    cost = qml.Hamiltonian([0.7, 0.4, 0.3], [qml.Z(0) @ qml.Z(1), qml.Z(1), qml.Z(0)])
    bodies = [
        lambda x: (qml.RY(1, 0), qml.H(1), qml.qaoa.cost_layer(x[0], cost), qml.H(0)),
        lambda x: (qml.RY(1, 0), qml.evolve(qml.X(0) + 0.5 * qml.Z(0), x[0])),
        lambda x: (qml.RY(x[0], 1), qml.cond(qml.measure(1), qml.RX)(x[0], 0)),
    ]
    qnodes = [single(body, device=qml.device("default.qubit")) for body in bodies]
    mixed = qml.device("default.mixed", wires=1)
    qnodes.append(single(lambda x: (qml.RX(2 * x[0], 0), qml.BitFlip(0.1, 0)), device=mixed))
    for qnode, theta in zip(qnodes, rng.uniform(-4, 4, (4, 3, 1)), strict=True):
        assert_close(qs.fit(qnode, shape=1)(theta), [qnode(point) for point in theta], 1e-9)


@pytest.mark.parametrize(
    ("qnode", "message"),
    [
        (single(lambda x: (qml.RX(x[0], 0), qml.measure(1, postselect=0))), "postselection"),
        (single(lambda x: qml.RX(x[0], 0), lambda x: x[1] * qml.Z(0)), "inside its observable"),
        (single(lambda x: qml.RX(abs(x[0]), 0)), "RX on wires .0. is not affine"),
        (single(lambda x: qml.RX(x[0] * x[1], 0)), "not affine"),
        (single(lambda x: qml.RX(np.clip(x[0], -20, 5), 0)), "not affine"),
        (single(lambda x: qml.X(0) if x[1] > 0 else None), "gates.* change with the weights"),
        (single(lambda x: qml.PauliRot(1.0, "XZ"[int(x[1] > 0)], 0)), "change with the weights"),
        (single(lambda x: qml.pow(qml.X(0), x[0])), "change with the weights"),
        (single(lambda x: qml.RX(x, 0)), "broadcasts"),
    ],
)
def test_what_is_no_trigonometric_polynomial_is_refused(qnode, message):
    for route in (qs.fit, qs.from_pennylane):
        with pytest.raises(ValueError, match=message):
            route(qnode, shape=2)


def test_shots_are_noise():
    device = qml.device("default.qubit", seed=1)
    qnode = qml.set_shots(single(lambda x: (qml.RY(x[0], 0), qml.RX(x[1], 0)), device=device), 200)
    fits = [qs.fit(qnode, shape=2, center=[0.7, 0.6], order=1) for _ in range(60)]
    assert fits[0].std([0.9, 0.3]) == pytest.approx(np.std([s([0.9, 0.3]) for s in fits]), rel=0.3)
    assert fits[0].validate(qnode, radius=0.2, num_queries=20, seed=0).frequencies_match
    x = qs.minimize(qnode, x0=[0.7, 0.6], shape=2, max_steps=25).x
    assert np.cos(x).prod() < -0.9


@pytest.mark.parametrize(
    "body",
    [
        lambda x, other: qml.PauliRot(x[0], "ZZ" if other else "XX", [0, 1]),
        lambda x, other: qml.ctrl(qml.RX(x[0], 0), 1, [other]),
        lambda x, other: qml.AngleEmbedding(x, [0], "XZ"[other]),
        lambda x, other: qml.evolve((qml.X, qml.Z)[other](0), x[0]),
    ],
)
def test_a_checkpoint_tells_qnodes_apart(body, tmp_path):
    options = {"shape": 1, "checkpoint": tmp_path / "samples"}
    for _ in range(2):
        qs.fit(single(lambda x: body(x, False)), **options)
    with pytest.raises(ValueError, match="another circuit"):
        qs.fit(single(lambda x: body(x, True)), **options)
