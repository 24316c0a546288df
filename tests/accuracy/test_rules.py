"""Each term of each rule for an error decides one case, which is worked out from its formula."""

import numpy as np
import pytest

from qsurrogate._accuracy import truncation

TERMS = np.array([[0.0], [1.0], [1.0]])
"""No constant, and one term of weight 1."""


def halving(last, runs):
    return last * 2.0 ** np.arange(runs)[::-1, None]


def drifting(change, runs, value=1.0):
    return value - change * np.arange(runs)[::-1, None]


def of_paths(
    d=1e-4, total=1e-4, undamped=1e-4, change=1e-5, added=1.0, runs=5, value=1.0, steps=()
):
    d = halving(d, runs) if np.isscalar(d) else np.array(d)[:, None]
    sums = halving(total, runs), d**2, halving(undamped, runs) ** 2, np.full((runs, 1), added)
    dropped = [truncation.Dropped(*own) for own in zip(*sums, strict=True)]
    values = drifting(change, runs, value)[:, None]
    return truncation.of_cut_paths(
        values, np.ones(1), dropped, TERMS, steps or [1] * (runs - 1)
    ).item()


@pytest.mark.parametrize(
    ("case", "wanted"),
    [
        ({}, 3e-4),
        ({"total": 0.1, "change": 1e-4, "added": 1e-3}, 0.02),
        ({"total": 0.1, "change": 1e-4, "added": 1e-5}, 0.2),
        ({"total": 0.1, "runs": 3}, 0.1),
        ({"total": 0.1, "runs": 4}, 3e-4),
        ({"total": 0.1, "change": 1e-9}, 0.1),
        ({"undamped": 0.1, "change": 0.02}, 0.03),
        ({"undamped": 0.01, "change": 0.1, "steps": [1, 1, 1, 2]}, 0.02),
        ({"undamped": 0.01, "change": 0.1}, 0.1),
        ({"undamped": 0.1, "runs": 3}, 0.05),
        ({"total": 0.1, "change": 1e-4, "added": 1e-3, "runs": 3, "steps": [2, 2]}, 0.01),
        ({"total": 0.1, "runs": 3, "steps": [2, 1]}, 3e-4),
        ({"total": 0.1, "runs": 3, "steps": [3, 2]}, 0.1),
        ({"d": [1e-3, 1e-3, 1e-3, 1e-3, 1e-9], "steps": [1, 1, 1, 2]}, 3e-4),
        ({"d": [1e-3, 1e-3, 1e-3, 1e-3, 1e-9]}, 3e-3 / 10**0.5),
        ({"undamped": 0.9, "value": 8e-4}, 0.9),
        ({"undamped": 0.6, "value": 8e-4}, 3e-4),
        ({"undamped": 0.9}, 3e-4),
    ],
)
def test_cut_paths(case, wanted):
    assert of_paths(**case) == pytest.approx(wanted)


@pytest.mark.parametrize(("runs", "wanted"), [(5, 0.02), (6, 2e-3)])
def test_a_large_change_counts_for_four_cuts(runs, wanted):
    changes = np.array([1e-4] + [1e-5] * (runs - 2))
    values = 1 + np.append(0, changes.cumsum())[:, None, None]
    sums = halving(0.1, runs), *[halving(1e-4, runs) ** 2] * 2, np.full((runs, 1), 1e-3)
    dropped = [truncation.Dropped(*own) for own in zip(*sums, strict=True)]
    assert truncation.of_cut_paths(
        values, np.ones(1), dropped, TERMS, [1] * (runs - 1)
    ) == pytest.approx([wanted])


def of_fluctuations(d=1e-4, total=1e-4, change=1e-5, added=1.0, runs=5, value=1.0):
    sums = halving(total, runs), halving(d, runs), np.full((runs, 1), added)
    return truncation.of_fluctuations(drifting(change, runs, value), *sums, TERMS).item()


@pytest.mark.parametrize(
    ("case", "wanted"),
    [
        ({}, 2e-4),
        ({"change": 1e-3}, 1.5e-3),
        ({"total": 0.01, "added": 1e-4}, 2e-3),
        ({"total": 0.01, "added": 1e-6}, 0.01),
        ({"runs": 3}, 2),
        ({"runs": 4}, 2e-4),
        ({"change": 0, "runs": 7}, 2),
        ({"change": 0, "runs": 8}, 3e-4),
        ({"d": 0.02, "change": 1e-3, "value": 0.1}, 2),
        ({"d": 0.02, "change": 1e-3, "value": 0.13}, 0.04),
    ],
)
def test_fluctuations(case, wanted):
    assert of_fluctuations(**case) == pytest.approx(wanted)


LOSSES = [0.08, 0.04, 0.02, 0.01]
QUADRATIC = [5 * loss**2 for loss in LOSSES]


@pytest.mark.parametrize(
    ("values", "losses", "is_unitary", "wanted"),
    [
        (LOSSES, LOSSES, False, 3 * 0.5 * 0.01),
        (LOSSES, LOSSES, True, 3 * 0.5 * 0.01),
        (QUADRATIC, LOSSES, False, 3 * 0.3 * 0.01),
        (QUADRATIC, LOSSES, True, 3 * 5 * 0.01**2),
        ([1, 1, 1, 1], LOSSES, False, 2 * 0.5 * 0.01**2),
        ([1, 1], LOSSES[2:], False, 2),
        ([1, 1, 1], LOSSES[1:], False, 0.5 * 0.01),
        ([1, 1, 1], [0.02, 0.01, 0.009], False, 2),
        ([1, 1, 1, 1], [0.4, 0.2, 0.1, 1e-9], False, 2 * 0.5 * 0.1**2 / 10),
        ([1], [0], False, 0),
    ],
)
def test_truncated_states(values, losses, is_unitary, wanted):
    values, losses = np.array([values, losses], float)[..., None]
    terms = np.array([[0.5], [1.0]])
    found = truncation.of_truncated_state(values, losses, terms, is_unitary=is_unitary)
    assert found.item() == pytest.approx(wanted)


def test_errors_that_are_carried_over():
    assert truncation.of_turned_state(np.array([0.01, 5]), 3) == pytest.approx([0.06, 6])
    assert truncation.of_coarser_run(0.01, 0.1) == pytest.approx(0.21)
    finest, coarser = np.array([[[1.0, 0], [1, 0]], [[6, 1], [9, 1]]])
    assert truncation.of_larger_losses(0.01, finest, coarser) == pytest.approx([0.02, 0])
    own = np.array([[0.5, 1, 10], [0.2, 1.5, 1]])
    assert truncation.of_other_points(0.01, np.ones((2, 1)), own) == pytest.approx(
        [0.005, 0.015, 0.5]
    )
