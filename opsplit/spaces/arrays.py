"""Spaces whose vectors are arrays."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..notices import notify
from . import fused
from .arithmetic import Block, Term
from .fused import Array
from .inputs import as_array, as_dims
from .matrices import by_parts, in_double
from .precision import EPS, NEAR_FLOOR, SINGLE_EPS, is_single, working_dtype
from .vectors import Vectors

_EPS = {char: float(np.finfo(char).eps) for char in "fdFD"}
#: So many columns are handled as one matrix, unless they are so long that the interpreter's time
#: for each is small beside its arithmetic.
MANY_COLUMNS, SHORT_COLUMNS = 32, 50_000


class Arrays(Vectors):
    """Arrays of shape `dims`. Working vectors are flat and contiguous.

    The inner product is ``xᴴ M y``, where `M` is `mass`, the diagonal `weights`, or the identity.
    """

    size: int
    weights: Array | None = None
    mass: Any = None
    #: The inverse of `M`, if that is what was given.
    covariance: Any = None
    is_whole = True

    def __init__(self, dims: Any, dtype: Any = float) -> None:
        self.dims = as_dims(dims)
        self.size = math.prod(self.dims)
        self.dtype = working_dtype(dtype, "the space")

    def times_mass(self, x: Array) -> Array:
        """``M x``, possibly `x` itself."""
        return x

    def inner(self, x: Array, y: Array) -> complex:
        return fused.inner(x, y)

    def largest(self, x: Array) -> float:
        return float(np.abs(x).max(initial=0.0))

    def norm(self, x: Array) -> float:
        square = self.dot(x, x)
        if (1e-20 if x.dtype.char in "fF" else 1e-200) < square < math.inf:
            return math.sqrt(square)
        # Squares under- or overflowed, or x is zero.
        largest = self.largest(x)
        if not 1e-308 < largest < math.inf:
            return largest
        x = in_double(x) / largest
        return largest * math.sqrt(max(self.dot(x, x), 0.0))

    def combine(self, *terms: Term) -> Array:
        return fused.accumulate(np.empty_like(terms[0][1]), terms)

    def update(self, *terms: Term) -> Array:
        return fused.accumulate(terms[0][1], terms)

    def overwrite(self, spare: Array, *terms: Term) -> Array:
        fits = (spare.dtype, spare.size) == (terms[0][1].dtype, terms[0][1].size)
        return fused.accumulate(spare, terms) if fits else self.combine(*terms)

    def copy(self, x: Array) -> Array:
        return x.copy()

    def eps(self, x: Array) -> float:
        return _EPS[x.dtype.char]

    def random(self, rng: np.random.Generator, eps: float | None = None) -> Array:
        return self.gaussian(rng, eps, self.size)

    def gaussian(self, rng: np.random.Generator, eps: float | None, size: int) -> Array:
        dtype = self.dtype if eps is None else self.result_dtype(np.dtype("df"[is_single(eps)]))
        parts = 2 if dtype.kind == "c" else 1
        return rng.standard_normal(parts * size, dtype=np.finfo(dtype).dtype).view(dtype)

    def signs(self, rng: np.random.Generator) -> Array:
        """Random entries of a size near one, so that each shows, but unlike, so none cancel."""
        x = self.random(rng, EPS)
        parts = x.view(float)
        np.copysign(np.clip(np.abs(parts), 0.5, 1.5), parts, out=parts)
        return x

    def result_dtype(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        """The dtype of a result: the input's precision, and complex if the space is."""
        return np.result_type(dtype, np.complex64) if self.dtype.kind == "c" else dtype

    def load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Array]]:
        array = as_array(x, name)
        shape, dtype = array.shape, self.result_dtype(array.dtype)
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

    def load_columns(self, x: Any, name: str) -> tuple[Array, Callable[[Array], Array]] | None:
        shape = np.shape(x) if isinstance(x, np.ndarray) else ()
        if shape[:-1] not in (self.dims, (self.size,)) or shape == self.dims:
            return None
        is_plain = self.is_whole and self.mass is None and self.owner is None
        is_plain = is_plain and self.light is None
        if not (is_plain and shape[-1] >= MANY_COLUMNS and self.size <= SHORT_COLUMNS):
            return None
        array = as_array(x, name)
        dtype = self.result_dtype(array.dtype)
        Z = np.ascontiguousarray(array, dtype).reshape(self.size, -1)
        return Z, lambda P: P.astype(dtype, copy=False).reshape(shape)

    def column_norms(self, Z: Array) -> Array:
        Z = Z if self.weights is None else Z * np.sqrt(self.weights)[:, None]
        parts = (Z.real, Z.imag) if Z.dtype.kind == "c" else (Z,)
        with np.errstate(all="ignore"):
            norms = np.sqrt(sum(np.einsum("ij,ij->j", part, part, dtype=float) for part in parts))
        if (extreme := ~((norms > 1e-140) & (norms < 1e140))).any():
            norms[extreme] = np.hypot.reduce(np.abs(Z[:, extreme]).astype(float), axis=0)
        return norms

    def store(self, x: Array) -> Any:
        return x.reshape(self.dims)

    def call(self, function: Callable[[Any], Any], x: Array, name: str) -> Array:
        def checked(part: Array, returned: Any) -> Array:
            return as_array(self.checked_output(returned, part, name), f"the output of {name}")

        if real_on_complex := self.dtype.kind != "c" and x.dtype.kind == "c":
            y = by_parts(lambda part: checked(part, function(self.store(part))), x)
        else:
            y = function(self.store(own := x.copy()))
            # The usual case, in which the checks would cost as much as a small projector.
            if (
                type(y) is np.ndarray
                and y.dtype is x.dtype
                and y.shape == self.dims
                and self.is_whole
                and x.size <= fused.PIECE
            ):
                flat = y.flatten()
                if fused.all_finite(flat):
                    return flat
            y = checked(own, y)
        if y.dtype.kind == "c" and x.dtype.kind != "c":
            if np.abs(y.imag).max(initial=0) > math.sqrt(self.eps(x)) * np.abs(x).max(initial=0):
                raise ValueError(
                    f"{name} returned dtype {y.dtype} in a real space; "
                    f"use a complex one, such as Euclidean({self.dims}, complex)"
                )
            y = y.real
        reusable = real_on_complex or np.may_share_memory(y, own)  # else it may be their buffer
        return y.astype(x.dtype, order="C", copy=not (reusable and y.flags.writeable)).reshape(-1)

    def checked_output(self, value: Any, x: Array, name: str) -> Any:
        """What a user's function returned for `x`, if it has the right shape."""
        if np.shape(value) not in (self.dims, (self.size,)):
            found = "None" if value is None else f"shape {np.shape(value)}"
            raise ValueError(f"{name} returned {found}; expected shape {self.dims}")
        return value

    def unwrap(self, data: Any) -> Any:
        """A mask or values as an array: the whole, or this process's entries."""
        return data

    def whole_shape(self, data: Any) -> tuple[int, ...]:
        """The shape of the whole of what `unwrap` returned."""
        return np.shape(data)

    def own_part(self, data: Array) -> Array:
        """This process's entries of flat data."""
        return data

    def same_inner_product(self, other: Arrays) -> bool:
        return True

    def join(self, other: Vectors) -> Vectors | None:
        """Precision and field may differ, and, as in pylops, flat fits any dims of its size."""
        if other is self:
            return self
        flat, is_alike = (self.size,), type(other.owner or other) is type(self.owner or self)
        if not (isinstance(other, Arrays) and is_alike and self.size == other.size):
            return None
        if len({self.dims, other.dims} - {flat}) > 1 or not self.same_inner_product(other):
            return None
        dims = other.dims if self.dims == flat else self.dims
        return self.like(dims, np.result_type(self.dtype, other.dtype))

    def restricted(self, free: Array) -> Arrays:
        """The vectors that are zero outside a flat mask, as a space of their other entries."""
        return self.like((int(np.count_nonzero(free)),), self.dtype)

    def like(self, dims: tuple[int, ...], dtype: np.dtype[Any]) -> Arrays:
        """The same inner product on other dims or another dtype, sharing what is cached."""
        if (dims, dtype) == (self.dims, self.dtype):
            return self
        space = object.__new__(type(self))
        vars(space).update(vars(self), dims=dims, size=math.prod(dims), dtype=dtype)
        return space

    def cast(self, x: Array, like: Array) -> Array:
        return x.astype(like.dtype, copy=False)

    def widen(self, x: Array) -> Array:
        return x.astype(np.result_type(x, self.dtype), copy=False)

    def splits(self, x: Array) -> bool:
        """Whether `call` gives a user's function the real and imaginary parts of `x` in turn."""
        return x.dtype.kind == "c" and self.dtype.kind != "c" and self.is_whole

    def conjugates(self, function: Callable[[Any], Any]) -> bool:
        """Whether a function takes complex vectors, but not as it takes their parts."""
        rng = np.random.default_rng(0)
        z = self.signs(rng) + 1j * self.signs(rng)
        if (whole := tried(function, z.reshape(self.dims), may_cast=False)) is None:
            return False  # it is meant for real vectors only
        by_parts = self.call(function, z, "the function")
        # Its own error sets the limit, since a share of the whole would dilute a single entry.
        mixed = self.call(function, z.real + 0.7 * z.imag, "the function")
        error = self.norm(mixed - by_parts.real - 0.7 * by_parts.imag)
        limit = min(1e-3 * self.norm(z), NEAR_FLOOR * max(error, SINGLE_EPS * self.norm(z)))
        if whole.dtype.kind == "c" or whole.shape != z.shape:
            return whole.shape == z.shape and self.norm(whole - by_parts) > limit
        if self.norm(by_parts - z) <= limit:  # so taking the real part is all that it does
            return True
        notify(
            "a function that is declared in a real space returns a real result for a complex "
            "vector. It gets the two parts in turn, so the answer may be complex; if the unknowns "
            f"must be real, declare it in Euclidean({self.dims}, complex)"
        )
        return False

    def holding(self, x: Any) -> Arrays:
        if np.dtype(getattr(x, "dtype", x)).kind != "c":
            return self
        return self.like(self.dims, np.result_type(self.dtype, np.complex64))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Arrays) and other.join(self) is other and self.join(other) is self

    def __repr__(self) -> str:
        return (
            f"{type(self.owner).__name__ if self.owner else 'Euclidean'}({self.dims}, {self.dtype})"
        )


def tried(function: Callable[[Any], Any], z: Array, may_cast: bool = True) -> Array | None:
    """The flat image of a complex `z`. None if the function fails, or casts when it may not."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if not may_cast:
                warnings.simplefilter("error", np.exceptions.ComplexWarning)
            return np.array(function(z.copy())).reshape(-1)
    except Exception:
        return None


@lru_cache(maxsize=64)
def euclidean(dims: int | tuple[int, ...], dtype: Any = float) -> Arrays:
    """Give a Euclidean space, which may be shared: checking its dims takes as long as a product."""
    return Arrays(dims, dtype)
