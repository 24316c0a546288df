"""Seeded functions of a few parameters for polynomial fits. A third of them have shot noise."""

import warnings

import numpy as np

import qsurrogate as qs

QUBITS = 6


class Smooth:
    """Odd seeds are Trotter circuits, simulated here, and even ones are sums of many waves."""

    def __init__(self, seed):
        self._random = random = np.random.default_rng([32, seed])
        size, self.is_circuit = int(random.integers(1, 9)), bool(seed % 2)
        self.center = random.uniform(-0.5, 0.5, size)
        self.radius = 10 ** random.uniform(-0.7, 0.3) / size * 10 ** random.uniform(-0.7, 0, size)
        self._waves = random.normal(0, 3, (size, 40)), random.uniform(0, 7, 40)
        self._sizes = random.normal(size=40) * random.uniform(0.6, 1) ** np.arange(40) / 3
        signs = 1 - 2 * (np.arange(2**QUBITS)[:, None] >> np.arange(QUBITS) & 1)
        self._fields = [
            (signs * np.roll(signs, 1, axis=1) if layer % 3 == 1 else signs)
            @ random.uniform(0.2, 0.8, QUBITS)
            for layer in range(size * int(random.integers(2, 6)))
        ]
        self._hadamards = (-1.0) ** ((signs < 0).astype(int) @ (signs < 0).T) / 2 ** (QUBITS / 2)
        self._observable = signs[:, 0]
        spread = self(self.points(64)).std() + 1e-3
        self.tolerance = spread * 10 ** random.uniform(-3.5 + size / 4, -1)
        self.precision = self.tolerance * 10 ** random.uniform(-0.7, 0.8) if seed % 3 == 0 else None

    def __call__(self, points):
        if not self.is_circuit:
            return np.cos(points @ self._waves[0] + self._waves[1]) @ self._sizes
        states = np.tile(np.eye(1, 2**QUBITS) + 0j, (len(points), 1))
        for layer, field in enumerate(self._fields):
            phases = np.exp(-1j * np.outer(points[:, layer % points.shape[1]], field))
            turn = self._hadamards if layer % 3 == 0 else np.eye(2**QUBITS)
            states = (states @ turn * phases) @ turn
        return abs(states) ** 2 @ self._observable

    def points(self, count):
        units = np.random.default_rng(0).uniform(-1, 1, (count, len(self.center)))
        return self.center + self.radius * units

    def fit(self, **options):
        """Each call draws its noise anew."""

        def measured(points):
            return self(points) + self._random.normal(0, self.precision or 0, len(points))

        box = {"center": self.center, "radius": self.radius, "precision": self.precision}
        options = options or {"tolerance": self.tolerance}
        return qs.fit(
            measured, num_parameters=len(self.center), method="polynomial", **box | options
        )


def outcome(problem):
    """The true RMS error, the estimated one, the tolerance, and whether the fit warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        s = problem.fit()
    theta = problem.points(1000)
    error = np.sqrt(np.mean((s(theta) - problem(theta)) ** 2))
    return error, s.estimated_error, problem.tolerance, bool(caught)


def std_over_spread(problem, repeats, **options):
    """The mean ``std`` of repeated fits, divided by the spread of their values."""
    theta, fits = problem.points(64), [problem.fit(**options) for _ in range(repeats)]
    stated = np.mean([s.std(theta) ** 2 for s in fits])
    return np.sqrt(stated / np.var([s(theta) for s in fits], axis=0, ddof=1).mean())
