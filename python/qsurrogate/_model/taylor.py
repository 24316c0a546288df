"""The derivatives that a Taylor surrogate holds, and the bound on its error."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._angles import expression
from .._angles.map import AngleMap, evaluate
from .._base import checks
from .._base.arrays import Floats, Ints, Lists
from .spec import GridSpec


def multi_index(alpha: Any, spec: GridSpec) -> Ints:
    if isinstance(alpha, Mapping):
        given = checks.by_name(alpha, spec.names, "alpha")
        alpha = [given.get(column, 0) for column in range(len(spec.names))]
    array = checks.finite_array(alpha, "alpha")
    if array.shape == (1, len(spec.names)):
        array = array[0]
    array = checks.one_point(array, spec.names, "alpha")
    if (array < 0).any() or (array % 1).any():
        raise ValueError("alpha must hold whole numbers that are not negative")
    if array.sum() > spec.order:
        raise ValueError(
            f"alpha asks for a derivative of order {array.sum():.0f}, but the surrogate has order "
            f"{spec.order}; fit again with a higher order"
        )
    return array.astype(np.int64)


def derivative(spec: GridSpec, words: Lists, coefficients: Floats, alpha: Ints) -> float:
    """D^α at the centre, from terms whose letter order·j + p − 1 stands for tⱼᵖ/p!."""
    columns = np.flatnonzero(alpha)
    if spec.angles is not None and len(columns):
        return _through_angles(spec, spec.angles, words, coefficients, alpha)
    starts, letters = words
    found = np.flatnonzero(np.diff(starts) == len(columns))
    for position, letter in enumerate(columns * spec.order + alpha[columns] - 1):
        found = found[letters[starts[found] + position] == letter]
    return float(coefficients[found].sum())


def _through_angles(
    spec: GridSpec, angles: AngleMap, words: Lists, coefficients: Floats, alpha: Ints
) -> float:
    """Substitutes each angle's power series in the parameters, cut off at α, into the terms."""
    columns = np.flatnonzero(alpha)
    box = tuple(int(power) + 1 for power in alpha[columns])
    series = np.zeros((*box, len(angles)))
    for unit, column in zip(np.eye(len(box), dtype=int), columns, strict=True):
        series[tuple(unit)] = angles.linear[:, [column]].toarray().ravel()
    for row, tree in angles.curved.items():
        for powers in list(np.ndindex(box))[1:]:
            partial = tree
            for column in np.repeat(columns, powers):
                partial = expression.derivative(partial, int(column))
            value = evaluate(partial, spec.centers[0], "center")
            series[(*powers, row)] = value / math.prod(map(math.factorial, powers))
    by_power = [series]
    for power in range(2, spec.order + 1):
        by_power.append(_multiply(by_power[-1], series) / power)
    by_letter = np.stack(by_power, axis=-1).reshape(*box, -1)
    starts, letters = words
    total, lengths = 0.0, np.diff(starts)
    for length in range(1, int(alpha.sum()) + 1):
        matching = np.flatnonzero(lengths == length)
        for terms in np.array_split(matching, 1 + len(matching) * math.prod(box) // (1 << 22)):
            product = by_letter[..., letters[starts[terms]]]
            for position in range(1, length):
                product = _multiply(product, by_letter[..., letters[starts[terms] + position]])
            total += product[tuple(alpha[columns])] @ coefficients[terms]
    return float(total * math.prod(map(math.factorial, alpha[columns])))


def _multiply(a: Floats, b: Floats) -> Floats:
    """The product of truncated power series, whose powers run along all axes but the last."""
    product, box = np.zeros_like(a), a.shape[:-1]
    for powers in np.ndindex(box):
        rest = tuple(slice(size - power) for size, power in zip(box, powers, strict=True))
        product[tuple(slice(power, None) for power in powers)] += a[powers] * b[rest]
    return product


def relative_bound(spec: GridSpec, theta: Floats, form: str) -> Floats:
    """The error bound for a function with |f| ≤ 1, at each row of ``theta``."""
    from scipy.special import gammainc, gammaln, xlogy

    order = spec.order
    # Bernstein's inequality: each derivative gains at most the axis's highest frequency.
    distance = abs(spec.to_axes(theta) - spec.axis_centers[0]) @ spec.axes.highest
    with np.errstate(over="ignore"):
        if form == "series":
            # exp(x) − Σ xᵏ/k!, without the cancellation.
            return np.exp(distance) * gammainc(order + 1, distance)
        first_term = np.exp(xlogy(order + 1, distance) - gammaln(order + 2))
    return np.where(distance <= 1 + order / 2, 2 * first_term, np.inf)
