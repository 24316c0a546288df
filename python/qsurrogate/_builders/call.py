"""One call of a public function: its problem, its budget, and all that its methods share."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from scipy.sparse import csr_array

from .. import _core
from .._accuracy.box import Box
from .._base import checks
from .._base.aliases import CircuitLike, ObservableLike, PathLike, ShapeLike
from .._base.arrays import Floats
from .._base.cached import cached_property
from .._base.methods import AMPLITUDES, PATHS
from .._base.options import OracleOptions, Request
from .._model.spec import GridSpec
from .._oracles.base import NoOracleError, Oracle, Samples, with_noise
from .._oracles.slopes import Slopes
from .._problems.base import FEW_PARAMETERS, Problem
from .._problems.recognize import by_cones, make_problem
from .._refine.budget import Budget
from .._sampling.checkpoint import resumed_from
from .._sampling.executor import sharing
from .._sampling.sampler import Sampler
from .._sources.amplitudes import Amplitudes
from .._sources.at_points import AtPoints, Simulated, Truncated
from .._sources.base import Source
from .._sources.cuts import Cuts
from .._sources.listed import left_open
from .._sources.mps import chain_of
from .._sources.oracle import SourceOracle
from .._sources.paths import CircuitPaths

_ACCURACY = 1e-5
"""What a source that truncates must reach where no tolerance says, as a share of the norm."""
_MOST_EXPANDED, _WORTH_EXPANDING = 22, 10
"""The projectors of one term that can become Pauli terms, and those that are quicker as such."""
_MOST_PAID_QUERIES = 10_000
_TRIALS = 8
_QUICK_WORK = 1 << 28
"""That of a query from a simulator that is worth sampling where paths fall short."""
_SLOWEST_SLOPES = 6e10
"""The most work of one gradient, if a search is to take hundreds."""


def read_problem(
    circuit: CircuitLike,
    observable: ObservableLike | None,
    options: OracleOptions,
    num_parameters: int | None = None,
    shape: ShapeLike | None = None,
    is_scattered: bool = False,
    checkpoint: PathLike | None = None,
    is_simulated: bool = False,
) -> Problem:
    """``is_scattered`` says that values at single points will do, so that no Paulis are needed.
    ``is_simulated`` says the same for a circuit that a statevector holds."""
    last = circuit[-1] if isinstance(circuit, list | tuple) and circuit else circuit
    is_few = getattr(last, "num_parameters", math.inf) <= FEW_PARAMETERS
    is_narrow = getattr(last, "num_qubits", math.inf) <= _MOST_EXPANDED
    needs_no_paulis = (is_scattered and is_few) or (is_simulated and is_narrow)
    most_expanded: float = _WORTH_EXPANDING if needs_no_paulis else _MOST_EXPANDED
    holds_state = any(kind.reads_projectors for kind in left_open(options.oracle))
    if not holds_state and options.oracle not in ("aer", "statevector"):
        most_expanded = math.inf
    return make_problem(
        circuit, observable, options, num_parameters, shape, most_expanded, resumed_from(checkpoint)
    )


class Call(contextlib.ExitStack):
    """``centers`` are those of the fit, or the start of the search. It closes the checkpoint."""

    def __init__(
        self, problem: Problem, request: Request, centers: Floats, patience: float = 1.0
    ) -> None:
        super().__init__()
        self.problem, self.request, self.centers = problem, request, centers
        # A call that takes no max_queries is told its points one by one.
        self.is_capped = (
            request.max_queries is None and problem.is_paid and request.run.is_resumable
        )
        self.max_queries = _MOST_PAID_QUERIES if self.is_capped else request.max_queries
        self.budget = Budget.of_call(self.max_queries, patience)
        self.tried: set[type] = set()
        """The kinds of builders that have had a turn."""
        self.refutation: Exception | None = None
        """Why no grid can serve, once queries have shown that."""
        self.scattered: dict[bytes, Samples] = {}
        """The samples of the latest polynomial, under the bytes of its box."""
        self._samplers: dict[Problem, Sampler] = {}
        self._cuts: dict[bytes, Cuts] = {}
        self._share = sharing(request.run.executor)

    @cached_property
    def sources(self) -> list[Source]:
        """Those that truncate, as far as the problem and the options leave them open."""
        return self._lone_sources or self._open_sources

    @cached_property
    def _open_sources(self) -> list[Source]:
        problem, kinds = self.problem, left_open(self.request.oracle.oracle)
        if problem.norms is None:
            return []
        return [kind(problem) for kind in kinds if problem.measured or kind.reads_projectors]

    @cached_property
    def _lone_sources(self) -> list[Source]:
        if self.problem.measured is None or not self.problem.measured.fills_cones:
            return []
        angles = self.problem.angles(self.centers[:1], "center")
        return [own for own in self._open_sources if own.stands_alone(angles)]

    @property
    def has_one_source(self) -> bool:
        """Whether paths and all other sources are left out, as they would take long to prepare."""
        return bool(self._lone_sources)

    @cached_property
    def amplitudes(self) -> Amplitudes:
        found = (own for own in self._open_sources if isinstance(own, Amplitudes))
        return next(found, None) or Amplitudes(self.problem)

    @cached_property
    def paths(self) -> CircuitPaths:
        return CircuitPaths(self.problem, self.centers, self.request.run)

    @cached_property
    def by_cones(self) -> Problem:
        return by_cones(self.problem)

    @cached_property
    def resumes_grid(self) -> bool:
        return resumed_from(self.request.run.checkpoint).has_grid

    @cached_property
    def why_no_paths(self) -> Exception | None:
        """Amplitudes, which read the gates too, have the same conditions."""
        request = self.request
        method = f'method="{(AMPLITUDES if request.method is AMPLITUDES else PATHS).name}"'
        if self.problem.measured is None and self.problem.norms is not None:
            return ValueError(
                f"{method} needs Pauli terms, and the observable has a projector on too many "
                'qubits to be written in them; leave the method out, or use oracle="mps"'
            )
        if self.problem.measured is None:
            return TypeError(
                f"{method} needs the gates of a circuit; for a QNode, use qs.from_pennylane"
            )
        return checks.conflict(
            method,
            self._asks_for_samples,
            ", which reads the circuit gate by gate and takes no samples; leave it out, or use "
            'method="trig"',
        )

    @cached_property
    def _asks_for_samples(self) -> dict[str, bool]:
        request = self.request
        is_named = request.method is not None
        return dict.fromkeys(request.oracle.given() + request.grid.given(), True) | {
            "axes": request.grid.axes == "parameters" and not self.problem.has_own_angles,
            "noise": False,
            "observable_on": False,
            "seed": False,
            "checkpoint": request.run.checkpoint is not None and (is_named or self.resumes_grid),
            "split": bool(request.split),
            "more than one center": len(self.centers) > 1,
        }

    @property
    def may_follow_slopes(self) -> bool:
        """Whether the options leave a search free to take its slopes from a simulation."""
        is_named = self.request.method is not None or self.request.order is not None
        return not (is_named or any(self._asks_for_samples.values()))

    @cached_property
    def slopes(self) -> Slopes | None:
        found = self.problem.find_slopes() if self.may_follow_slopes else None
        return found if found and found.fits and found.work <= _SLOWEST_SLOPES else None

    @cached_property
    def overlap(self) -> _core.Mps | None:
        """The circuit as a chain, if a search may follow it and its observable is an overlap."""
        problem = self.problem
        if problem.measured is not None or problem.norms is None or not self.may_follow_slopes:
            return None
        (course,) = problem.courses()
        chain = None if course.flat.is_noisy else chain_of(course)
        return chain if chain and chain.is_overlap else None

    @property
    def has_paths_as_source(self) -> bool:
        is_open = self.problem.measured is not None and self.request.oracle.oracle == "auto"
        return is_open and not self.has_one_source and self.paths.obstacle(by_size=True) is None

    def cuts(self, box: Box, coarsest: float) -> Cuts:
        """All methods that work in one box go on with the same cuts."""
        if box.key not in self._cuts:
            self._cuts = {box.key: Cuts(self.paths, box, coarsest)}
        return self._cuts[box.key]

    @cached_property
    def simulator(self) -> Oracle | None:
        """An exact oracle for any point, if the options allow one."""
        if self.request.oracle.names_source:
            return None
        found = self.problem.find_oracle(None, self.centers)
        return found if isinstance(found, Oracle) else None

    @property
    def is_quick_to_simulate(self) -> bool:
        return self.simulator is not None and self.simulator.work <= _QUICK_WORK

    def at_points(self, points: Floats) -> list[AtPoints]:
        """The simulator and each source that truncates, apart from paths."""
        assert self.problem.norms is not None
        angles = self.problem.to_angles(points)
        refiners: list[AtPoints] = [Truncated(own, angles, self._share) for own in self.sources]
        if self.simulator is not None:
            refiners.insert(0, Simulated(self.simulator, angles, self.problem.norms))
        return refiners

    def find_oracle(
        self, problem: Problem, spec: GridSpec | None, centers: Floats, accuracy: float | None
    ) -> Oracle | NoOracleError:
        """For a grid, or with None for any point. Sources serve if they are named, or if they are
        the only way to read the observable."""
        is_named = self.request.oracle.names_source and bool(self.sources)
        found = None if is_named else problem.find_oracle(spec, centers)
        is_clifford = isinstance(found, Oracle) and found.is_clifford
        if spec is not None and problem is self.problem and not is_clifford:
            found = self._exact_on_grid(spec, centers[0]) or found
        is_unreadable = isinstance(found, NoOracleError) and problem.measured is None
        if found is None or (is_unreadable and self.sources):
            return self.truncating_oracle(accuracy)
        return found

    def _exact_on_grid(self, spec: GridSpec, center: Floats) -> Oracle | NoOracleError | None:
        """A source that need not truncate there, to judge by a few points like the grid's."""
        if not self._open_sources or self.problem.measured is None or not spec.num_axes:
            return None
        axes = np.random.default_rng(0).integers(spec.num_axes, size=(_TRIALS, max(1, spec.order)))
        shifts = np.zeros((_TRIALS, spec.num_axes))
        np.put_along_axis(shifts, axes, 1e-3, axis=1)
        points = self.problem.for_oracle(center, csr_array(shifts), spec.angles is not None)
        found = (own.exact_oracle(*points) for own in self._open_sources)
        exact = next(filter(None, found), None)
        return exact and with_noise(exact, self.request.oracle)

    def truncating_oracle(self, accuracy: float | None) -> Oracle | NoOracleError:
        assert self.problem.norms is not None
        if all(source.objection() for source in self.sources):
            return self.sources[0].objection() or NoOracleError()
        options = self.request.oracle
        accuracy = accuracy or _ACCURACY * self.problem.norms.max() or 1.0
        oracle = SourceOracle(self.sources, str(options.oracle), accuracy, self.budget.work_left)
        return with_noise(oracle, options)

    def work_of_query(self, oracle: Oracle, on_grid: bool) -> float:
        """Queries that the user has asked for by name are limited by their number alone."""
        is_chosen = self.request.method is None and self.request.oracle.oracle == "auto"
        return oracle.nanoseconds(on_grid) if is_chosen and self.sources else 0.0

    def sampler(self, problem: Problem, oracle: Oracle) -> Sampler:
        if problem not in self._samplers:
            sampler = Sampler(problem, oracle, self.request.run, self.centers)
            self._samplers[problem] = self.enter_context(sampler)
            if problem.fingerprint_is_partial:
                sampler.compare_stored(self.centers[0], self.budget)
        return self._samplers[problem]
