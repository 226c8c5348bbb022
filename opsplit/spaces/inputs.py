"""Turning what users pass into checked arrays and matrices."""

import math
import operator
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from .fused import Array, all_finite
from .matrices import index_type, is_operator, with_data
from .precision import working_dtype


def plain(x: Any, name: str) -> Array:
    """`x` as a NumPy array of no special class, with nothing read from under a mask."""
    if type(x) is np.ndarray:
        return _of_objects(x) if x.dtype == object else x
    if has_masked(x):
        raise ValueError(f"{name} has masked entries; expected a number in each")
    if sp.issparse(x):
        return x.toarray()
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise ValueError(f"{name} is ragged; expected a rectangular array of numbers") from error
    if array.dtype == object and hasattr(x, "to_numpy"):  # columns of several types, or nullable
        dtypes = x.dtypes if array.ndim == 2 else [x.dtype]
        if (kinds := {getattr(dtype, "kind", "O") for dtype in dtypes}) <= set("biufc"):
            return x.to_numpy(complex if "c" in kinds else float, na_value=np.nan)
    return _of_objects(array)


def _of_objects(array: Array) -> Array:
    """Numbers of several types, as the values of a data frame or its transpose are."""
    is_real = array.dtype == object and all(isinstance(v, Real | np.bool_) for v in array.flat)
    return array.astype(float) if is_real and array.size else array


def has_masked(x: Any) -> bool:
    if not isinstance(x, list | tuple):
        return isinstance(x, np.ma.MaskedArray) and bool(np.ma.is_masked(x))
    return any(has_masked(each) for each in x if not isinstance(each, float | int))


def dims_of(A: Any, side: int) -> tuple[int, ...]:
    """The shape of an operator's results (0) or arguments (1). pylops may leave an int there."""
    flat, given = (A.shape[side],), getattr(A, ("dimsd", "dims")[side], None)
    dims = flat if given is None else tuple(np.atleast_1d(given).tolist())
    return dims if math.prod(dims) == flat[0] else flat


def as_array(x: Any, name: str) -> Array:
    """`x` as a finite floating-point array, copied only if it must be."""
    array = plain(x, name)
    array = array.astype(working_dtype(array.dtype, name), copy=False)
    if not all_finite(array.ravel("K")):
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0]) if array.ndim else ()
        raise ValueError(
            f"{name} has {array[index]} at index {index}; expected finite numbers, no NaN or inf"
        )
    return array


def as_rows(columns: Array, size: int) -> Array:
    """A private copy with a row for each of a last axis. One alone serves all, and is flat."""
    rows = np.array(columns.reshape(size, columns.shape[-1]).T, order="C")
    return rows[0] if len(rows) == 1 else rows


def as_mask(mask: Any, name: str = "mask") -> Array:
    """A private boolean copy of `mask`. Numbers other than 0 and 1 are probably indices."""
    array = plain(mask, name)
    if array.ndim == 0 or array.dtype.kind not in "biuf":
        raise TypeError(f"{name} is {mask!r:.60}; expected a boolean array")
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise ValueError(f"{name} has missing entries; expected true or false in each")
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
