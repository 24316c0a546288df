"""What every kind of problem offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._angles.map import AngleMap
from .._base import checks
from .._base.aliases import QiskitCircuit, QiskitOperator
from .._base.arrays import Floats, Lists
from .._base.options import Options
from .._grid.axes import Axes
from .._model.spec import Spec
from .._oracles.base import NoOracleError, Oracle


class Problem(ABC):
    names: Sequence[str]
    listed = False
    num_observables = 1
    """How many values each query gives."""
    norms: Floats | None = None

    @abstractmethod
    def spec(self, options: Options, centers: Floats) -> Spec:
        """Chooses the axes of a fit."""

    def _spec(
        self,
        options: Options,
        centers: Floats,
        axes: Axes,
        angles: AngleMap | None = None,
        cones: Lists | None = None,
    ) -> Spec:
        return Spec(
            method=options.method,
            order=options.order,
            names=self.names,
            axes=axes,
            angles=angles,
            centers=centers,
            cones=cones if options.prune else None,
            ridge=options.ridge,
            listed=self.listed,
            norms=self.norms,
        )

    @abstractmethod
    def oracle(self, options: Options, spec: Spec | None, centers: Floats) -> Oracle:
        """An oracle for the grid of ``spec`` around ``centers``, or with None for any point."""

    def oracle_anywhere(self, options: Options, centers: Floats) -> Oracle | None:
        """An oracle for any point, or None if only points on the grid can be simulated."""
        try:
            return self.oracle(options, None, centers)
        except NoOracleError:
            return None

    @abstractmethod
    def fingerprint(self) -> dict[str, str]:
        """Text that changes when the function does, keyed by what an error should call it."""

    def earlier_fingerprints(self) -> list[str]:
        """What earlier releases stored for a part of it, where that differs."""
        return []

    def for_oracle(
        self, center: Floats, shifts: csr_array, on_gates: bool
    ) -> tuple[Floats, csr_array]:
        """A centre and shifts from it, in the coordinates of this problem's oracles."""
        return center, shifts

    def num_bases(self) -> int | None:
        """How many circuits one query takes on a device, if that is known."""
        return None

    def observables(self) -> list[QiskitOperator] | None:
        return None

    def circuit(self, on_gates: bool) -> QiskitCircuit | None:
        return None


def given_axes(
    frequencies: Any, names: Sequence[str], defaults: Callable[[], list[tuple[float, ...]]]
) -> Axes:
    """Axes from a list for each parameter. A mapping may leave some to ``defaults``."""
    if isinstance(frequencies, Mapping):
        given = checks.by_name(frequencies, names, "frequencies")
        rest = defaults() if len(given) < len(names) else []
        rows = [np.atleast_1d(given[c]) if c in given else rest[c] for c in range(len(names))]
    elif hasattr(frequencies, "__len__") and len(frequencies) == len(names):
        rows = list(frequencies)
    else:
        raise ValueError(f"frequencies must hold one list for each of the {len(names)} parameters")
    spectra = []
    for name, row in zip(names, rows, strict=True):
        values = checks.finite_array(list(row) if isinstance(row, set) else row, "frequencies")
        if values.ndim != 1:
            raise ValueError(
                f"frequencies must hold a list for each parameter, such as "
                f"[[1, 2]] * {len(names)}, but has {row!r} for {name!r}"
            )
        if (values <= 0).any():
            raise ValueError(f"frequencies must be positive, but {name!r} has {values.min()}")
        spectra.append(tuple(sorted(set(values.tolist()))))
    return Axes.of(spectra, names)
