"""Exact values of circuits that are too wide for a statevector, each by a symmetry of its own.

A gate is (letters, qubits, angles), and rotates about that Pauli product by one angle for each
point. A term is (letters, qubits). Every solver gives a row for each point and a column for each
term.
"""

from functools import reduce
from itertools import combinations, product

import numpy as np
from scipy.linalg import eigh

PAULIS = {"I": np.eye(2), "X": np.eye(2)[::-1], "Y": np.array([[0, -1j], [1j, 0]])}
PAULIS["Z"] = np.diag([1.0, -1.0])


def _majoranas(letters, qubits):
    """The Pauli product as a phase times γ's in rising order, with γ₂q = Z…ZX and γ₂q₊₁ = Z…ZY."""
    phase, word = 1, []
    for letter, qubit in zip(letters, qubits, strict=True):
        # Z = −i·γ₂q·γ₂q₊₁, and X or Y needs the Z of every qubit before it.
        pairs = [qubit] if letter == "Z" else range(qubit)
        phase *= (-1j) ** (len(pairs) % 4)
        word += [2 * own + half for own in pairs for half in (0, 1)]
        word += [] if letter == "Z" else [2 * qubit + (letter == "Y")]
    word = np.array(word)
    swaps = np.triu(word[:, None] > word).sum()
    return phase * (-1) ** swaps, np.flatnonzero(np.bincount(word) % 2)


def _pfaffian(matrix):
    result = 1
    while len(matrix):
        pivot = 1 + np.argmax(abs(matrix[0, 1:]))
        rest = [index for index in range(1, len(matrix)) if index != pivot]
        if (entry := matrix[0, pivot]) == 0:
            return 0
        result *= entry * (-1) ** (pivot - 1)
        change = np.outer(matrix[pivot, rest], matrix[0, rest]) / entry
        matrix = matrix[np.ix_(rest, rest)] + change - change.T
    return result


def free_fermions(width, flipped, gates, terms, depolarizing=0.0):
    """Z, and two of X or Y on neighbours, rotate the matrix −i·⟨γₐ γ_b⟩. XX may close the ring.

    ``depolarizing`` noise follows each rotation about Z, and needs terms of two γ's.
    """
    matrix, known = np.zeros((2 * width, 2 * width, len(gates[0][2]))), {}
    for qubit in range(width):
        sign = -1 if qubit in flipped else 1
        matrix[2 * qubit, 2 * qubit + 1], matrix[2 * qubit + 1, 2 * qubit] = sign, -sign
    for letters, qubits, angles in gates:
        if (key := (letters, *qubits)) not in known:
            known[key] = _majoranas(letters, qubits)
            if len(known[key][1]) > 2:
                # Across the ends, XX = −(parity)·Y Z…Z Y, and the parity is conserved.
                phase, pair = _majoranas("Y" + "Z" * (width - 2) + "Y", range(width))
                known[key] = -phase * (-1) ** len(flipped), pair
        phase, (a, b) = known[key]
        cos, sin = np.cos(angles), (1j * phase).real * np.sin(angles)
        for view in (matrix, matrix.swapaxes(0, 1)):
            view[a], view[b] = cos * view[a] - sin * view[b], cos * view[b] + sin * view[a]
        if depolarizing and letters == "Z":
            # γₐγ_b acts on all qubits from that of a to that of b.
            matrix[: b + 1, a:] *= 1 - depolarizing
            matrix[a:, : b + 1] = -matrix[: b + 1, a:].swapaxes(0, 1)

    def values(term):
        phase, word = _majoranas(*term)
        blocks = np.moveaxis(matrix[np.ix_(word, word)], 2, 0)
        return [(phase * 1j ** (len(word) // 2) * _pfaffian(own)).real for own in blocks]

    return np.transpose([values(term) for term in terms])


def symmetric_bath(bath, layers, terms):
    """Qubit 0 beside a bath that stays symmetric under permutations.

    A layer is (letter on qubit 0, letters on the bath, angles), and rotates every qubit or every
    pair of the bath alike. A term is a letter on qubit 0 and one on any qubit of the bath.
    """
    ones = np.arange(bath + 1)
    raising = np.diag(np.sqrt(ones[1:] * (bath + 1.0 - ones[1:])), -1)
    sums = {"": np.eye(bath + 1), "Z": np.diag(bath - 2.0 * ones), "X": raising + raising.T}
    sums["Y"] = 1j * (raising - raising.T)
    sums["ZZ"] = (sums["Z"] ** 2 - bath * sums[""]) / 2
    states = np.eye(1, 2 * (bath + 1)) * np.ones((len(layers[0][2]), 1), complex)
    for central, others, angles in layers:
        energies, modes = eigh(np.kron(PAULIS[central], sums[others]))
        states = (states @ modes.conj() * np.exp(-0.5j * np.outer(angles, energies))) @ modes.T
    operators = (np.kron(PAULIS[own], sums[other] / (bath if other else 1)) for own, other in terms)
    return np.transpose([(states.conj() * (states @ own.T)).sum(1).real for own in operators])


def few_flips(width, flipped, gates, terms, damping=0.0):
    """XX followed by an equal YY, ZZ and Z keep the number of ones. Terms are products of Z.

    Amplitude ``damping`` follows each rotation about Z, and needs a single one.
    """
    places = {frozenset(own): i for i, own in enumerate(combinations(range(width), len(flipped)))}
    signs = np.array([[1 - 2 * (qubit in own) for own in places] for qubit in range(width)])
    states = np.zeros((len(places), len(gates[0][2])), complex)
    states[places[frozenset(flipped)]], listed = 1, list(places)
    for letters, qubits, angles in gates:
        if letters == "XX":
            here = np.flatnonzero(signs[qubits[0]] != signs[qubits[1]])
            there = [places[listed[index] ^ set(qubits)] for index in here]
            states[here] = np.cos(angles) * states[here] - 1j * np.sin(angles) * states[there]
        elif letters != "YY":
            states[signs[list(qubits)].prod(axis=0) < 0] *= np.exp(1j * angles)
            if damping and letters == "Z":
                states[qubits[0]] *= np.sqrt(1 - damping)
    # What has decayed is in the state of all zeros, where every term is 1.
    changes = np.array([signs[list(qubits)].prod(axis=0) - 1 for _, qubits in terms])
    return 1 + (changes @ abs(states) ** 2).T


def commuting_layer(width, gates, terms):
    """From |+…+⟩, any Z and ZZ, and then X on each qubit once. Terms have a few qubits."""
    count = len(gates[0][2])
    (fields, turns), couplings = np.zeros((2, width, count)), np.zeros((width, width, count))
    for letters, qubits, angles in gates:
        if letters == "ZZ":
            couplings[qubits, qubits[::-1]] += angles
        else:
            (fields if letters == "Z" else turns)[qubits[0]] += angles

    def values(letters, qubits):
        qubits, spins = list(qubits), np.array(list(product([1, -1], repeat=len(qubits))))
        inner = couplings[np.ix_(qubits, qubits)]
        phases = spins @ fields[qubits] + np.einsum("si,ijp,sj->sp", spins, inner, spins) / 2
        # Each other spin adds a phase of either sign, and so a cosine.
        outer = np.delete(couplings[qubits], qubits, axis=1)
        cosines = np.cos(np.einsum("sti,ijp->stjp", spins[:, None] - spins, outer) / 2).prod(2)
        densities = np.exp(-0.5j * (phases[:, None] - phases)) * cosines / len(spins)
        operator = reduce(np.kron, [PAULIS[letter] for letter in letters])
        for point in range(count):
            halves = turns[qubits, point] / 2
            turn = reduce(
                np.kron, [np.cos(h) * PAULIS["I"] - 1j * np.sin(h) * PAULIS["X"] for h in halves]
            )
            yield np.trace(operator @ turn @ densities[..., point] @ turn.conj().T).real

    return np.transpose([list(values(*term)) for term in terms])
