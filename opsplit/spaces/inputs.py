"""Turning what users pass into checked arrays and matrices."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..policy import HALF_EPS, SINGLE_EPS
from .fused import Array, all_finite


def working_dtype(dtype: Any, name: str) -> np.dtype[Any]:
    """Single or double precision, real or complex. Integers and booleans become double."""
    dtype = np.dtype(dtype)
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.char in "efdFD":
        return np.dtype("f" if dtype.char == "e" else dtype.char)
    raise TypeError(
        f"{name} has dtype {dtype}; expected real or complex numbers in single or double precision"
    )


def data_eps(data: Any) -> float:
    """The rounding of data given in single or half precision, or zero.

    Numbers that need at most half of the digits are taken as exact, and so are whole numbers that
    half precision holds exactly.
    """
    if not isinstance(data, np.ndarray) or data.dtype.char not in "efF":
        return 0.0
    if data.dtype.char == "e":
        data = np.ascontiguousarray(data)
        whole = (data == np.rint(data)) & (np.abs(data) <= 2048)
        return HALF_EPS if (data.view(np.uint16) & 0x1F)[~whole].any() else 0.0
    rounded = (np.ascontiguousarray(data).view(np.uint32) & 0xFFF).any()
    return SINGLE_EPS if rounded else 0.0


def as_array(x: Any, name: str) -> Array:
    """`x` as a finite floating-point array, copied only if it must be."""
    if np.ma.is_masked(x):
        raise ValueError(f"{name} has masked entries; expected a number in each")
    if sp.issparse(x):
        x = x.toarray()
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise ValueError(f"{name} is ragged; expected a rectangular array of numbers") from error
    array = array.astype(working_dtype(array.dtype, name), copy=False)
    if not all_finite(array.ravel("K")):
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0]) if array.ndim else ()
        raise ValueError(
            f"{name} has {array[index]} at index {index}; expected finite numbers, no NaN or inf"
        )
    return array


def as_mask(mask: Any, name: str = "mask") -> Array:
    """A private boolean copy of `mask`. Numbers other than 0 and 1 are probably indices."""
    array = np.asarray(mask)
    if array.ndim == 0 or array.dtype.kind not in "biuf":
        raise TypeError(f"{name} is {mask!r:.60}; expected a boolean array")
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise ValueError(
            f"{name} has dtype {array.dtype} and values other than 0 and 1; "
            "expected a boolean array, not indices"
        )
    return array.astype(bool, order="C")


def as_dims(dims: Any, name: str = "dims") -> tuple[int, ...]:
    """An int or a shape as a shape."""
    try:
        shape = tuple(operator.index(n) for n in (dims if np.iterable(dims) else (dims,)))
    except TypeError:
        raise TypeError(f"{name} is {dims!r:.60}; expected an int, a shape or a Space") from None
    if not shape or min(shape) < 1:
        raise ValueError(f"{name} is {shape}; expected positive lengths")
    return shape


def is_operator(A: Any) -> bool:
    """Whether `A` is known only through its products, as SciPy's and pylops's operators are."""
    return hasattr(A, "matvec") and hasattr(A, "shape")


@dataclass(frozen=True)
class Products:
    """An operator on flat working vectors. `spaces` are its domain and codomain, if special."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    matvec: Callable[[Array], Array]
    rmatvec: Callable[[Array], Array]
    spaces: tuple[Any, Any] | None = None

    @classmethod
    def adjoint_of(cls, A: Any) -> Products:
        spaces = A.spaces[::-1] if isinstance(A, Products) and A.spaces else None
        forward, backward = partial(product, A, adjoint=True), partial(product, A)
        return cls(A.shape[::-1], np.dtype(A.dtype), forward, backward, spaces)


def as_matrix(A: Any, name: str) -> Any:
    """A private, finite copy of a dense or sparse (CSR) matrix; an operator as it is."""
    if is_operator(A):
        return A
    if not sp.issparse(A):
        dense = as_array(A, name)
        if dense.ndim not in (1, 2):
            raise ValueError(f"{name} has shape {dense.shape}; expected a matrix")
        return np.array(dense, ndmin=2, order="C")
    A = A.reshape(1, -1) if A.ndim == 1 else A
    matrix = A if type(A) is sp.csr_array else sp.csr_array(A)
    matrix = with_data(matrix, matrix.data.astype(working_dtype(A.dtype, name)))
    index = index_type(max(matrix.nnz, *matrix.shape))
    matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
    matrix.sum_duplicates()
    if not all_finite(matrix.data):
        at = int(np.argmin(np.isfinite(matrix.data)))
        index = (int(np.searchsorted(matrix.indptr, at, "right")) - 1, int(matrix.indices[at]))
        raise ValueError(
            f"{name} has {matrix.data[at]} at index {index}; expected finite numbers, no NaN or inf"
        )
    return matrix


def index_type(largest: int) -> Any:
    """32 bits where they suffice: they are faster, and older SciPy's graph routines need them."""
    return np.int32 if largest < 2**31 else np.int64


def with_data(K: Any, data: Array) -> Any:
    """A sparse matrix with the pattern of `K`, shared, without the constructor's checks."""
    matrix = object.__new__(type(K))
    vars(matrix).update(vars(K), data=data)
    return matrix


def transposed(K: Any) -> Any:
    """``K.T`` of a dense or CSR matrix, in the same memory, without the constructor's checks."""
    if type(K) is not sp.csr_array:
        return K.T
    matrix = object.__new__(sp.csc_array)
    vars(matrix).update(vars(K), _shape=K.shape[::-1])
    return matrix if matrix.shape == K.shape[::-1] else K.T


def multiplier(K: Any) -> Callable[[Array], Array]:
    """``x -> K @ x`` for flat arrays. SciPy's dispatch takes as long as a small sparse product."""
    return getattr(K, "_matmul_vector", K.__matmul__)


def scale_columns(K: Any, factors: Array) -> Any:
    """``K diag(factors)``, for a dense or CSR matrix."""
    return with_data(K, K.data * factors[K.indices]) if sp.issparse(K) else K * factors


def scale_rows(K: Any, factors: Array) -> Any:
    """``diag(factors) K``, for a dense or CSR matrix."""
    if sp.issparse(K):
        return with_data(K, K.data * np.repeat(factors, K.indptr[1:] - K.indptr[:-1]))
    return K * factors[:, None]


def by_parts(function: Callable[[Array], Array], x: Array) -> Array:
    """Apply a real linear map, which might drop an imaginary part, to a real or complex array."""
    if x.dtype.kind != "c":
        return function(x)
    real = np.array(function(x.real.copy()))  # the function may reuse its output buffer
    return real + 1j * function(x.imag.copy())


def product(A: Any, x: Array, adjoint: bool = False) -> Array:
    """An operator or its adjoint applied to a flat array, as a new flat array."""
    apply = A.rmatvec if adjoint else A.matvec
    y = apply(x.copy()) if np.dtype(A.dtype).kind == "c" else by_parts(apply, x.copy())
    y = np.asarray(y)
    if y.dtype.kind == "c" and x.dtype.kind != "c" and np.dtype(A.dtype).kind != "c":
        raise ValueError(f"{A} returned complex values for real ones; give it a complex dtype")
    return y.astype(np.result_type(x, y), order="C").reshape(-1)
