"""A projection as a PyTorch module."""

from typing import Any

import numpy as np

from .extras import require
from .layer import Layer, Map, Slot
from .spaces.inputs import plain
from .subspaces import Sets

torch = require("torch", "torch")

__all__ = ["Projection"]


class Projection(torch.nn.Module):  # type: ignore[name-defined]
    """The projection on an intersection, as a differentiable layer: ``layer(x0, *data)``.

    Batch axes go first, and are broadcast. `data` has one entry for each affine set, as for
    ``with_data``; with none, the sets keep their own. There are derivatives of any order in `x0`
    and in the data, but none in the matrices. The solves run on the CPU, and one that fails raises.

    Parameters
    ----------
    subspaces
        One or more sets of arrays. Their merges and factors are kept.
    **options
        Those of `opsplit.project`, except `throw`, `max_gap` and `multipliers`.
    """

    def __init__(self, subspaces: Sets, **options: Any) -> None:
        super().__init__()
        self._layer = Layer(subspaces, options)

    def forward(self, x0: Any, *data: Any) -> Any:
        """The nearest points, on the device of `x0` and in its precision."""
        if torch.compiler.is_compiling():  # there is nothing in a solve for it to compile
            return torch.compiler.disable(self._project)(x0, *data)
        return self._project(x0, *data)

    def _project(self, x0: Any, *data: Any) -> Any:
        x0, *given = map(_as_tensor, (x0, *data))
        is_complex = self._layer.space.dtype.kind == "c" or any(a.is_complex() for a in given)
        dtype = torch.promote_types(x0.dtype, torch.complex64) if is_complex else x0.dtype
        working = [
            a.to(torch.promote_types(a.dtype, torch.float32)) for a in (x0.to(dtype), *given)
        ]
        tensors, shape = self._layer.flattened(torch, working[0], working[1:])
        slots = tuple(Slot(a.shape[-1], _numpy_dtype(a)) for a in tensors)
        (x,) = _Apply.apply(Map(self._layer, slots), (x0.device,), *tensors)
        return x.reshape(shape).to(dtype)

    def extra_repr(self) -> str:
        return repr(self._layer.space)


def _as_tensor(value: Any) -> Any:
    """Python's numbers keep their digits, and whole ones become double as they do in NumPy."""
    tensor = value if isinstance(value, torch.Tensor) else torch.tensor(plain(value, "an argument"))
    return tensor if tensor.is_floating_point() or tensor.is_complex() else tensor.double()


def _numpy_dtype(tensor: Any) -> np.dtype[Any]:
    return np.dtype(str(tensor.dtype).removeprefix("torch."))


class _Apply(torch.autograd.Function):  # type: ignore[name-defined]
    """One of the layer's maps, with a device for each result."""

    @staticmethod
    def forward(function: Map, devices: tuple[Any, ...], *tensors: Any) -> tuple[Any, ...]:
        results = function(*[a.numpy(force=True) for a in tensors])
        return tuple(torch.from_numpy(a).to(at) for a, at in zip(results, devices, strict=True))

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        context.function, context.to, *tensors = inputs
        context.devices = tuple(a.device for a in tensors)

    @staticmethod
    def backward(context: Any, *cotangents: Any) -> tuple[Any, ...]:
        adjoint = context.function.derivative(any(context.needs_input_grad[3:])).adjoint()
        count = len(adjoint.results)
        gradients = _Apply.apply(adjoint, context.devices[:count], *cotangents)
        return None, None, *gradients, *[None] * (len(context.devices) - count)

    @staticmethod
    def jvp(context: Any, _: None, __: None, *tangents: Any) -> tuple[Any, ...]:
        return _Apply.apply(context.function.derivative(True), context.to, *tangents)

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], function: Map, devices: Any, *tensors: Any) -> Any:
        batched = [
            a.expand(info.batch_size, *a.shape) if axis is None else a.movedim(axis, 0)
            for a, axis in zip(tensors, axes[2:], strict=True)
        ]
        return _Apply.apply(function, devices, *batched), (0,) * len(devices)
