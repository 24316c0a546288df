"""A model as a differentiable function of JAX or PyTorch. Each is imported only when asked for."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._base import checks
from ._base.arrays import Floats
from ._model.model import Model


def _imported(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f'to_{name} needs {name}; install qsurrogate\'s extra "{name}"'
        ) from error


def _rows(model: Model, theta: Any) -> Floats:
    points = checks.points(np.asarray(theta), model.spec.names, "theta")
    return points.reshape(math.prod(points.shape[:-1]), points.shape[-1])


def _values(model: Model, theta: Any) -> Floats:
    return np.asarray(model.by_observable(model.evaluate(_rows(model, theta)), theta.shape[:-1]))


def _pulled(model: Model, theta: Any, weights: Any) -> Floats:
    """The gradient of Σ weight·value."""
    rows = _rows(model, theta)
    weights = np.asarray(weights, np.float64).reshape(len(rows), model.spec.num_outputs)
    return model.weighted_gradients(rows, weights).reshape(theta.shape)


def to_jax(model: Model) -> Callable[[Any], Any]:
    jax = _imported("jax")

    def on_host(function: Callable[..., Floats], shape: tuple[int, ...], *arrays: Any) -> Any:
        kind = arrays[0].dtype
        return jax.pure_callback(
            lambda *given: function(model, *given).astype(kind),
            jax.ShapeDtypeStruct(shape, kind),
            *arrays,
            vmap_method="broadcast_all",
        )

    def values(theta: Any) -> Any:
        return on_host(_values, theta.shape[:-1] + model.spec.output_shape, theta)

    differentiable = jax.custom_vjp(values)
    differentiable.defvjp(
        lambda theta: (values(theta), theta),
        lambda theta, weights: (on_host(_pulled, theta.shape, theta, weights),),
    )

    def surrogate(theta: Any) -> Any:
        theta = jax.numpy.asarray(theta)
        # A wrong shape or type is refused here, where the error is not wrapped by the runtime.
        _rows(model, np.zeros(theta.shape[-1:]))
        if theta.dtype.kind == "c":
            raise TypeError("theta must be real, not complex")
        return differentiable(theta.astype(jax.numpy.result_type(theta, 0.0)))

    return surrogate


def to_torch(model: Model, remake: Callable[[], Any]) -> Any:
    """``remake`` gives the same module again, and can be pickled."""
    torch = _imported("torch")

    class OnHost(torch.autograd.Function):  # type: ignore[name-defined, misc]
        """With weights, this gives the gradient. So both directions work under ``torch.vmap``."""

        @staticmethod
        def forward(theta: Any, weights: Any) -> Any:
            arrays = [
                own.detach().cpu().double().numpy() for own in (theta, weights) if own is not None
            ]
            found = _values(model, *arrays) if weights is None else _pulled(model, *arrays)
            return torch.tensor(found, dtype=theta.dtype, device=theta.device)

        @staticmethod
        def setup_context(context: Any, inputs: Any, _: Any) -> None:
            context.save_for_backward(*inputs)

        @staticmethod
        def backward(context: Any, weights: Any) -> Any:
            theta, earlier = context.saved_tensors
            if earlier is not None:
                raise RuntimeError("this module has first derivatives only; use Surrogate.hessian")
            return OnHost.apply(theta, weights), None

        @staticmethod
        def vmap(info: Any, axes: Any, *tensors: Any) -> Any:
            def leading(own: Any, axis: int | None) -> Any:
                return (
                    own.expand(info.batch_size, *own.shape)
                    if axis is None
                    else own.movedim(axis, 0)
                )

            pairs = zip(tensors, axes, strict=True)
            return OnHost.apply(
                *(own if own is None else leading(own, axis) for own, axis in pairs)
            ), 0

    class SurrogateModule(torch.nn.Module):  # type: ignore[name-defined, misc]
        def forward(self, theta: Any) -> Any:
            theta = torch.as_tensor(theta)
            if theta.is_complex():
                raise TypeError("theta must be real, not complex")
            return OnHost.apply(theta.to(torch.result_type(theta, 0.0)), None)

        def __reduce__(self) -> tuple[Callable[[], Any], tuple[()]]:
            return remake, ()

    return SurrogateModule()
