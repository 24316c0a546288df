"""Picks the oracle for a circuit, or says why there is none."""

from __future__ import annotations

from .._arrays import Floats
from .._checks import free_memory
from .._circuits.measured import MeasuredCircuit
from .base import Noisy, NoOracleError, Oracle, OracleOptions
from .native import CliffordOracle, NotCliffordError, StatevectorOracle

_WIDEST_NATIVE = 24
"""Up to here the native statevector oracle was measured to beat Aer; see docs/benchmarks.md."""


def _fits(size: int) -> bool:
    return size < 1 << 26 or size <= free_memory()


def _aer_fits(measured: MeasuredCircuit) -> bool:
    return _fits(16 << len(measured.qubits))


def _clifford(measured: MeasuredCircuit, centers: Floats) -> CliffordOracle:
    oracle = CliffordOracle(measured)
    for center in centers[::-1]:
        oracle.prepare(center)
    return oracle


def needs_clifford(measured: MeasuredCircuit, centers: Floats, options: OracleOptions) -> bool:
    """Whether the grid must keep to Clifford points for the oracle to run it."""
    if options.oracle != "auto" or len(measured.qubits) <= _WIDEST_NATIVE:
        return bool(options.oracle == "clifford")
    try:
        _clifford(measured, centers)
    except NotCliffordError:
        return False
    return True


def choose(
    measured: MeasuredCircuit, options: OracleOptions, centers: Floats, on_grid: bool
) -> Oracle:
    """``centers`` are angles. ``on_grid`` says that all shifts will be multiples of π/2."""
    if not isinstance(options.oracle, str):
        from .estimator import estimator_oracle

        return estimator_oracle(measured, options)
    exact = _exact(measured, options.oracle, centers, on_grid)
    return Noisy(exact, options.precision, options.seed) if options.precision else exact


def _exact(measured: MeasuredCircuit, name: str, centers: Floats, on_grid: bool) -> Oracle:
    reason = "the points move some angle by other than multiples of π/2"
    if on_grid and name in ("auto", "clifford"):
        try:
            return _clifford(measured, centers)
        except NotCliffordError as error:
            reason = str(error)
    if name == "clifford":
        raise NoOracleError(
            f'oracle="clifford" does not apply: {reason}; use a centre on the π/2 grid with '
            'axes="gates", or another oracle'
        )
    width = len(measured.qubits)
    native = name == "statevector" or (name == "auto" and width <= _WIDEST_NATIVE)
    if native and _fits(StatevectorOracle.least_memory(measured)):
        return StatevectorOracle(measured)
    if name != "statevector" and _aer_fits(measured):
        from .aer import AerOracle

        return AerOracle(measured)
    also = f', and oracle="clifford" does not apply ({reason})' if name == "auto" else ""
    raise NoOracleError(
        f"oracle={name!r} cannot simulate this circuit: a statevector of {width} qubits does not "
        f'fit in memory{also}. Use oracle="clifford" with Clifford gates and a centre on the π/2 '
        'grid; or pass an EstimatorV2, such as Aer\'s with the method "matrix_product_state" or '
        "a device's; or take the points of plan() elsewhere"
    )
