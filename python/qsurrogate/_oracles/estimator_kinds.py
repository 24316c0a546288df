"""What the EstimatorV2 interface leaves open: seeds, devices, shots and the meaning of ``stds``.

The user's estimator is never changed. Where a setting must differ, a copy runs.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator

from .._base.arrays import Floats
from .._circuits.measured import MeasuredCircuit
from .._circuits.rebuild import KEPT
from .settings import (
    changed_only,
    fingerprint,
    first_fingerprint,
    own_settings,
    shallow,
    stable,
)

_WIDEST_DENSITY_MATRIX = 13


def is_simulated(backend: Any) -> bool:
    simulators = ("AerBackend", "BasicSimulator", "FakeBackendV2", "GenericBackendV2")
    return any(base.__name__ in simulators for base in type(backend).__mro__)


class Estimator:
    """An estimator of which nothing is known beyond the interface."""

    is_simulator = False
    """Whether it emulates ``precision`` by adding Gaussian noise."""
    is_local = False
    """Whether it runs on this machine, for free."""
    is_random = True
    """Whether it samples even at precision 0."""
    takes_shots = False
    has_job_limit = False
    bounds_sums = False
    """Whether the error that it reports for a sum of terms is only an upper bound."""
    default_precision = 0.0
    seed: int | None = None

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        backend = getattr(estimator, "backend", None)
        backend = backend() if callable(backend) else backend
        self.device: Any = backend if hasattr(backend, "target") else None

    def _options(self) -> Any:
        noise = getattr(getattr(self.device, "options", None), "noise_model", None)
        # A fake backend fills in its noise model when it first runs, and its name says enough.
        own_noise = noise if type(self.device).__name__ == "AerSimulator" else None
        return [
            getattr(self._estimator, "options", None),
            getattr(self.device, "name", None),
            own_noise,
        ]

    @property
    def settings(self) -> str:
        """A device's calibration is left out, as it changes while a run goes on."""
        backend = dict(getattr(self.device, "options", None) or {})
        if backend and hasattr(self.device, "_default_options"):
            backend.pop("noise_model", None)
            backend = changed_only(stable(backend), stable(dict(self.device._default_options())))
        parts = [self._effective_options(stable), backend, own_settings(self._estimator)]
        return f"{self._name()} with {fingerprint(parts)}"

    def _name(self) -> str:
        return type(self._estimator).__qualname__

    def earlier_settings(self) -> list[str]:
        """Those of format version 2, and then those of version 1."""
        name, second = type(self._estimator).__qualname__, self._effective_options(shallow)
        first = [f"{name} {first_fingerprint(options)}" for options in self._earlier_options()]
        return [f"{self._name()} {fingerprint(second, shallow)}", *first]

    def _effective_options(self, describe: Callable[[Any], Any]) -> Any:
        return self._options()

    def _earlier_options(self) -> list[Any]:
        return [self._options()]

    def find_job(self, name: str) -> Any:
        """A provider's estimator can offer a method ``job`` for this. None if there is no way."""
        find = getattr(self._estimator, "job", None)
        return find(name) if callable(find) else None

    def prepare(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return circuit

    def seeded(self, seed: int | None) -> Any:
        return self._estimator

    def errors(self, data: Any, shape: tuple[int, int], precision: float | None) -> Floats | None:
        """The standard errors of a result, with a row for each observable."""
        reported = np.broadcast_to(getattr(data, "stds", 0.0), shape)
        if reported.any() or self.takes_shots:
            return reported
        return np.full_like(reported, precision) if precision else None

    def most_executions(self, circuits: int, precision: float | None) -> tuple[int, int]:
        """Circuits times shots for one point, and those that each job adds, at most."""
        return circuits * math.ceil((precision or self.default_precision) ** -2), 0

    def submitted(self, pub: Any, precision: float | None) -> tuple[int, int] | None:
        """The same two numbers exactly, for a pub of one point, if the estimator can tell."""
        return None

    def circuits_per_point(self, measured: MeasuredCircuit) -> int:
        return measured.num_bases


class Statevector(Estimator):
    is_simulator = is_local = True
    is_random = False

    def __init__(self, estimator: StatevectorEstimator) -> None:
        super().__init__(estimator)
        self.default_precision = estimator.default_precision
        seed = estimator.seed
        self.seed = int(seed.integers(2**63)) if isinstance(seed, np.random.Generator) else seed


class Backend(Estimator):
    takes_shots = bounds_sums = True

    def __init__(self, estimator: BackendEstimatorV2) -> None:
        super().__init__(estimator)
        self.default_precision = estimator.options.default_precision
        self.is_local = is_simulated(self.device)
        self.seed = estimator.options.seed_simulator
        if self.seed is None:
            self.seed = getattr(self.device.options, "seed_simulator", None)

    def seeded(self, seed: int | None) -> Any:
        clone = copy.copy(self._estimator)
        clone._options = dataclasses.replace(clone.options, seed_simulator=seed)
        return clone

    def circuits_per_point(self, measured: MeasuredCircuit) -> int:
        if self._estimator.options.abelian_grouping:
            return super().circuits_per_point(measured)
        return sum(len(terms.weights) for terms in measured.observables)


class Aer(Estimator):
    is_simulator = is_local = True

    def __init__(self, estimator: Any, measured: MeasuredCircuit) -> None:
        super().__init__(estimator)
        simulator = estimator._backend
        self._given = {**dict(simulator.options.items()), **estimator.options.run_options}
        self.default_precision = estimator.options.default_precision
        self.seed = self._given.get("seed_simulator")
        self.device = simulator if simulator.coupling_map is not None else None
        self._method, noise = self._given["method"], self._given.get("noise_model")
        is_noisy = noise is not None and not noise.is_ideal()
        if noise is not None and self.device is None:
            flat = measured.flat
            rotations = {
                name for name, kind in zip(flat.names, flat.kinds, strict=True) if kind < 0
            }
            for name in sorted(
                (flat.expanded | (rotations - KEPT)) & set(noise.noise_instructions)
            ):
                raise ValueError(
                    f"the oracle's noise model has an error on {name!r}, which is expanded into "
                    "other gates and would lose it; transpile the circuit, and put the noise on "
                    "the gates of the result"
                )
        width = measured.flat.num_qubits
        if is_noisy and self._method == "automatic" and width <= _WIDEST_DENSITY_MATRIX:
            self._method = "density_matrix"
        self.is_random = self._method == "extended_stabilizer" or (
            is_noisy and self._method != "density_matrix"
        )

    def _earlier_options(self) -> list[Any]:
        return [self._effective_options(shallow)]

    def _effective_options(self, describe: Callable[[Any], Any]) -> Any:
        """Those that were set and can change a value, so that a newer Aer still resumes."""
        defaults = type(self._estimator._backend)._default_options()
        changed = {k: v for k, v in self._given.items() if describe(v) != describe(defaults.get(k))}
        changed["default_precision"] = self.default_precision
        return {
            k: v for k, v in changed.items() if not k.startswith(("max_parallel", "max_memory"))
        }

    def prepare(self, circuit: QuantumCircuit) -> QuantumCircuit:
        from .aer import translate

        return circuit if self.device is not None else translate(circuit, self._method)

    def seeded(self, seed: int | None) -> Any:
        clone = copy.copy(self._estimator)
        run_options = {**clone.options.run_options, "method": self._method, "seed_simulator": seed}
        if self._method != "statevector":
            run_options["runtime_parameter_bind_enable"] = False
        clone._options = dataclasses.replace(clone.options, run_options=run_options)
        return clone

    def errors(self, data: Any, shape: tuple[int, int], precision: float | None) -> Floats | None:
        return np.full(shape, np.nan) if self.is_random else None
