"""The native oracles against Stim and Aer, and the choice between oracles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import library
from qiskit.quantum_info import random_unitary
from qiskit_aer.primitives import EstimatorV2

import qsurrogate as qs
import workloads
from qsurrogate._oracles.aer import AerOracle
from truth import assert_close, random_line, random_observable, stabilizer, statevector


@settings(max_examples=25)
@given(seed=st.integers(0, 10_000), width=st.sampled_from([2, 5, 70, 140]))
def test_clifford_equals_stim(seed, width):
    rng = np.random.default_rng(seed)
    m = max(8, width // 2)
    circuit, observable = random_line(seed, width, m)
    for _ in range(width // 10):
        circuit.cx(*rng.permutation(width)[:2].tolist())
    center = np.pi / 2 * rng.integers(-2, 3, m)
    options = {"order": 2 + (width < 10), "center": center, "envelope": "flat"}
    s = qs.fit(circuit, observable, oracle="clifford", **options)
    points = rng.permutation(qs.plan(circuit, observable, **options).points())[:20]
    assert_close(s(points), stabilizer(circuit, observable)(points))


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10_000),
    width=st.sampled_from([2, 3, 6, 12]),
    options=st.sampled_from([{"order": 3}, {"method": "taylor", "order": 3}, {"prune": False}]),
)
def test_statevector_equals_aer(seed, width, options):
    rng = np.random.default_rng(seed)
    circuit, observable = random_line(
        seed, width, 4, fixed=("h", "t", "sx", "cx", "cz", "ch", "iswap")
    )
    shared = circuit.parameters[0]
    circuit.unitary(random_unitary(4, seed=seed), [width - 1, 0])
    circuit.cry(2 * shared, 0, width - 1)
    observables = [observable, random_observable(rng, width, 20)]
    center, theta = rng.normal(size=4), rng.normal(size=(5, 4))
    native, aer = (
        qs.fit(circuit, observables, oracle=oracle, center=center, envelope="flat", **options)
        for oracle in ("statevector", "aer")
    )
    assert_close(native(theta), aer(theta))


@pytest.mark.usefixtures("instruction_set")
def test_statevector_equals_aer_beyond_the_cache_block(rng):
    circuit = library.efficient_su2(16, reps=1, entanglement="circular")
    bound = {own: rng.normal() for own in circuit.parameters if own.index % 21}
    circuit, observable = circuit.assign_parameters(bound), random_observable(rng, 16, 30, weight=2)
    native, aer = (
        qs.fit(circuit, observable, oracle=own, prune=False) for own in ("statevector", "aer")
    )
    theta = rng.normal(size=(5, 4))
    assert_close(native(theta), aer(theta))


@pytest.mark.usefixtures("instruction_set")
def test_statevector_is_right_on_supports_of_every_size(rng):
    """At full order the surrogate is f. Supports of up to five use overlaps, and six do not."""
    circuit, observable = random_line(3, 6, 6, fixed=("h", "t", "cx", "ch"))
    observables, theta = [observable, random_observable(rng, 6, 20)], rng.normal(size=(5, 6))
    s = qs.fit(
        circuit, observables, oracle="statevector", order=6, center=rng.normal(size=6), prune=False
    )
    assert s.num_queries == 3**6
    assert_close(s(theta).T, [statevector(circuit, own)(theta) for own in observables])


def test_auto_does_not_need_aer_for_small_circuits(monkeypatch):
    monkeypatch.delattr(AerOracle, "__init__")
    assert_close(qs.fit(*workloads.paper(), order=0)(np.zeros(16)), 1.0)


def test_when_no_oracle_applies_the_options_are_named():
    problem, center = workloads.chain(60), np.zeros(600)
    center[3] = 0.3
    everywhere = problem[0], {"Z" * 60: 1, "I" * 59 + "Z": 1}
    with pytest.raises(ValueError, match=r"Z0 Z1 .* 60 qubits.*'ry' on qubits \[3\].*mps"):
        qs.fit(*everywhere, center=center, order=1)
    for oracle in ("aer", "statevector"):
        with pytest.raises(ValueError, match=r"60 qubits,? does not fit"):
            qs.fit(*everywhere, oracle=oracle, order=1)
    with pytest.raises(ValueError, match=r"'t' on qubits \[1\] is not Clifford"):
        qs.fit(*workloads.paper(), oracle="clifford")
    with pytest.raises(ValueError, match="other than multiples of π/2"):
        qs.fit(*workloads.qaoa(), oracle="clifford", axes="parameters")
    assert qs.plan(*problem, center=center, order=1).num_queries == 1201
    wide = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
    wanted = -57 - 2 * np.cos(0.3)
    assert_close(qs.fit(*problem, center=center, order=0, oracle=wide)(center), wanted)
