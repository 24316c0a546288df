"""The surrogate that users hold."""

from __future__ import annotations

import io
import math
import os
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ._base import checks
from ._base.arrays import Floats, Lists
from ._grid import gram as _kernel
from ._model import evaluate as _evaluate
from ._model import noise as _noise
from ._model import storage, taylor
from ._model.build import Builder
from ._model.fitted import Fitted

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

    from ._validate import Validation


class Surrogate:
    """A classical stand-in for f(θ), made by :func:`fit`, :meth:`Plan.fit` or :func:`load`.

    It is immutable, and needs neither its circuit nor Qiskit. ``theta`` is an array of shape (m,)
    or (..., m), with columns as in :attr:`parameter_names`, or a mapping by parameter or name.
    A surrogate of a list of observables gives values with a last axis for the observable, and
    derivatives add their own axes after that one.

    >>> s = qs.fit(lambda x: np.cos(x).prod(axis=1), num_parameters=2, order=2)
    >>> s([[0, 0], [np.pi / 3, 0]]).round(12).tolist()
    [1.0, 0.5]
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._layout = fitted, fitted.layout
        layout = fitted.layout
        is_one_model = not layout.listed and layout.angles is None and len(layout.centers) == 1
        self._sole = fitted.outputs[0] if is_one_model else None

    def __call__(self, theta: Any) -> Any:
        """The values, of shape (...). Costs one multiply-add for each of :attr:`num_terms`."""
        if self._sole is not None and type(theta) is np.ndarray:
            # For a few points, the general route takes as long as the values do.
            values = self._sole.models[0].try_values(theta, self._sole.offset)
            if values is not None:
                return values if theta.ndim == 2 else values[0]
        return self._evaluate(theta, 0)

    def gradient(self, theta: Any) -> Floats:
        """The exact gradients of the surrogate, of shape (..., m)."""
        return self._evaluate(theta, 1)

    def hessian(self, theta: Any, *, sparse: bool = False) -> Any:
        """The exact Hessians of the surrogate, of shape (..., m, m).

        With ``sparse``, ``theta`` is one point and the result is a ``scipy.sparse.csr_array``, or
        a list with one for each observable. It saves time and memory for the Taylor method and
        the flat envelope; any other envelope couples all parameters.
        """
        if not sparse:
            return self._evaluate(theta, 2)
        point = checks.one_point(theta, self._layout.names, "theta")
        found = [_evaluate.sparse_hessian(self._layout, own, point) for own in self._fitted.outputs]
        return found if self._layout.listed else found[0]

    def _evaluate(self, theta: Any, derivative: int) -> Any:
        layout, outputs = self._layout, self._fitted.outputs
        rows, shape = self._rows(theta)
        if layout.listed:
            parts = [_evaluate.dense(layout, output, rows, derivative) for output in outputs]
            result = np.stack(parts, axis=1)
        else:
            result = _evaluate.dense(layout, outputs[0], rows, derivative)
        return result.reshape(shape + result.shape[1:]) if shape else result[0]

    def _rows(self, theta: Any) -> tuple[Floats, tuple[int, ...]]:
        array = checks.points(theta, self._layout.names, "theta")
        shape = array.shape[:-1]
        return array.reshape(math.prod(shape), array.shape[-1]), shape

    def _by_observable(self, values: Floats, shape: tuple[int, ...] = ()) -> Any:
        """Shapes an array with a last axis for the observable as users get it."""
        values = values.reshape(*shape, len(self._fitted.outputs))
        return values if self._layout.listed else values[..., 0][()]

    def std(self, theta: Any) -> Any:
        """The standard deviation of the values over repeated fits to noisy samples.

        It is 0 for exact samples, and says nothing of the error from the finite order. Each point
        costs about as much as building the surrogate from its samples.
        """
        rows, shape = self._rows(theta)
        errors = _noise.standard_errors(self._fitted, checks.finite_array(rows, "theta"))
        return self._by_observable(errors, shape)

    def derivative(self, alpha: Any) -> Any:
        """D^α f at the centre, for |α| ≤ :attr:`order`. Taylor method only.

        ``alpha`` has a whole number for each parameter; a mapping may leave out the zeros.

        >>> s = qs.fit(lambda x: np.sin(x[:, 0]), num_parameters=1, order=3, method="taylor")
        >>> float(s.derivative([3]))
        -1.0
        """
        self._require("taylor", "derivative")
        index = taylor.multi_index(alpha, self._layout)
        found = [taylor.derivative(self._layout, *terms, index) for terms in self._terms]
        return self._by_observable(np.array(found))

    @cached_property
    def _terms(self) -> list[tuple[Lists, Floats]]:
        return [output.models[0].terms() for output in self._fitted.outputs]

    def error_bound(
        self, theta: Any, *, form: Literal["series", "power"] = "series", norm: float | None = None
    ) -> Any:
        """A bound on |s(θ) − f(θ)| for exact samples. Taylor method only.

        With x = Σ ωⱼ·|θⱼ − centreⱼ|, ωⱼ the highest frequency of axis j and L the order, the form
        ``"series"`` is norm·(eˣ − Σ_{k≤L} xᵏ/k!). The looser ``"power"`` is 2·norm·xᴸ⁺¹/(L+1)!
        up to x = 1 + L/2, and infinite beyond. ``norm`` bounds |f|. It defaults to the sum of the
        observable's absolute Pauli coefficients, and must be given for a plain function.
        """
        self._require("taylor", "error_bound")
        checks.choice(form, "form", ("series", "power"))
        norms = self._layout.norms
        if norm is not None:
            norms = np.full(len(self._fitted.outputs), checks.magnitude(norm, "norm"))
        if norms is None:
            raise ValueError("error_bound of a plain function needs norm=, a bound on |f|")
        rows, shape = self._rows(theta)
        relative = taylor.relative_bound(self._layout, checks.finite_array(rows, "theta"), form)
        return self._by_observable(np.where(norms > 0, relative[:, None], 0) * norms, shape)

    def _require(self, method: str, member: str) -> None:
        if self.method != method:
            raise ValueError(f'{member} needs a surrogate fitted with method="{method}"')

    @property
    def weights(self) -> Floats:
        """The η that solves K·η = f on the grid, for the paper's scaled kernel K.

        Entries follow :func:`grid_points`, centre after centre. Σ η·K(point, θ) is the surrogate
        with ``envelope="dirichlet"``. They are solved for on each access.
        """
        self._require("trig", "weights")
        layout, outputs = self._layout, self._fitted.outputs
        builder, centers = Builder(layout, layout.design()), range(len(layout.centers))
        damping = outputs[0].damping if len(centers) > 1 else layout.axes.dirichlet
        factor = _kernel.gram_factor(builder.full, damping)
        blocks = [np.stack([builder.samples(own, c) for own in outputs], axis=1) for c in centers]
        weights = np.concatenate([_kernel.solve_factored(factor, block) for block in blocks])
        return self._by_observable(weights, (len(weights),))

    def minimize(self, *, radius: Any, x0: Any = None) -> OptimizeResult:
        """A local minimum of the surrogate within ``radius`` of the centre on every parameter.

        Spends no query, and leaves saddle points. The result's ``fun`` is the surrogate's value,
        which can be far below the true one: :func:`qsurrogate.minimize` checks its steps.

        >>> s = qs.fit(lambda x: np.cos(x).sum(axis=1), num_parameters=2, order=1)
        >>> abs(s.minimize(radius=0.5).x).tolist()
        [0.5, 0.5]
        """
        from ._model.descent import minimize_in_box

        return minimize_in_box(self, radius, x0)

    def validate(
        self,
        circuit: Any,
        observable: Any = None,
        *,
        radius: float,
        num_queries: int = 100,
        tolerance: float | None = None,
        oracle: Any = "auto",
        precision: float | None = None,
        seed: int | None = None,
    ) -> Validation:
        """Measures the error with exactly ``num_queries`` fresh queries.

        Points are uniform within ``radius`` of the first centre on every parameter. With
        ``tolerance``, half of the queries search for the radius within which the RMS error stays
        below it. For a plain function, a few check the declared frequencies, with a warning if
        they are wrong. ``oracle``, ``precision`` and ``seed`` are as in :func:`fit`.
        """
        from ._validate import Truth, validate

        truth = Truth(self, circuit, observable, oracle, precision, seed)
        return validate(self, truth, radius, num_queries, tolerance)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the surrogate to ``path``, replacing it all at once or not at all."""
        storage.save(self._fitted, path)

    def __reduce__(self) -> tuple[Callable[[bytes], Surrogate], tuple[bytes]]:
        buffer = io.BytesIO()
        storage.write(self._fitted, buffer)
        return _unpickle, (buffer.getvalue(),)

    @property
    def method(self) -> str:
        """``"trig"`` or ``"taylor"``."""
        return self._layout.method

    @property
    def order(self) -> int:
        """The order up to which the derivatives at the centre equal those of f."""
        return self._layout.order

    @property
    def axes(self) -> str:
        """``"parameters"`` or ``"gates"``: what the grid moved."""
        return self._layout.moves

    @property
    def center(self) -> Floats:
        """The centre, of shape (m,), or (c, m) if there are several."""
        centers = self._layout.centers.copy()
        return centers[0] if len(centers) == 1 else centers

    @property
    def envelope(self) -> Floats:
        """λ for each axis, with a row for each observable of a list. 0 is flat."""
        damping = np.array([output.damping for output in self._fitted.outputs])
        return damping if self._layout.listed else damping[0]

    @property
    def num_parameters(self) -> int:
        return len(self._layout.names)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The columns of ``theta``: the order of ``circuit.parameters``."""
        return tuple(self._layout.names)

    @property
    def num_queries(self) -> int:
        """The distinct points behind the fit, those from a checkpoint included."""
        return self._fitted.num_queries

    @property
    def num_terms(self) -> int:
        """The nonzero coefficients, which set the time and memory of evaluation."""
        return sum(model.num_terms for output in self._fitted.outputs for model in output.models)

    def __repr__(self) -> str:
        facts = [f"{self.method}, order {self.order}", f"{self.num_parameters:,} parameters"]
        if self._layout.angles is not None:
            facts.append(f"{len(self._layout.axes):,} gate axes")
        if len(self._layout.centers) > 1:
            facts.append(f"{len(self._layout.centers)} centres")
        if self._layout.listed:
            facts.append(f"{len(self._fitted.outputs)} observables")
        facts.append(f"{self.num_terms:,} terms from {self.num_queries:,} queries")
        return f"<Surrogate: {', '.join(facts)}>"


def load(path: str | os.PathLike[str]) -> Surrogate:
    """Reads a file written by :meth:`Surrogate.save`. Nothing in the file is executed."""
    with open(path, "rb") as file:
        return Surrogate(storage.read(file, os.fspath(path)))


def _unpickle(data: bytes) -> Surrogate:
    """Users' pickles name this function, so it must keep its name and its module."""
    return Surrogate(storage.read(io.BytesIO(data), "the pickled surrogate"))
