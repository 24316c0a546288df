"""What a plan would cost on a device."""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np

from .choose import split_fit
from .fitting import Fitting

_WORTH_SPLITTING = 3


def bill(fitting: Fitting) -> dict[str, int | None]:
    """What cannot be known from the problem and the oracle is None."""
    options, count, bases = fitting.options, len(fitting.queries), fitting.problem.num_bases()
    tiers: dict[float | None, int] = {None: count}
    if fitting.precisions is not None:
        precisions, sizes = np.unique(fitting.precisions, return_counts=True)
        tiers = dict(zip(precisions.tolist(), sizes.tolist(), strict=True))
    oracle = None if isinstance(options.oracle, str) else fitting.oracle()
    shots, jobs = [], []
    for precision, size in tiers.items():
        tier = oracle if oracle is None or precision is None else oracle.at(precision)
        each = tier and tier.executions()
        if each is None and (precision := precision or options.precision):
            each = math.ceil(precision**-2) * (bases or 1)
        shots.append(size * (each or 0))
        jobs.append(0 if tier is None or tier.any_chunks else math.ceil(size / tier.chunk))
    return {
        "bases": bases,
        "circuits": bases and count * bases,
        "shots": sum(shots) or None,
        "jobs": sum(jobs) or None,
    }


def runs_if_split(fitting: Fitting) -> int | None:
    """The queries of the split plan, if those are several times fewer."""
    if fitting.spec.colors is None:
        options = dataclasses.replace(fitting.options, shots=None, max_queries=None)
        with contextlib.suppress(ValueError):
            runs = len(split_fit(fitting.problem, options, fitting.spec.centers).queries)
            return runs if _WORTH_SPLITTING * runs <= len(fitting.queries) else None
    return None
