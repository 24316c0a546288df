"""A start for the Heisenberg chain from one surrogate, beside random starts."""

from __future__ import annotations

import time

import numpy as np
from numpy.typing import NDArray

import qsurrogate as qs
import workloads
from independent import matrix_product_state


def energy_and_slope(
    problem: workloads.Workload, point: NDArray[np.float64], probes: int
) -> tuple[float, float]:
    """The energy by Aer, and the gradient's norm from central differences along random signs."""
    signs, step = np.random.default_rng(0).choice([-1, 1], (probes, len(point))), 1e-4
    values = matrix_product_state(
        *problem, np.vstack([point, point + step * signs, point - step * signs])
    )
    slopes = (values[1 : probes + 1] - values[probes + 1 :]) / (2 * step)
    return values[0], np.sqrt(np.mean(slopes**2))


def run(num_qubits: int, random_starts: int = 5, probes: int = 32) -> tuple[float, float]:
    """Returns the true energy of the warm start, and the lowest of the random ones."""
    problem = workloads.chain(num_qubits)
    surrogate = qs.fit(*problem, order=2)
    step = surrogate.minimize(radius=0.2)
    energy, slope = energy_and_slope(problem, step.x, probes)
    starts = np.random.default_rng(1).uniform(-np.pi, np.pi, (random_starts, len(step.x)))
    energies, slopes = np.transpose([energy_and_slope(problem, own, probes) for own in starts])
    print(f"chain{num_qubits}: Néel state {surrogate(surrogate.center):.2f}")
    print(f"  warm start: promised {step.fun:.2f}, energy {energy:.2f}, gradient norm {slope:.1f}")
    print(
        f"  {random_starts} random starts: energy {energies.min():.2f} to {energies.max():.2f}, "
        f"gradient norm {slopes.min():.1f} to {slopes.max():.1f}"
    )
    return energy, energies.min()


def descend(num_qubits: int, max_steps: int = 200) -> float:
    problem, start = workloads.chain(num_qubits), time.perf_counter()
    result = qs.minimize(*problem, max_steps=max_steps)
    seconds = time.perf_counter() - start
    (energy,) = matrix_product_state(*problem, result.x[None])
    print(
        f"chain{num_qubits}, minimize: {result.fun:.2f}, by Aer {energy:.2f}, from {result.nit} "
        f"steps in {seconds:.1f} s"
    )
    return energy


if __name__ == "__main__":
    run(10)
    run(100)
    descend(10)
    descend(100)
    descend(1000)
