"""Aer's matrix product states as a source of values, at a ladder of falling thresholds.

Each two-qubit gate drops the smallest Schmidt values whose squares sum to less than the threshold.
A limit on the bond dimension would drop an unknown weight, so a run that reaches it does not count.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._base import deadline
from .._base.arrays import Floats, Ints
from .._base.memory import fits_memory
from .._circuits.measured import Course
from .base import NoOracleError, Oracle, Samples
from .ladders import BELOW_ROUNDING, TOO_SLOW, Ladder, OutOfReachError, Rung, Share

_THRESHOLDS = (1e-6, 1e-8, 1e-10, 1e-12, 1e-14, 1e-16)
_FIRST_BOND = 8
_WORK_A_RUN, _WORK_A_GATE, _WORK_A_FACTOR = 2e6, 2e4, 3e4
_WORK_A_SQUARE, _WORK_A_CUBE = 1000, 15
"""For each time that a gate crosses a bond, and that power of the bond's dimension."""
_RUNNING = threading.Lock()
"""Aer keeps the threshold and the limit in variables of the whole process."""


class _Chain:
    """A course with its qubits in a line, in an order that keeps the ends of its gates near."""

    def __init__(self, course: Course) -> None:
        self.course, flat = course, course.flat
        sites, starts = np.array(flat.sites, np.int64) // 4, np.array(flat.starts)
        is_inner = np.ones(len(sites), bool)
        is_inner[starts[:-1]] = False
        pairs = np.array([sites[np.flatnonzero(is_inner) - 1], sites[is_inner]])
        graph = csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(flat.num_qubits,) * 2)
        read = [qubit for *_, terms in course.readings for _, own in terms for qubit in own]
        used = np.union1d(sites, [0, *read])
        banded = reverse_cuthill_mckee(csr_array(graph + graph.T), symmetric_mode=True)
        orders = used, banded[np.isin(banded, used)]
        self.order: Ints = min(orders, key=lambda own: self._crossings(own, pairs).sum())
        self.crossings, self.place = self._crossings(self.order, pairs), self._places(self.order)
        self.depth = int(np.bincount(pairs.ravel(), minlength=1).max())
        self.overhead = _WORK_A_RUN + _WORK_A_FACTOR * len(read)
        self.overhead += _WORK_A_GATE * (len(flat.kinds) + self.crossings.sum() - pairs.shape[1])

    def _places(self, order: Ints) -> Ints:
        places = np.zeros(self.course.flat.num_qubits, np.int64)
        places[order] = np.arange(len(order))
        return places

    def _crossings(self, order: Ints, pairs: Ints) -> Ints:
        """How many gates lie across each bond."""
        left, right = np.sort(self._places(order)[pairs], axis=0)
        ends = np.bincount(left, minlength=len(order)) - np.bincount(right, minlength=len(order))
        return np.cumsum(ends)[:-1]

    def work(self, bonds: Ints | int) -> float:
        each = np.power(bonds, 2.0) * (_WORK_A_SQUARE + _WORK_A_CUBE * bonds)
        return float(self.overhead + (self.crossings * each).sum())

    @cached_property
    def _circuit(self) -> Any:
        from .aer import Snapshots

        # In an echo the state is most entangled half way.
        stops = {len(self.course.flat.kinds) // 2, *(stop for _, stop, _ in self.course.readings)}

        def save(circuit: Any, stop: int) -> None:
            circuit.save_matrix_product_state(label=str(stop))

        return Snapshots(self.course.flat, self.order.tolist(), "matrix_product_state", stops, save)

    def run(self, angles: Floats, threshold: float, limit: int, out: Floats) -> Ints:
        """Writes its outputs at one point, and returns the largest dimension of each bond."""
        fits_memory(256 * len(self.order) * limit**2, "a matrix product state", "ask for less")
        with _RUNNING:
            (states,) = self._circuit.run(
                angles[None, self.course.angles],
                matrix_product_state_truncation_threshold=threshold,
                matrix_product_state_max_bond_dimension=limit,
                # Aer's guess at the memory ignores all truncation.
                max_memory_mb=-1,
            )
        for output, stop, terms in self.course.readings:
            tensors, schmidt = states[str(stop)]
            out[output] = sum(w * self._mean(tensors, schmidt, own) for w, own in terms)
        return np.max([[*map(len, state[1])] for state in states.values()], axis=0).astype(np.int64)

    def _mean(self, tensors: Any, schmidt: Any, factors: dict[int, Any]) -> float:
        """The state is Γ λ Γ λ … Γ, and all that lies outside the factors contracts to 1."""
        factors = {self.place[qubit]: matrix for qubit, matrix in factors.items()}
        first, schmidt = min(factors, default=0), [np.ones(1), *schmidt, np.ones(1)]
        left = np.diag(schmidt[first] ** 2 + 0j)
        for site in range(first, max(factors, default=-1) + 1):
            tensor = np.array(tensors[site]) * schmidt[site + 1]
            moved = left @ tensor
            moved = np.tensordot(factors[site], moved, 1) if site in factors else moved
            left = np.tensordot(tensor.conj(), moved, ([0, 1], [0, 1]))
        return float(np.trace(left).real)

    def __reduce__(self) -> tuple[type[_Chain], tuple[Course]]:
        return _Chain, (self.course,)


class MatrixProducts:
    name = "matrix product states"

    def __init__(self, courses: Callable[[], list[Course]]) -> None:
        """Listing the courses can take longer than another source does, so that is put off."""
        self._list_courses: Callable[[], list[Course]] | None = courses

    @cached_property
    def _courses(self) -> list[Course]:
        assert self._list_courses is not None
        return self._list_courses()

    @cached_property
    def _weights(self) -> list[list[float]]:
        terms = {output: own for course in self._courses for output, _, own in course.readings}
        return [[weight for weight, factors in terms[own] if factors] for own in sorted(terms)]

    def __getstate__(self) -> dict[str, Any]:
        return {"_list_courses": None, "_courses": self._courses}

    @cached_property
    def _chains(self) -> list[_Chain]:
        return [*map(_Chain, self._courses)]

    def objection(self) -> NoOracleError | None:
        if any(course.flat.is_noisy for course in self._courses):
            return NoOracleError(
                'oracle="mps" holds a pure state, and so takes no noise; use "fluctuations", or '
                "leave oracle out"
            )
        return None

    def run(self, angles: Floats, threshold: float, limit: int) -> tuple[Floats, float, int]:
        """The values at each point, the work, and the largest bond dimension."""
        values, work, largest = np.empty((len(angles), len(self._weights))), 0.0, 1
        for point, row in zip(angles, values, strict=True):
            for chain in self._chains:
                bonds = deadline.abandoning(
                    functools.partial(chain.run, point, threshold, limit, row)
                )
                work, largest = work + chain.work(bonds), max(largest, bonds.max(initial=1))
        return values, work, int(largest)

    def ladder(self, angles: Floats, work: float, share: Share) -> Ladder:
        first = len(angles) * sum(chain.work(_FIRST_BOND) for chain in self._chains)
        return Ladder(self.name, self._rungs(angles, work), first)

    def _rungs(self, angles: Floats, left: float) -> Iterator[Rung]:
        """A rung is given the error of the one before, which their difference shows."""
        if objection := self.objection():
            raise OutOfReachError(str(objection))
        thresholds, limit, last = [*_THRESHOLDS], _FIRST_BOND, None
        depth = max(chain.depth for chain in self._chains)
        norms, lengths = (
            np.array([np.linalg.norm([0, *w], p) for w in self._weights]) for p in (1, 2)
        )
        while thresholds:
            values, work, largest = self.run(angles, thresholds[0], limit)
            oracle, errors = _AtThreshold(self, thresholds[0], 2 * limit), 2 * norms
            if largest < limit:
                # Gates that entangle less than both thresholds would be lost from both runs.
                unseen = lengths * depth * thresholds.pop(0) ** 0.5 / 4
                errors = errors if last is None else np.maximum(abs(values - last), unseen)
                last = values
            yield Rung(values, errors, work, oracle)
            limit, left = max(limit, 2 * largest), left - work
            if work * (8 if oracle.limit == 2 * largest else 1) > left:
                raise OutOfReachError(TOO_SLOW)
        raise OutOfReachError(BELOW_ROUNDING)


class _AtThreshold(Oracle):
    chunk, any_chunks = 4, True

    def __init__(self, source: MatrixProducts, threshold: float, limit: int) -> None:
        self._source, self._threshold, self.limit = source, threshold, limit
        self.settings = f"matrix product states at {threshold:.0e}"

    def __call__(self, center: Floats, shifts: csr_array) -> Samples:
        return Samples(
            self._source.run(center + shifts.toarray(), self._threshold, self.limit)[0], None
        )
