"""Grids of a rising budget, in which narrow axes count for more. Each holds the one before."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from .._base.arrays import Floats, Ints, as_csr, digest
from .._base.options import Options
from .._builders.box import NEVER, Box
from .._model.envelope import may_be_flat
from .._model.model import Model
from .._model.noise import standard_errors
from .._model.spec import Spec
from .._oracles.base import Samples
from .._planning.choose import split_fit
from .._planning.fitting import Fitting, OverBudgetError
from .._problems.base import Problem
from .._sampling.sampler import Sampler
from .judges import ByOrders, ByQueries, Judge, diverges

_GROWTH = 1.5
_MANY_QUERIES = 1_000_000
_FIRST_CHECKS = 64


def _first_fitting(problem: Problem, options: Options, centers: Floats) -> Fitting:
    """One of order 0, on the axes that suit order 2. It is split where that saves queries."""
    unlimited = dataclasses.replace(options, max_queries=None)
    probe = split_fit(problem, unlimited, centers) if options.split else None
    spec = problem.spec(unlimited, centers)
    if options.split is None:
        with contextlib.suppress(ValueError):
            split = split_fit(problem, unlimited, centers)
            enough = 2 * len(split.queries)
            probe = split if (spec.design().count(enough) or enough) >= enough else None
    if probe is not None:
        problem, spec = probe.problem, probe.spec
    kind = Fitting if probe is None else type(probe)
    return kind(problem, options, centers, dataclasses.replace(spec, order=0))


def _specs(spec: Spec, costs: Ints, allows_costs: bool) -> Iterator[tuple[Spec, bool]]:
    """Ever larger grids, each with whether it has every support that moves in the box."""
    moving = spec.axes.widths > 0
    is_even = not allows_costs or len(set(costs[moving].tolist())) <= 1
    costs = np.where(moving, 1 if is_even else costs, NEVER)
    paid = np.where(costs < NEVER, costs, 0)
    most = int(
        paid.sum() if spec.cones is None else (as_csr(spec.cones, len(paid)) @ paid).max(initial=0)
    )
    count = 0
    for budget in range(most + 1):
        larger = dataclasses.replace(spec, order=budget // int(costs[moving].max(initial=1)))
        if not is_even:
            larger = dataclasses.replace(larger, costs=costs, budget=budget)
            enough = int(_GROWTH * count)
            if budget < most and larger.design().count(enough) is not None:
                continue
            count = larger.design().count(1 << 24) or 1 << 24
        yield larger, budget == most


def refine_samples(
    problem: Problem, options: Options, centers: Floats, box: Box
) -> tuple[Judge, str | None]:
    """The judge with its best surrogate, and why that falls short."""
    assert options.tolerance is not None
    fitting = _first_fitting(problem, options, centers)
    problem, first, checker = fitting.problem, fitting.spec, fitting.oracle_anywhere()

    def ask(points: Floats) -> Samples:
        assert checker is not None
        values, errors = sampler.anywhere(checker, box.center, points, digest(points))
        if first.owners is None:
            return Samples(values, errors)
        owned = first.owners[:, None] == np.unique(first.owners)
        return Samples(values @ owned, None if errors is None else np.sqrt(errors**2 @ owned))

    judge: ByQueries | ByOrders = (
        ByOrders(box, options.tolerance)
        if checker is None
        else ByQueries(box, options.tolerance, ask)
    )
    with fitting.sampler() as sampler:
        cause = _climb(fitting, sampler, judge, box)
        return judge, None if cause is None or judge.settles() else cause


def _climb(fitting: Fitting, sampler: Sampler, judge: ByQueries | ByOrders, box: Box) -> str | None:
    problem, options, first = fitting.problem, fitting.options, fitting.spec
    budget = np.inf if options.max_queries is None else options.max_queries
    allows_costs = first.colors is None and may_be_flat(options.envelope)
    known: tuple[Ints, Samples] | None = None
    for spec, is_complete in _specs(first, box.costs(first)[0], allows_costs):
        checks = (
            max(judge.spent, min(_FIRST_CHECKS, budget // 2)) if isinstance(judge, ByQueries) else 0
        )
        settings = dataclasses.replace(
            options,
            max_queries=None if options.max_queries is None else int(budget - checks),
            envelope=options.envelope if spec.costs is None else "flat",
        )
        try:
            last, fitting = fitting, type(fitting)(problem, settings, first.centers, spec)
        except OverBudgetError:
            return f"the next order would exceed max_queries={budget:,}"
        except MemoryError:
            return "the next order would not fit in memory"
        if len(fitting.queries) > _MANY_QUERIES and diverges(judge.errors) and not is_complete:
            return "the orders do not converge in this box"
        if known is not None:
            known = fitting.queries.locate(0, last.queries.shifts(known[0])), known[1]
        samples = fitting.sample(sampler, known)
        model, known = fitting.finish(samples), (np.arange(len(samples.values)), samples)
        if isinstance(judge, ByQueries):
            judge.most = budget - len(fitting.queries)
        elif is_complete and model.errors is None and judge.accepts_complete(model):
            return None
        noise = _noise(model, box)
        if judge.accepts(model) and (isinstance(judge, ByQueries) or noise <= judge.tolerance / 2):
            return None
        if noise > judge.tolerance and (
            isinstance(judge, ByOrders) or judge.errors[-1] < 2 * noise
        ):
            return f"shot noise alone gives {noise:.2g}"
    if model.errors is not None:
        return "shot noise, in the fit and in its checks, is too large"
    return "even the full grid misses it: check frequencies=, and the rounding errors of f"


def _noise(model: Model, box: Box) -> float:
    if model.errors is None or np.isnan(model.errors).any():
        return 0.0
    return float(np.sqrt(np.mean(standard_errors(model, box.points(0, 8)[0]) ** 2, axis=0)).max())
