"""Seeded problems of 36 qubits or more, whose true function is known exactly."""

import warnings
from itertools import combinations

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Clifford, Pauli, SparsePauliOp
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

import qsurrogate as qs
from deep_problems import Drawn
from wide import solvers

FAMILIES = (
    *("ising_chain", "domain_wall", "ring_qaoa", "matchgates", "fermion_echo"),
    *("central_spin", "twisting", "flips", "dense_qaoa", "iqp", "mirror", "hidden"),
)


class Wide:
    """Each gate is a Pauli rotation by slope · parameter + offset.

    A family adds its gates, and returns its terms and a function from angles to their values.
    With ``width``, the same problem is narrow enough for Qiskit to check that function.
    """

    def __init__(self, seed, width=None):
        self.rng = rng = np.random.default_rng([31, seed])
        self.family = FAMILIES[seed % len(FAMILIES)]
        self.width = width or int(rng.integers(36, 73))
        self.gates, self.center, self.frozen = [], [], []
        self.flipped, self.is_rotated, self.noise = [], False, None
        self.is_shared = rng.random() < 0.7
        self.terms, self._solve = getattr(self, self.family)()
        size, count = len(self.center), len(self.terms)
        self.form = rng.choice(["one", "sum", "list"], p=[0.5, 0.3, 0.2]) if count > 1 else "one"
        chosen = rng.permutation(count)[: {"one": 1, "list": 4}.get(self.form)]
        self.terms = [self.terms[index] for index in chosen]
        self.weights = rng.normal(size=count) if rng.random() < 0.3 else np.ones(count)
        low, high = (0.1, 0.8) if rng.random() < 0.2 else (0.002, 0.08)
        radius = np.exp(rng.uniform(np.log(low), np.log(high), size if rng.random() < 0.3 else 1))
        # No parameter moves much further than the angle that it has.
        self.radius = np.minimum(radius, np.maximum(np.abs(self.center), 0.3 * radius))
        self.radius[self.frozen] = 0
        self.units = 10 ** rng.uniform(-3, 3, size) if rng.random() < 0.25 else np.ones(size)
        self.center, self.radius = self.center / self.units, self.radius / self.units
        self.scale = max(np.linalg.norm(own.coeffs) for own in self.observables())
        self.tolerance = self.scale * 10 ** rng.uniform(-4, -1.3)

    def parameter(self, center):
        self.center.append(center)
        return len(self.center) - 1

    def angle(self, low, high):
        """A source of columns: one for all gates, or a new one near the same value for each."""
        value = self.rng.uniform(low, high)
        if self.is_shared:
            column = self.parameter(value)
            return lambda: column
        return lambda: self.parameter(value * self.rng.uniform(0.7, 1.3))

    def layer(self, words, places, angle, slope=1.0):
        for qubits in places:
            column = angle()
            self.gates += [(word, tuple(qubits), column, slope, 0.0) for word in words.split()]

    @property
    def sites(self):
        return [(qubit,) for qubit in range(self.width)]

    @property
    def bonds(self):
        return [(q, q + 1) for first in (0, 1) for q in range(first, self.width - 1, 2)]

    def lattice(self):
        side = max(2, int(self.width**0.5))
        rows = [pair for pair in self.bonds if pair[1] % side]
        return rows + [(q, q + side) for q in range(self.width - side)]

    def middle(self, length):
        first = (self.width - length) // 2
        return tuple(range(first, first + length))

    def with_noise(self, error):
        """The strength of noise after each rotation about Z, which a third of the draws have."""
        if self.rng.random() < 2 / 3:
            return 0.0
        self.noise, strength = NoiseModel(), 10 ** self.rng.uniform(-3, -1.3)
        self.noise.add_all_qubit_quantum_error(error(strength), "rx" if self.is_rotated else "rz")
        return strength

    def fermions(self, terms=None):
        """With no terms given, they are local, and there may be noise."""
        noise = 0.0 if terms else self.with_noise(lambda strength: depolarizing_error(strength, 1))
        local = [("Z", q) for q in self.sites], [("XX", pair) for pair in self.bonds]
        terms = terms or local[self.rng.random() < 0.5 and not self.flipped]
        return terms, lambda gates: solvers.free_fermions(
            self.width, self.flipped, gates, self.terms, noise
        )

    def strings(self):
        """Half of the draws measure a long product."""
        length = int(self.rng.integers(3, min(self.width, 11)))
        return [("Z" * length, self.middle(length))] if self.rng.random() < 0.5 else None

    def ising_chain(self):
        self.is_rotated = self.rng.random() < 0.5
        coupling, field = self.angle(0.05, 0.7), self.angle(0.05, 0.7)
        for _ in range(self.rng.integers(3, 20)):
            self.layer("XX", self.bonds, coupling)
            self.layer("Z", self.sites, field)
        return self.fermions(self.strings())

    def domain_wall(self):
        self.flipped = (
            range(self.width // 2) if self.rng.random() < 0.7 else range(0, self.width, 2)
        )
        hop, field = self.angle(0.08, 0.4), self.angle(0.0, 0.2)
        for _ in range(self.rng.integers(3, 13)):
            self.layer("XX YY", self.bonds, hop)
            self.layer("Z", self.sites[::2], field)
        return self.fermions(self.strings() or [("Z", (qubit,)) for qubit in self.middle(4)])

    def ring_qaoa(self):
        self.is_rotated, ring = True, [*self.bonds, (0, self.width - 1)]
        for _ in range(self.rng.integers(3, 10)):
            self.layer("XX", ring, self.angle(0.2, 1.2), -1.0)
            self.layer("Z", self.sites, self.angle(0.1, 0.7), 2.0)
        return self.fermions(self.strings() or [("XX", pair) for pair in self.bonds])

    def matchgates(self):
        self.is_shared, spread = False, self.rng.choice([0.2, 0.6, np.pi])
        for _ in range(self.rng.integers(3, 12)):
            word = self.rng.choice(["XX", "YY", "XY", "YX"])
            for letters, places in ((word, self.bonds), ("Z", self.sites)):
                self.layer(
                    letters, places, lambda: self.parameter(self.rng.uniform(-1, 1) * spread)
                )
        return self.fermions(self.strings())

    def undo(self, gates):
        self.gates += [(word, on, own, -slope, 0.0) for word, on, own, slope, _ in gates[::-1]]

    def fermion_echo(self):
        """Steps of a chain, a small kick, and the steps backwards."""
        coupling, field = self.angle(0.3, 1.2), self.angle(0.3, 1.2)
        for _ in range(self.rng.integers(2, 8)):
            self.layer("XX", self.bonds, coupling)
            self.layer("Z", self.sites, field)
        forwards = list(self.gates)
        self.layer("Z", self.sites, self.angle(0.01, 0.2))
        self.undo(forwards)
        return self.fermions(self.strings())

    def collective(self, layers, terms):
        """Layers are (letter on qubit 0, letters on the bath, column)."""
        firsts, bath = [], range(1, self.width)
        for central, others, column in layers:
            firsts.append(len(self.gates))
            on = [(0,) * (central != "I") + own for own in combinations(bath, len(others))]
            self.layer(central.strip("I") + others, on, lambda column=column: column)
        wide = {
            (own.strip("I") + other, (0,) * (own != "I") + (1,) * len(other)): (own, other)
            for own, other in terms
        }

        def solve(gates):
            turns = [(*own[:2], gates[first][2]) for own, first in zip(layers, firsts, strict=True)]
            return solvers.symmetric_bath(len(bath), turns, [wide[term] for term in self.terms])

        return list(wide), solve

    def central_spin(self):
        ranges = (0.2, 1.4), (0.2 / self.width, 1.5 / self.width), (0.2, 0.8)
        tilt, coupling, drive = (self.parameter(self.rng.uniform(*own)) for own in ranges)
        step = [("Z", "Z", coupling), ("X", "", drive), ("X", "X", coupling)]
        steps = step[: self.rng.integers(2, 4)] * self.rng.integers(2, 6)
        terms = [("Z", ""), ("Y", ""), ("X", ""), ("Z", "Z")]
        return self.collective([("I", "Y", tilt), ("X", "", drive), *steps], terms)

    def twisting(self):
        self.width = min(self.width, 44)
        ranges = (0.2, 1.6), (0.1 / self.width, 1.5 / self.width), (0.05, 0.6)
        tilt, twist, drive = (self.parameter(self.rng.uniform(*own)) for own in ranges)
        steps = [("I", "ZZ", twist), ("I", "X", drive)] * self.rng.integers(1, 5)
        return self.collective([("I", "Y", tilt), *steps], [("I", letter) for letter in "XYZ"])

    def flips(self):
        edges = self.lattice() if self.rng.random() < 0.6 else self.bonds
        self.flipped = self.middle(int(self.rng.integers(1, 3)))
        damping = self.with_noise(amplitude_damping_error) if len(self.flipped) == 1 else 0.0
        hop, twist, field = self.angle(0.05, 0.35), self.angle(0.05, 0.4), self.angle(0.0, 0.3)
        for _ in range(self.rng.integers(2, 6)):
            self.layer("XX YY", edges, hop)
            self.layer("ZZ", edges, twist)
            self.layer("Z", self.sites, field)
        terms = [("Z", (qubit,)) for qubit in self.middle(4)] + [("ZZ", self.middle(2))]
        return terms, lambda gates: solvers.few_flips(
            self.width, self.flipped, gates, self.terms, damping
        )

    def diagonal(self, coupling, field, terms):
        """``terms`` makes them from the edges of a random graph."""
        density = self.rng.uniform(0.3, 1)
        edges = [own for own in combinations(range(self.width), 2) if self.rng.random() < density]
        self.layer("ZZ", edges, coupling)
        self.layer("Z", self.sites, field)
        self.layer("X", self.sites, self.angle(0.2, 1.2))
        return terms(edges), lambda gates: solvers.commuting_layer(self.width, gates, self.terms)

    def dense_qaoa(self):
        self.is_rotated = None
        angles = self.angle(0.02, 0.3), self.angle(0.0, 0.1)
        return self.diagonal(*angles, lambda edges: [("ZZ", edge) for edge in edges[:100]])

    def iqp(self):
        self.is_rotated, self.is_shared = None, False
        words = ["".join(self.rng.choice(list("XXYZ"), length)) for length in (1, 2, 3, 4)]
        terms = [(word, self.middle(len(word))) for word in words]
        return self.diagonal(self.angle(0.02, 0.25), self.angle(0.1, 1.0), lambda _: terms)

    def mirror(self):
        """Half of the draws go back by other parameters, so that nothing cancels on paper."""
        self.layer("Y", self.sites, self.angle(0.1, 1.0))
        self.is_shared, first = True, len(self.center)
        coupling, field = self.angle(0.2, 1.3), self.angle(0.2, 1.3)
        for _ in range(self.rng.integers(2, 7)):
            self.layer("ZZ", self.lattice(), coupling)
            self.layer("X", self.sites, field)
        forwards = self.gates[self.width :]
        if self.rng.random() < 0.5:
            self.center += self.center[first:]
            self.frozen = list(range(first, first + 4))
            forwards = [(word, on, own + 2, *rest) for word, on, own, *rest in forwards]
        self.undo(forwards)
        terms = [("Z", (qubit,)) for qubit in self.middle(4)]
        return terms, lambda gates: np.transpose([np.cos(gates[on[0]][2]) for _, on in self.terms])

    def hidden(self):
        """A small deep circuit behind CX gates, which leave all zeros as they are."""
        small, encoder = Drawn(int(self.rng.integers(10**6)), 6), QuantumCircuit(self.width)
        for _ in range(self.rng.integers(1, 4) * self.width):
            encoder.cx(*self.rng.choice(self.width, 2, replace=False))
        encoder = Clifford(encoder)

        def encoded(letters, qubits):
            pauli = Pauli(letters[::-1]).apply_layout(list(qubits), self.width)
            ((word, on, sign),) = SparsePauliOp(pauli.evolve(encoder, frame="s")).to_sparse_list()
            return word, tuple(on), sign.real

        self.center = list(small.center[: len(small.center) - small.idle])
        for letters, qubits, column, slope, offset in small.gates:
            word, on, sign = encoded(letters, qubits)
            self.gates.append((word, on, column, sign * slope, sign * offset))
        terms = {}
        for letters, qubits, _ in small.observable.to_sparse_list():
            word, on, sign = encoded(letters, qubits)
            terms[word, on] = SparsePauliOp.from_sparse_list([(letters, qubits, sign)], small.width)

        def values(term):
            small.observable = terms[term]
            return small(self._points)

        return list(terms), lambda _: np.transpose([values(term) for term in self.terms])

    def _word(self, letters):
        """In a rotated problem, Hadamard gates have exchanged X and Z."""
        return letters.translate(str.maketrans("XZ", "ZX")) if self.is_rotated else letters

    def observables(self):
        pairs = zip(self.terms, self.weights, strict=False)
        terms = [(self._word(word), list(on), weight) for (word, on), weight in pairs]
        groups = [[term] for term in terms] if self.form == "list" else [terms]
        return [SparsePauliOp.from_sparse_list(own, self.width) for own in groups]

    def circuit(self):
        circuit, theta = QuantumCircuit(self.width), ParameterVector("t", len(self.center))
        if self.flipped:
            circuit.x(self.flipped)
        if self.is_rotated is not False:
            circuit.h(range(self.width))
        for letters, qubits, column, slope, offset in self.gates:
            angle = offset if column is None else slope * self.units[column] * theta[column]
            if hasattr(circuit, name := "r" + self._word(letters).lower()):
                getattr(circuit, name)(angle, *qubits)
            elif letters in ("XY", "YX"):
                # Expanding an evolution would bring in rotations about Z, which have noise.
                circuit.sdg(qubits[letters.index("Y")])
                circuit.rxx(angle, *qubits)
                circuit.s(qubits[letters.index("Y")])
            else:
                circuit.append(PauliEvolutionGate(Pauli(letters[::-1]), angle / 2), qubits)
        return circuit, self.observables() if self.form == "list" else self.observables()[0]

    def __call__(self, points):
        """The true values, with a column for each observable."""
        self._points = points = points * self.units
        gates = [
            (word, on, np.full(len(points), offset) if own is None else slope * points[:, own])
            for word, on, own, slope, offset in self.gates
        ]
        values = self._solve(gates) * self.weights[: len(self.terms)]
        return values if self.form == "list" else values.sum(axis=1, keepdims=True)

    def points(self, count):
        units = np.random.default_rng(0).uniform(-1, 1, (count, len(self.center)))
        return self.center + self.radius * units


def outcome(problem, count=64, **options):
    """The true RMS error and the stated one, the tolerance, and whether the fit warned.

    Of a list, the observable counts that comes off worst.
    """
    box = {"center": problem.center, "radius": problem.radius, "tolerance": problem.tolerance}
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        s = qs.fit(*problem.circuit(), noise=problem.noise, **box | options)
    assert all("was not confirmed" in str(warning.message) for warning in caught)
    theta, stated = problem.points(count), np.atleast_1d(s.estimated_error)
    errors = np.sqrt(np.mean((s(theta).reshape(count, -1) - problem(theta)) ** 2, axis=0))
    worst = np.argmax(errors / (stated + 1e-12) if caught else errors)
    return errors[worst], stated[worst], (box | options)["tolerance"], bool(caught)
