"""A matrix of constraints as the user gave it, and the choice of its solver."""

from __future__ import annotations

from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..policy import SINGLE_EPS
from ..spaces import ArraySpace, Space, Weighted
from ..spaces.arrays import array_space
from ..spaces.fused import Array
from ..spaces.inputs import Products, as_array, as_matrix, is_operator, scale_columns, working_dtype
from ..threads import Once
from . import rank
from .dense import DenseSystem
from .iterative import IterativeSystem
from .noise import clean
from .rounding import Rounding
from .rows import MatrixRows, OperatorRows

#: Multiplications in a QR factor: so few that it beats any sparse set-up; few enough where only it
#: can judge the rank; and as many as about a hundred steps on a dense matrix of that size.
TINY_QR, NEEDED_QR, LARGEST_QR = 1e5, 1e9, 2e9

SOLVERS = ("auto", "direct", "iterative")


class Matrix:
    """The constraints ``K x``, or with `dual`, the inner products with the columns of ``Kᴴ``.

    `K` is a private array, CSR matrix or operator. Its solver is built on first use.
    """

    def __init__(
        self,
        K: Any,
        space: ArraySpace,
        solver: str = "auto",
        dual: bool = False,
        rounding: Rounding | None = None,
    ) -> None:
        if solver not in SOLVERS:
            raise ValueError(f"solver is {solver!r}; expected one of {SOLVERS}")
        self.explicit = not is_operator(K)
        if solver == "direct" and not self.explicit:
            raise ValueError(
                'solver is "direct", but an operator has no entries to factor; use "auto"'
            )
        self.rounding = rounding or Rounding(derived=True)
        if dual and self.explicit and space.weights is not None and not self.rounding.threshold:
            K, dual = scale_columns(K, space.weights / space.weights.max()), False
        self.K, self.space = K, space
        self.solver = solver if self.explicit else "iterative"
        self.dual = dual and isinstance(space, Weighted)
        self._system: Once[DenseSystem | IterativeSystem] = Once()

    @property
    def system(self) -> DenseSystem | IterativeSystem:
        return self._system.get(self._choose)

    def _choose(self) -> DenseSystem | IterativeSystem:
        """A QR factor if the matrix is tiny, or dense and not both wide and large; else LSQR."""
        K, (m, n), X, rounding = self.K, self.K.shape, self.space, self.rounding
        if not self.explicit:
            return IterativeSystem(OperatorRows(K, X, self.dual, rounding), "iterative")
        if self.solver == "iterative":
            return IterativeSystem(MatrixRows(K, X, self.dual, rounding), self.solver)
        work, sparse = m * n * min(m, n), sp.issparse(K)
        # A matrix keeps its form while between a twentieth and a quarter of it is filled.
        dense = work <= TINY_QR or m * n <= (4 * K.nnz if sparse else 20 * np.count_nonzero(K))
        if dense == sparse:
            K = K.toarray() if dense else sp.csr_array(K)
        rows = MatrixRows(K, X, self.dual, rounding)
        needs_qr = rows.grading is not None or rows.truncates or rounding.eps > SINGLE_EPS
        if not dense and needs_qr and work <= NEEDED_QR:
            rows, dense = MatrixRows(K := K.toarray(), X, self.dual, rounding), True
        if not dense or not (needs_qr or X.mass is not None or m > n or work <= LARGEST_QR):
            return IterativeSystem(rows, self.solver)
        system = DenseSystem(rows)
        if found := rank.rounding_shown(rows, system.pivots, system.condition):
            return DenseSystem(MatrixRows(K, X, self.dual, found))
        return system

    def right_side(self, b: Any) -> Array:
        """A private, flat copy of `b`. A scalar stands for the same value in each row."""
        array, m = as_array(b, "b"), self.K.shape[0]
        shapes = ((m,), (m, 1), tuple(getattr(self.K, "dimsd", (m,))))
        if array.ndim and array.shape not in shapes:
            raise ValueError(f"b has shape {array.shape}; expected ({m},), one entry a row of A")
        return np.array(array.ravel() if array.ndim else np.full(m, array))

    def transposed(self, scaled: bool) -> Matrix:
        """The constraints whose null space is the complement of the range of these."""
        rows = self.system.rows
        K = rows.K if scaled else self.K
        threshold = rows.rounding.threshold * (rows.codomain._largest(rows.scale) if scaled else 1)
        rounding = replace(rows.rounding, threshold=threshold, derived=True)
        solver = "auto" if self.solver == "direct" else self.solver
        return Matrix(adjoint_of(K), rows.codomain._holding(K), solver, rounding=rounding)


@singledispatch
def read_matrix(A: Any, space: Any, solver: str, rcond: float | None, spans: bool) -> Matrix:
    """The constraints ``A x = 0``, or with `spans`, orthogonality to the columns of `A`.

    Spaces whose operators are of another kind register them here.
    """
    name = "B" if spans else "A"
    if isinstance(space, Space) and not isinstance(space, ArraySpace):
        raise TypeError(f"space is {space}; a matrix needs a space of arrays{space._instead}")
    if is_operator(A) and type(A).__name__ == "MatrixMult" and A.A.shape == A.shape:
        A = A.A
    if spans and not is_operator(A) and np.ndim(A) == 1:
        A = A.reshape(-1, 1) if sp.issparse(A) else np.reshape(A, (-1, 1))
    K = as_matrix(A, name)
    dims = tuple(getattr(K, "dimsd" if spans else "dims", (K.shape[0 if spans else 1],)))
    X = array_space(space, dims, working_dtype(K.dtype, name), f"{name}, of shape {K.shape},")
    if not X._local:
        raise TypeError(
            f"{name} is of type {type(A).__name__}; expected an operator on {X}{X._instead}"
        )
    K = adjoint_of(K) if spans else K
    if is_operator(K):
        rounding = Rounding.of_operator(K, X, rcond)
    else:
        half = getattr(A, "dtype", None) == np.float16
        rounding = clean(K, half, rcond, name, "columns" if spans else "rows")
    return Matrix(K, X, solver, dual=spans, rounding=rounding)


def adjoint_of(K: Any) -> Any:
    if is_operator(K):
        return Products.adjoint_of(K)
    return sp.csr_array(K.T.conj()) if sp.issparse(K) else np.ascontiguousarray(K.T.conj())
