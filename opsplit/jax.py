"""A projection as a JAX function.

It is one primitive, whose parameter says which of the layer's maps it is.
"""

from typing import Any

import numpy as np

from .extras import require
from .layer import Layer, Map, Slot
from .spaces.inputs import plain
from .subspaces import Sets

jax, jnp = require("jax", "jax"), require("jax.numpy", "jax")
ad, batching, mlir = (
    require(f"jax.interpreters.{name}", "jax") for name in ("ad", "batching", "mlir")
)

__all__ = ["Projection"]


class Projection:
    """The projection on an intersection, as a differentiable layer: ``layer(x0, *data)``.

    Batch axes go first, and are broadcast. `data` has one entry for each affine set, as for
    ``with_data``; with none, the sets keep their own. There are derivatives of any order in `x0`
    and in the data, but none in the matrices. The solves run on the CPU, and one that fails raises.
    It works under ``jit``, ``vmap``, ``grad`` and ``jvp``.

    Parameters
    ----------
    subspaces
        One or more sets of arrays. Their merges and factors are kept.
    **options
        Those of `opsplit.project`, except `throw`, `max_gap` and `multipliers`.
    """

    def __init__(self, subspaces: Sets, **options: Any) -> None:
        self._layer = Layer(subspaces, options)

    def __call__(self, x0: Any, *data: Any) -> Any:
        """The nearest points, in the precision of `x0`."""
        x0, *given = map(_as_array, (x0, *data))
        is_complex = self._layer.space.dtype.kind == "c" or any(map(jnp.iscomplexobj, given))
        dtype = jnp.promote_types(x0.dtype, jnp.complex64) if is_complex else x0.dtype
        working = [
            a.astype(jnp.promote_types(a.dtype, jnp.float32)) for a in (x0.astype(dtype), *given)
        ]
        arrays, shape = self._layer.flattened(jnp, working[0], working[1:])
        slots = tuple(Slot(a.shape[-1], np.dtype(a.dtype)) for a in arrays)
        (x,) = _primitive.bind(*arrays, function=Map(self._layer, slots))
        return x.reshape(shape).astype(dtype)


def _as_array(value: Any) -> Any:
    array = jnp.asarray(plain(value, "an argument") if isinstance(value, np.ndarray) else value)
    return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)


def _eagerly(*arrays: Any, function: Map) -> list[Any]:
    """With no callback, so that a failure keeps its type."""
    return list(map(jnp.asarray, function(*arrays)))


def _shapes(*arrays: Any, function: Map) -> list[Any]:
    batch = arrays[0].shape[:-1]
    return [jax.core.ShapedArray((*batch, length), dtype) for length, dtype in function.results]


def _by_callback(*arrays: Any, function: Map) -> list[Any]:
    shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in _shapes(*arrays, function=function)]
    return jax.pure_callback(function, shapes, *arrays)


def _batched(arrays: Any, axes: Any, *, function: Map) -> tuple[list[Any], list[int]]:
    pairs = list(zip(arrays, axes, strict=True))
    size = next(a.shape[axis] for a, axis in pairs if axis is not None)
    moved = [
        jnp.broadcast_to(a, (size, *a.shape)) if axis is None else jnp.moveaxis(a, axis, 0)
        for a, axis in pairs
    ]
    return _primitive.bind(*moved, function=function), [0] * len(function.results)


def _jvp(arrays: Any, tangents: Any, *, function: Map) -> tuple[list[Any], list[Any]]:
    in_data = not all(isinstance(tangent, ad.Zero) for tangent in tangents[1:])
    changes = map(ad.instantiate_zeros, tangents if in_data else tangents[:1])
    return (
        _primitive.bind(*arrays, function=function),
        _primitive.bind(*changes, function=function.derivative(in_data)),
    )


def _transposed(cotangents: Any, *arrays: Any, function: Map) -> list[Any]:
    """JAX's transpose has no conjugate, so the adjoint's is undone."""
    conjugates = [jnp.conj(ad.instantiate_zeros(each)) for each in cotangents]
    results = _primitive.bind(*conjugates, function=function.derivative(True).adjoint())
    pairs = zip(results, arrays, strict=True)
    return [jnp.conj(result) if ad.is_undefined_primal(a) else None for result, a in pairs]


_primitive = require("jax.extend.core", "jax").Primitive("opsplit_projection")
_primitive.multiple_results = True
_primitive.def_impl(_eagerly)
_primitive.def_abstract_eval(_shapes)
mlir.register_lowering(_primitive, mlir.lower_fun(_by_callback, multiple_results=True))
batching.primitive_batchers[_primitive] = _batched
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transposed
