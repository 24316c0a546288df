"""The rules for errors that rest on samples, on cases whose answer has a closed form."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit

import qsurrogate as qs
import workloads
from qsurrogate._accuracy import frequencies, thinning
from qsurrogate._accuracy.at_point import error_at
from qsurrogate._accuracy.box import Box
from qsurrogate._accuracy.leave_one_out import best_leading, beyond_noise
from qsurrogate._accuracy.queries import ByQueries
from qsurrogate._accuracy.slopes import doubt_of_slopes
from qsurrogate._grid import legendre
from qsurrogate._model.model import Estimate
from qsurrogate._oracles.base import Samples


def judged(miss, axes=2, affordable=1000, noise=0.0, bias=0.0, missed=slice(None), further=None):
    """The queries, the error and the doubt of the model 0, for the tolerance 1."""

    def check(points):
        values, ones = np.zeros((len(points), 1)), np.ones((len(points), 1))
        values[missed] = miss
        return Samples(values, noise * ones, bias * ones)

    model = SimpleNamespace(
        spec=SimpleNamespace(num_axes=axes, names=range(axes), num_outputs=1),
        evaluate=lambda points: np.zeros((len(points), 1)),
        label="zero",
        num_terms=0,
        is_exact=False,
    )
    judge = ByQueries(Box(np.zeros(axes), np.zeros(axes)), 1.0, check)
    found = judge.judge(model, affordable)
    found = found if further is None else judge.settle(found, further)
    return len(judge.points), found.errors.item(), found.doubt


@pytest.mark.parametrize(
    ("case", "wanted"),
    [
        ({"miss": 0.4}, (64, 0.4, 0.8)),
        ({"miss": 0.6}, (256, 0.6, 0.69)),
        ({"miss": 1.5}, (64, 1.5, 3)),
        ({"miss": 0.2, "axes": 301}, (16, 0.2, 0.8)),
        ({"miss": 0.01, "affordable": 63}, (63, 0.01, 0.3)),
        ({"miss": 0.01, "affordable": 1}, (1, 0.01, np.inf)),
        ({"miss": 0.9, "further": 1000}, (1024, 0.9, 0.9)),
        ({"miss": 0.9, "affordable": 64, "further": 100}, (164, 0.9, np.inf)),
        ({"miss": 0.3, "bias": 0.1}, (64, 0.4, 0.8)),
        ({"miss": 0.25, "noise": 0.15}, (64, 0.2, 2 * (0.04 + 0.0225 / 8**0.5) ** 0.5)),
        ({"miss": 0.2, "noise": 9.0}, (64, 0.02**0.5, 2 * (0.02 + 0.02 / 8**0.5) ** 0.5)),
        ({"miss": 0.08, "missed": 0}, (64, 0.01, 2 * 16 * 0.01)),
    ],
)
def test_fresh_queries(case, wanted):
    assert judged(**case) == pytest.approx(wanted)


def least_squares(degrees, units, values, rows=slice(None)):
    roots = legendre.weights(units)[rows, None] ** 0.5
    return np.linalg.lstsq(roots * legendre.basis(degrees, units[rows]), roots * values[rows])[0]


def test_the_error_of_a_polynomial_is_that_of_fits_without_each_point():
    degrees, units = np.arange(9)[:, None], legendre.points(1, 14)
    values = abs(units - 0.2)

    def error(count):
        own, rows = degrees[:count], np.arange(len(units))
        fits = (least_squares(own, units, values, rows != row) for row in rows)
        guesses = [legendre.basis(own, units)[row] @ fit for row, fit in enumerate(fits)]
        return (legendre.weights(units) @ (guesses - values) ** 2).item() ** 0.5

    errors = [error(count) for count in range(1, 10)]
    solution = best_leading(degrees, units, Samples(values, None), False)
    assert len(solution.degrees) == 1 + np.argmin(errors) < 9
    assert solution.errors == pytest.approx([min(errors)])


@pytest.mark.parametrize("seed", range(12))
def test_the_error_of_a_noisy_polynomial_has_its_noise_and_the_terms_that_it_hides(seed):
    """The terms are orthonormalized in their order, and each is a sum of the noisy values."""
    degrees, units = np.arange(12)[:, None], legendre.points(1, 64)
    values = units + np.random.default_rng(seed).normal(0, 0.1, (64, 1))
    solution = best_leading(degrees, units, Samples(values, np.full((64, 1), 0.1)), False)
    weights, basis, kept = legendre.weights(units), legendre.basis(degrees, units), solution.degrees
    gains = np.linalg.solve(np.linalg.cholesky(basis.T * weights @ basis), basis.T * weights)
    known, others = np.split(0.01 * (gains**2).sum(axis=1), [len(kept)])
    hidden = max(0, np.sum((gains @ values)[len(kept) :] ** 2) - others.sum())
    assert solution.noise**2 == pytest.approx([known.sum()])
    assert solution.errors**2 >= 0.999 * (known.sum() + hidden + np.sqrt(2 * others @ others))


def test_noise_explains_its_variance_and_one_standard_error_of_that():
    ones = np.ones((8, 1))
    assert beyond_noise(3 * ones, np.full(8, 1 / 8), 2 * ones) == pytest.approx([3**0.5])


def plane(error, order=1, radius=1.0):
    """The sum of 12 parameters has the RMS 2 in the unit box, and the slope √12."""
    options = {"method": "polynomial", "order": order, "radius": radius}
    model = qs.fit(lambda x: x.sum(axis=1), num_parameters=12, **options)._model
    return dataclasses.replace(model, estimate=Estimate(np.array([error]), "fresh queries"))


@pytest.mark.parametrize(
    ("error", "order", "place", "ratio"),
    [(1, 1, 1, 6), (0.1, 1, 1, 12), (1, 1, 0, 2), (1, 0, 1, 97**0.5), (1, 0, 0, 4)],
)
def test_the_error_at_a_point(error, order, place, ratio):
    found = error_at(plane(error, order), np.full(12, place))
    assert found == pytest.approx(1.5 * ratio * error, rel=0.15)


@pytest.mark.parametrize("radius", [1.0, 0.01])
def test_slopes_are_refused_once_the_error_can_hide_half_of_them(radius):
    assert doubt_of_slopes(plane(0.95 * radius, radius=radius)) is None
    assert "says nothing about slopes" in doubt_of_slopes(plane(1.05 * radius, radius=radius))


def test_the_narrowest_radius_decides_about_slopes():
    assert "radius of 0.01" in doubt_of_slopes(plane(0.02, radius=[1.0] * 11 + [0.01]))


def test_the_error_at_a_point_is_three_standard_errors_or_more():
    options = {"method": "polynomial", "order": 1, "radius": 1, "precision": 0.1}
    s, corner = qs.fit(lambda x: x.sum(axis=1), num_parameters=2, **options), np.ones(2)
    model = dataclasses.replace(s._model, estimate=Estimate(np.array([1e-3]), "fresh queries"))
    assert error_at(model, corner) == pytest.approx(3 * s.std(corner))


@pytest.mark.parametrize("trials", [1, 2, 8])
@pytest.mark.parametrize("room", [3e-2, 3e-3, 3e-4])
def test_thinning_states_its_distance_and_stays_within_its_room(monkeypatch, rng, room, trials):
    monkeypatch.setattr(thinning, "_MOST_TRIALS", trials)
    problem = workloads.chain(8)
    box = Box(rng.uniform(-0.5, 0.5, problem[0].num_parameters), np.full(80, 0.1))
    whole = qs.fit(*problem, center=box.center, radius=0.1, cutoff=1e-5)._model
    whole = dataclasses.replace(whole, exact=[True])
    probes = box.probes(whole.spec, np.zeros(80, bool), 0)
    thin, (stated,) = thinning.thinned(whole, box, probes, np.array([room]))
    theta = box.center + rng.uniform(-0.1, 0.1, (400, 80))
    distance = np.sqrt(np.mean((thin.evaluate(theta) - whole.evaluate(theta)) ** 2))
    assert distance == pytest.approx(stated, rel=0.25, abs=1e-12)
    assert stated <= room / 1.4
    assert thin.is_exact == (distance < 1e-12)
    assert trials < 8 or stated > room / 10


def test_thinning_distrusts_a_distance_that_few_points_make_up(monkeypatch):
    circuit, t = QuantumCircuit(12), Parameter("t")
    circuit.rx(t, range(12))
    whole = qs.fit(circuit, "Y" * 12, method="paths", order=12)._model
    box = Box(np.zeros(1), np.ones(1))
    # Of eight points, those nearest to the ends make up nearly all of the mean of sin²⁴ t.
    monkeypatch.setattr(thinning, "_MOST_POINTS", 0)
    monkeypatch.setattr(thinning, "fewest_checks", lambda _: 4)
    points, weights = box.sample(8)
    size = np.sqrt(np.cov(np.sin(points[:, 0]) ** 12, aweights=weights, ddof=0))
    probes = np.full((8, 12), 1e-2)
    assert thinning.thinned(whole, box, probes, np.array([1.5 * size]))[0] is whole
    assert thinning.thinned(whole, box, probes, np.array([25 * size]))[0].num_terms == 0


LINE, AXES = np.array([1, -1, 2, -2, 0, 0]), np.array([0, 0, 0, 0, 0, 1])


@pytest.mark.parametrize(
    ("residuals", "noise", "wanted"),
    [
        (5e-6 * LINE, 0, True),
        (5e-6 * LINE**2, 0, True),
        (5e-6 * AXES, 0, True),
        (1e-6 * (LINE + LINE**2 + AXES), 0, False),
        (1e-3 * (LINE**3 + LINE**4 + LINE**5 + LINE**6), 0, False),
        (0.13 * AXES, 0.01, True),
        (0.11 * AXES, 0.01, False),
    ],
)
def test_other_frequencies(residuals, noise, wanted):
    model = qs.fit(lambda x: np.cos(x).prod(axis=1), num_parameters=2)._model
    values = np.cos(frequencies.points(np.zeros(2))).prod(axis=1) + residuals
    samples = Samples(values[:, None], None)
    assert frequencies.are_refuted(model, samples, np.ones(1), np.full(1, noise)) is wanted
