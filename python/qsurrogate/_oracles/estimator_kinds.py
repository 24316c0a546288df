"""What the EstimatorV2 interface leaves open: seeds, devices, shots and the meaning of ``stds``.

The user's estimator is never changed. Where a setting must differ, a copy runs.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator

from .._base.arrays import Floats
from .._circuits.measured import MeasuredCircuit
from .._circuits.rebuild import KEPT
from .settings import changed_only, fingerprint, first_fingerprint, stable, with_defaults

_WIDEST_DENSITY_MATRIX = 13


def adapt(estimator: Any, measured: MeasuredCircuit) -> Estimator:
    packages = {base.__module__.partition(".")[0] for base in type(estimator).__mro__}
    if isinstance(estimator, StatevectorEstimator):
        return _Statevector(estimator)
    if isinstance(estimator, BackendEstimatorV2):
        return _Backend(estimator)
    if "qiskit_aer" in packages:
        return _Aer(estimator, measured)
    return _Runtime(estimator) if "qiskit_ibm_runtime" in packages else Estimator(estimator)


def _is_simulated(backend: Any) -> bool:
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
        return f"{self._name()} {fingerprint(self._effective_options())}"

    def _name(self) -> str:
        return type(self._estimator).__qualname__

    def earlier_settings(self) -> list[str]:
        name = type(self._estimator).__qualname__
        return [f"{name} {first_fingerprint(options)}" for options in self._earlier_options()]

    def _effective_options(self) -> Any:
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

    def errors(self, reported: Floats, precision: float | None) -> Floats | None:
        if reported.any() or self.takes_shots:
            return reported
        return np.full_like(reported, precision) if precision else None

    def shots(self, precision: float | None) -> int:
        return math.ceil((precision or self.default_precision) ** -2)

    def circuits_per_point(self, measured: MeasuredCircuit) -> int:
        return measured.num_bases

    def overhead(self, precision: float | None) -> int:
        """Executions in each job beyond those of its points."""
        return 0


class _Statevector(Estimator):
    is_simulator = is_local = True
    is_random = False

    def __init__(self, estimator: StatevectorEstimator) -> None:
        super().__init__(estimator)
        self.default_precision = estimator.default_precision
        seed = estimator.seed
        self.seed = int(seed.integers(2**63)) if isinstance(seed, np.random.Generator) else seed


class _Backend(Estimator):
    takes_shots = bounds_sums = True

    def __init__(self, estimator: BackendEstimatorV2) -> None:
        super().__init__(estimator)
        self.default_precision = estimator.options.default_precision
        self.is_local = _is_simulated(self.device)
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


class _Runtime(Estimator):
    takes_shots = has_job_limit = True

    def __init__(self, estimator: Any) -> None:
        super().__init__(estimator)
        options = estimator.options
        # Older releases mark a missing option with a value that is false but not None.
        self.default_precision = options.default_precision or 1 / 64
        seed = options.simulator.seed_simulator
        self.seed = seed if isinstance(seed, int) else None

    def _name(self) -> str:
        """The class that users import as EstimatorV2 has this name in newer releases."""
        name = super()._name()
        return "Estimator" if name == "EstimatorV2" else name

    def _defaults(self) -> Any:
        return stable(type(self._estimator.options)())

    def _effective_options(self) -> Any:
        options, *others = self._options()
        return [changed_only(stable(options), self._defaults()), *others]

    def _earlier_options(self) -> list[Any]:
        options, *others = self._options()
        return [[options, *others], [with_defaults(stable(options), self._defaults()), *others]]

    def find_job(self, name: str) -> Any:
        service = getattr(self._estimator, "_service", None)
        if hasattr(self._estimator, "job") or not hasattr(service, "job"):
            return super().find_job(name)
        return service.job(name)  # type: ignore[union-attr]

    def seeded(self, seed: int | None) -> Any:
        if seed is None or not _is_simulated(self.device):
            return self._estimator
        options = copy.deepcopy(self._estimator.options)
        options.simulator.seed_simulator = seed
        clone = copy.copy(self._estimator)
        setattr(clone, "options" if "options" in vars(clone) else "_options", options)
        return clone

    def shots(self, precision: float | None) -> int:
        options = self._estimator.options
        shots = math.prod(self._twirled(precision))
        if options.resilience.pec_mitigation:
            shots *= math.ceil(options.resilience.pec.max_overhead or 100)
        if options.resilience.zne_mitigation or options.resilience_level == 2:
            factors = options.resilience.zne.noise_factors
            shots *= len(factors) if isinstance(factors, list | tuple) else 5
        return shots

    def _twirled(self, precision: float | None) -> tuple[int, int]:
        """Twirling rounds the shots up to randomizations times shots for each."""
        options = self._estimator.options
        shots = (
            super().shots(precision) if precision else options.default_shots or super().shots(None)
        )
        count, each = options.twirling.num_randomizations, options.twirling.shots_per_randomization
        if not isinstance(each, int):
            each = (
                math.ceil(shots / count)
                if isinstance(count, int)
                else max(64, math.ceil(shots / 32))
            )
        if not isinstance(count, int) or count * each < shots:
            count = math.ceil(shots / each)
        return count, each

    def overhead(self, precision: float | None) -> int:
        """Readout mitigation adds one circuit, which may have more randomizations."""
        count, each = self._twirled(precision)
        learning = self._estimator.options.resilience.measure_noise_learning.num_randomizations
        return each * (learning if isinstance(learning, int) else max(count, 32))


class _Aer(Estimator):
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

    def _options(self) -> Any:
        """Those that were set and can change a value, so that a newer Aer still resumes."""
        defaults = type(self._estimator._backend)._default_options()
        changed = {k: v for k, v in self._given.items() if stable(v) != stable(defaults.get(k))}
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

    def errors(self, reported: Floats, precision: float | None) -> Floats | None:
        return np.full_like(reported, np.nan) if self.is_random else None
