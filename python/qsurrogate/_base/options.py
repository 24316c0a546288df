"""The keywords that :func:`qsurrogate.fit` and its relatives share, checked in one place."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from . import checks
from .aliases import (
    AxesKind,
    EnvelopeLike,
    FrequenciesLike,
    Method,
    OracleLike,
    PathLike,
    PointsLike,
    ShapeLike,
)

ORACLES = ("auto", "aer", "clifford", "statevector")
METHODS: tuple[str, ...] = get_args(Method)
AXES: tuple[str, ...] = get_args(AxesKind)
HIGHEST_TAYLOR_ORDER = 1000


@dataclass(kw_only=True)
class Options:
    """Checks all that can be checked without the circuit. Vary it with ``dataclasses.replace``."""

    num_parameters: int | None = None
    shape: ShapeLike | None = None
    order: int = 2
    method: Method = "trig"
    envelope: EnvelopeLike = "auto"
    oracle: OracleLike = "auto"
    axes: AxesKind = "auto"
    frequencies: FrequenciesLike | None = None
    prune: bool = True
    precision: float | None = None
    seed: int | None = None
    ridge: float = 0.0
    checkpoint: PathLike | None = None
    executor: Executor | None = None
    progress: bool | None = None
    max_queries: int | None = None
    split: bool | None = None
    shots: int | None = None
    radius: PointsLike | None = None
    max_job_size: int | None = None
    tolerance: float | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Options:
        """The options among a public function's arguments. A method or order of None is unset."""
        given = {name: arguments[name] for name in arguments.keys() & cls.__annotations__}
        return cls(
            **{k: v for k, v in given.items() if v is not None or k not in ("method", "order")}
        )

    def __post_init__(self) -> None:
        checks.choice(self.method, "method", METHODS)
        checks.choice(self.axes, "axes", AXES)
        self.order = checks.integer(self.order, "order")
        self.ridge = checks.magnitude(self.ridge, "ridge")
        if self.precision is not None:
            self.precision = checks.magnitude(self.precision, "precision")
        if self.seed is not None:
            self.seed = checks.integer(self.seed, "seed")
        if self.max_queries is not None:
            self.max_queries = checks.integer(self.max_queries, "max_queries")
        if self.num_parameters is not None:
            self.num_parameters = checks.integer(
                self.num_parameters, "num_parameters", most=checks.MOST_PARAMETERS
            )
        if self.shape is not None:
            size = math.prod(checks.shape(self.shape))
            if self.num_parameters not in (None, size):
                raise ValueError(
                    f"shape has {size} entries, but num_parameters is {self.num_parameters}"
                )
        if self.method == "taylor":
            checks.integer(self.order, 'with method="taylor", order', most=HIGHEST_TAYLOR_ORDER)
        if not isinstance(self.prune, bool | np.bool_):
            raise TypeError(f"prune must be True or False, not {self.prune!r}")
        if self.axes == "gates" and self.frequencies is not None:
            raise ValueError('frequencies belong to parameters; leave them out with axes="gates"')
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, not "
                f"{type(self.executor).__name__}; for Dask, pass client.get_executor()"
            )
        if self.progress not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, not {self.progress!r}")
        if self.tolerance is not None:
            self.tolerance = checks.magnitude(self.tolerance, "tolerance", positive=True)
        if self.split not in (None, True, False):
            raise TypeError(f"split must be True, False or None, not {self.split!r}")
        if self.max_job_size is not None:
            self.max_job_size = checks.integer(self.max_job_size, "max_job_size", least=1)
        if self.shots is not None:
            self.shots = checks.integer(self.shots, "shots", least=1, most=2**53)
            if self.precision is not None:
                raise ValueError("shots sets the precision of each query, so leave precision out")
        _check_oracle(self.oracle)


def _check_oracle(oracle: object) -> None:
    if isinstance(oracle, str):
        checks.choice(oracle, "oracle", ORACLES)
    elif isinstance(oracle, type) or not any(
        base.__name__ in ("BaseEstimatorV2", "EstimatorV2") for base in type(oracle).__mro__
    ):
        raise TypeError(f"oracle must be one of {ORACLES} or an EstimatorV2, not {oracle!r}")
