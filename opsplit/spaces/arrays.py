"""Spaces whose vectors are arrays."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np

from ..policy import is_single
from . import fused
from .base import Block, Space, Term
from .fused import Array
from .inputs import as_array, as_dims, by_parts, working_dtype

_EPS = {char: float(np.finfo(char).eps) for char in "fdFD"}


class ArraySpace(Space):
    """Arrays of shape `dims`. Working vectors are flat and contiguous.

    The inner product is ``xᴴ M y``, where `M` is `mass`, the diagonal `weights`, or the identity.
    """

    size: int
    weights: Array | None = None
    mass: Any = None
    #: Whether this process holds whole vectors, as NumPy arrays.
    _local = True

    def __init__(self, dims: Any, dtype: Any = float) -> None:
        self.dims = as_dims(dims)
        self.size = math.prod(self.dims)
        self.dtype = working_dtype(dtype, "the space")

    def _lower(self, x: Array) -> Array:
        """``M x``, possibly `x` itself."""
        return x

    def _inner(self, x: Array, y: Array) -> complex:
        return fused.inner(x, y)

    def _largest(self, x: Array) -> float:
        return float(np.abs(x).max(initial=0.0))

    def _norm(self, x: Array) -> float:
        square = self._dot(x, x)
        if (1e-20 if x.dtype.char in "fF" else 1e-200) < square < math.inf:
            return math.sqrt(square)
        # Squares under- or overflowed, or x is zero.
        largest = self._largest(x)
        if not 1e-308 < largest < math.inf:
            return largest
        x = x.astype(np.result_type(x, float)) / largest
        return largest * math.sqrt(max(self._dot(x, x), 0.0))

    def _combine(self, *terms: Term) -> Array:
        return fused.accumulate(np.empty_like(terms[0][1]), terms)

    def _update(self, *terms: Term) -> Array:
        return fused.accumulate(terms[0][1], terms)

    def _overwrite(self, spare: Array, *terms: Term) -> Array:
        fits = (spare.dtype, spare.size) == (terms[0][1].dtype, terms[0][1].size)
        return fused.accumulate(spare, terms) if fits else self._combine(*terms)

    def _copy(self, x: Array) -> Array:
        return x.copy()

    def _eps(self, x: Array) -> float:
        return _EPS[x.dtype.char]

    def _random(self, rng: np.random.Generator, eps: float | None = None) -> Array:
        return self._gaussian(rng, eps, self.size)

    def _gaussian(self, rng: np.random.Generator, eps: float | None, size: int) -> Array:
        dtype = (
            self.dtype if eps is None else self._promote(np.dtype("f" if is_single(eps) else "d"))
        )
        parts = 2 if dtype.kind == "c" else 1
        return rng.standard_normal(parts * size, dtype=np.finfo(dtype).dtype).view(dtype)

    def _promote(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        """The dtype of a result: the input's precision, and complex if the space is."""
        return np.result_type(dtype, np.complex64) if self.dtype.kind == "c" else dtype

    def _load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Array]]:
        array = as_array(x, name)
        shape, dtype = array.shape, self._promote(array.dtype)
        if shape in (self.dims, (self.size,)):
            vector = np.ascontiguousarray(array, dtype).reshape(-1)
            return [vector], lambda block: block[0].astype(dtype, copy=False).reshape(shape)
        if shape[:-1] in (self.dims, (self.size,)) and shape[-1]:
            columns = np.ascontiguousarray(array.reshape(self.size, -1).T, dtype)
            return list(columns), lambda block: np.array(block, dtype).T.reshape(shape)
        raise ValueError(
            f"{name} has shape {shape}; expected {self.dims}, "
            f"or k columns as ({', '.join(map(str, self.dims))}, k)"
        )

    def _store_one(self, x: Array) -> Any:
        return x.reshape(self.dims)

    def _call(self, function: Callable[[Any], Any], x: Array, name: str) -> Array:
        def checked(part: Array) -> Array:
            returned = self._returned(function(self._store_one(part)), part, name)
            return as_array(returned, f"the output of {name}")

        real_on_complex = self.dtype.kind != "c" and x.dtype.kind == "c"
        y = by_parts(checked, x) if real_on_complex else checked(own := x.copy())
        if y.dtype.kind == "c" and x.dtype.kind != "c":
            if np.abs(y.imag).max(initial=0) > math.sqrt(self._eps(x)) * np.abs(x).max(initial=0):
                raise ValueError(
                    f"{name} returned dtype {y.dtype} in a real space; "
                    f"use a complex one, such as Euclidean({self.dims}, complex)"
                )
            y = y.real
        reusable = real_on_complex or np.may_share_memory(y, own)  # else it may be their buffer
        return y.astype(x.dtype, order="C", copy=not (reusable and y.flags.writeable)).reshape(-1)

    def _returned(self, value: Any, x: Array, name: str) -> Any:
        """What a user's function returned for `x`, if it has the right shape."""
        if np.shape(value) not in (self.dims, (self.size,)):
            found = "None" if value is None else f"shape {np.shape(value)}"
            raise ValueError(f"{name} returned {found}; expected shape {self.dims}")
        return value

    def _unwrap(self, data: Any) -> Any:
        """A mask or values as an array: the whole, or this process's entries."""
        return data

    def _whole_shape(self, data: Any) -> tuple[int, ...]:
        """The shape of the whole of what `_unwrap` returned."""
        return np.shape(data)

    def _part(self, data: Array) -> Array:
        """This process's entries of flat data."""
        return data

    def _same_inner_product(self, other: ArraySpace) -> bool:
        return True

    def _join(self, other: Space) -> Space | None:
        """Precision and field may differ, and, as in pylops, flat fits any dims of its size."""
        if other is self:
            return self
        if not isinstance(other, ArraySpace) or type(other) is not type(self):
            return None
        flat = (self.size,)
        if self.size != other.size or not self._same_inner_product(other):
            return None
        if self.dims != other.dims and flat not in (self.dims, other.dims):
            return None
        dims = other.dims if self.dims == flat else self.dims
        return self._like(dims, np.result_type(self.dtype, other.dtype))

    def _restricted(self, free: Array) -> ArraySpace:
        """The vectors that are zero outside a flat mask, as a space of their other entries."""
        return self._like((int(np.count_nonzero(free)),), self.dtype)

    def _like(self, dims: tuple[int, ...], dtype: np.dtype[Any]) -> ArraySpace:
        """The same inner product on other dims or another dtype, sharing what is cached."""
        if (dims, dtype) == (self.dims, self.dtype):
            return self
        space = object.__new__(type(self))
        vars(space).update(vars(self), dims=dims, size=math.prod(dims), dtype=dtype)
        return space

    def _cast(self, x: Array, like: Array) -> Array:
        return x.astype(like.dtype, copy=False)

    def _widen(self, x: Array) -> Array:
        return x.astype(np.result_type(x, self.dtype), copy=False)

    def _splits(self, x: Array) -> bool:
        return x.dtype.kind == "c" and self.dtype.kind != "c" and self._local

    def _conjugates(self, function: Callable[[Any], Any]) -> bool:
        rng = np.random.default_rng(0)
        z = self._random(rng) + 1j * self._random(rng)
        try:
            with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
                whole = np.array(function(z.reshape(self.dims).copy())).reshape(-1)
        except Exception:  # it is meant for real vectors only
            return False
        if whole.dtype.kind != "c":
            return False
        return self._norm(whole - self._call(function, z, "the function")) > 1e-3 * self._norm(z)

    def _holding(self, x: Any) -> ArraySpace:
        if np.dtype(getattr(x, "dtype", x)).kind != "c":
            return self
        return self._like(self.dims, np.result_type(self.dtype, np.complex64))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ArraySpace)
            and (type(other), other.dims, other.dtype) == (type(self), self.dims, self.dtype)
            and self._same_inner_product(other)
        )

    def __hash__(self) -> int:
        return hash((self.dims, self.dtype))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.dims}, {self.dtype})"


class Euclidean(ArraySpace):
    """Real or complex arrays with the usual inner product.

    Parameters
    ----------
    dims
        The shape of one vector, or its length.
    dtype
        Single or double precision, real or complex.
    """


@singledispatch
def space_of(data: Any) -> Space | None:
    """The space that data of a special type implies. Such spaces register their types here."""
    return None


def as_space(space: Any) -> Space:
    """A space as it is; an int or a shape as `Euclidean`."""
    return space if isinstance(space, Space) else Euclidean(as_dims(space, "space"))


def array_space(space: Any, dims: tuple[int, ...], dtype: Any, source: str) -> ArraySpace:
    """The space of a subspace whose data, `source`, implies `dims` and `dtype`."""
    if space is None:
        if 0 in dims:
            raise ValueError(f"{source} implies vectors of shape {dims}; expected no empty axis")
        return Euclidean(dims, dtype)
    space, dtype = as_space(space), np.dtype(dtype)
    if not isinstance(space, ArraySpace):
        raise TypeError(f"space is {space}; {source} needs a space of arrays{space._instead}")
    flat = (space.size,)
    if math.prod(dims) != space.size or (space.dims != dims and flat not in (dims, space.dims)):
        raise ValueError(f"{source} implies vectors of shape {dims}, but space is {space}")
    return space._like(dims if space.dims == flat else space.dims, space.dtype)._holding(dtype)
