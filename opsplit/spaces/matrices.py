"""Dense arrays, CSR matrices and operators, handled alike."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .fused import Array


class Operator(Protocol):
    def matvec(self, x: Any, /) -> Any: ...


class Sparse(Protocol):
    def tocsr(self) -> Any: ...


MatrixLike: TypeAlias = ArrayLike | Sparse | Operator


def is_operator(A: Any) -> bool:
    """Whether `A` is known only through its products, as SciPy's and pylops's operators are."""
    return hasattr(A, "matvec") and hasattr(A, "shape")


@dataclass(frozen=True)
class Products:
    """An operator of this package's: it leaves a real or complex vector as it is, for a new one.

    `spaces` are its domain and codomain, if they are special.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    matvec: Callable[[Array], Array]
    rmatvec: Callable[[Array], Array]
    spaces: tuple[Any, Any] | None = None
    takes_columns: bool = False
    #: False if it passes vectors to and from a user's operator, with no copies.
    is_guarded: bool = True


def is_guarded(A: Any) -> bool:
    """Whether an operator is sure to leave its argument as it is, and to return a new array."""
    return isinstance(A, Products) and A.is_guarded


def index_type(largest: int) -> Any:
    """32 bits where they suffice: they are faster, and older SciPy's graph routines need them."""
    return np.int32 if largest < 2**31 else np.int64


def with_data(K: Any, data: Array) -> Any:
    """A sparse matrix with the pattern of `K`, shared, without the constructor's checks."""
    matrix = object.__new__(type(K))
    vars(matrix).update(vars(K), data=data)
    return matrix


def transposed(K: Any) -> Any:
    """Give the transpose of an array or a CSR matrix, shared, without the constructor's checks."""
    if type(K) is not sp.csr_array or "_shape" not in vars(K):
        return K.T
    matrix = object.__new__(sp.csc_array)
    vars(matrix).update(vars(K), _shape=K.shape[::-1])
    return matrix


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
    """A matrix or its adjoint applied to a flat array or to columns, as a new array."""
    if not is_operator(A):
        return (A.T @ x.conj()).conj() if adjoint else A @ x
    if is_guarded(A):
        return unguarded_product(A, x, adjoint)
    return np.array(unguarded_product(A, x.copy(), adjoint))


def unguarded_product(A: Any, x: Array, adjoint: bool = False) -> Array:
    """With an operator, which may overwrite `x`, and may return `x` or a buffer of its own."""
    apply, is_complex = A.rmatvec if adjoint else A.matvec, np.dtype(A.dtype).kind == "c"
    is_direct = isinstance(A, Products) and (x.ndim == 1 or A.takes_columns)
    if x.ndim == 2 and not is_direct:
        apply = partial(_on_columns, A, adjoint)
    y = (
        apply(x)
        if is_complex or isinstance(A, Products)
        else by_parts(partial(_unmasked, apply), x)
    )
    y = y if type(y) is np.ndarray else _unmasked(np.asanyarray, y)
    if y.dtype.kind == "c" and x.dtype.kind != "c" and not is_complex:
        raise ValueError(f"{A} returned complex values for real ones; give it a complex dtype")
    return y.astype(np.result_type(x, y), copy=False).reshape(-1, *x.shape[1:])


def _unmasked(apply: Callable[[Any], Any], x: Any) -> Array:
    if np.ma.is_masked(y := apply(x)):
        raise ValueError("an operator returned masked entries; expected a number in each")
    return np.asarray(y)


def _on_columns(A: Any, adjoint: bool, Z: Array) -> Array:
    """By one block product, if the operator has one that agrees with its product with a vector.

    SciPy's default gives a user's function columns of shape ``(n, 1)``, which it may not expect.
    """
    apply = A.rmatvec if adjoint else A.matvec

    def one_by_one(columns: Array) -> Array:
        return np.array([np.array(apply(z)).reshape(-1) for z in np.array(columns.T, order="C")]).T

    with suppress(Exception):
        block_product, sample = A.rmatmat if adjoint else A.matmat, Z[:, :2]
        expected, found = one_by_one(sample), np.asarray(block_product(sample.copy()))
        if (
            found.shape == expected.shape
            and np.abs(found - expected).max() < 1e-13 * np.abs(expected).max()
        ):
            return block_product(Z)
    return one_by_one(Z)


def adjoint_of(A: Any) -> Any:
    if not is_operator(A):
        return sp.csr_array(A.T.conj()) if sp.issparse(A) else np.ascontiguousarray(A.T.conj())
    spaces = A.spaces[::-1] if isinstance(A, Products) and A.spaces else None
    forward, backward = partial(product, A, adjoint=True), partial(product, A)
    return Products(A.shape[::-1], np.dtype(A.dtype), forward, backward, spaces)


def selection(mask: Array) -> Any:
    """The rows of the identity at a flat mask."""
    at = np.flatnonzero(mask)
    return sp.csr_array((np.ones(at.size), at, np.arange(at.size + 1)), (at.size, mask.size))


def filled(whole: Array, at: Array, x: Array | float) -> Array:
    """`whole`, with `x` written at these entries."""
    whole[at] = x
    return whole


def in_double(data: Any) -> Any:
    """Possibly `data` itself."""
    return data.astype(np.result_type(data.dtype, float), copy=False)
