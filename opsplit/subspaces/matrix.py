"""A matrix of constraints as the user gave it, and the choice of its solver."""

from __future__ import annotations

from functools import singledispatch
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import policy
from ..policy import EPS
from ..spaces import ArraySpace, Space, Weighted
from ..spaces.arrays import array_space
from ..spaces.fused import Array
from ..spaces.inputs import (
    Products,
    as_array,
    as_matrix,
    data_eps,
    is_operator,
    scale_columns,
    working_dtype,
)
from ..threads import Once
from .dense import DenseSystem
from .iterative import IterativeSystem
from .rows import MatrixRows, OperatorRows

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
        eps: float | None = None,
    ) -> None:
        if solver not in SOLVERS:
            raise ValueError(f"solver is {solver!r}; expected one of {SOLVERS}")
        self.explicit = not is_operator(K)
        if solver == "direct" and not self.explicit:
            raise ValueError(
                'solver is "direct", but an operator has no entries to factor; use "auto"'
            )
        #: The rounding of the entries, by which rank is judged.
        self.eps = _rounding(K) if eps is None else eps
        if dual and self.explicit and space.weights is not None:
            K, dual = scale_columns(K, space.weights / space.weights.max()), False
        self.K, self.space = K, space
        self.solver = solver if self.explicit else "iterative"
        self.dual = dual and isinstance(space, Weighted)
        self._system: Once[DenseSystem | IterativeSystem] = Once()

    @property
    def system(self) -> DenseSystem | IterativeSystem:
        return self._system.get(self._choose)

    def _choose(self) -> DenseSystem | IterativeSystem:
        K, (m, n) = self.K, self.K.shape
        if not self.explicit:
            return IterativeSystem(OperatorRows(K, self.space, self.dual, self.eps), "iterative")
        may_form = self.solver != "iterative"
        if may_form and sp.issparse(K) and policy.is_dense(m, n, K.nnz):
            K = K.toarray()
        elif (
            may_form
            and not sp.issparse(K)
            and not policy.is_dense(m, n, 5 * int(np.count_nonzero(K)))
        ):
            K = sp.csr_array(K)
        rows = MatrixRows(K, self.space, self.dual, self.eps)
        if may_form and sp.issparse(K) and rows.grading is not None and m * n * min(m, n) <= 1e9:
            rows = MatrixRows(K := K.toarray(), self.space, self.dual, self.eps)
        needs_qr = self.space.mass is not None or rows.grading is not None
        if may_form and not sp.issparse(K) and (needs_qr or policy.suits_qr(m, n)):
            return DenseSystem(rows)
        return IterativeSystem(rows, self.solver)

    def right_side(self, b: Any) -> Array:
        """A private, flat copy of `b`. A scalar stands for the same value in each row."""
        array, m = as_array(b, "b"), self.K.shape[0]
        shapes = ((m,), (m, 1), tuple(getattr(self.K, "dimsd", (m,))))
        if array.ndim and array.shape not in shapes:
            raise ValueError(f"b has shape {array.shape}; expected ({m},), one entry a row of A")
        return np.array(array.ravel() if array.ndim else np.full(m, array))

    def transposed(self, scaled: bool) -> Matrix:
        """The constraints whose null space is the complement of the range of these."""
        K = self.system.rows.K if scaled else self.K
        space = self.system.rows.codomain._holding(K)
        solver = "auto" if self.solver == "direct" else self.solver
        return Matrix(adjoint_of(K), space, solver, eps=self.eps)


def _rounding(K: Any) -> float:
    if is_operator(K):
        return float(np.finfo(working_dtype(K.dtype, "A")).eps)
    return max(EPS, data_eps(K.data if sp.issparse(K) else K))


@singledispatch
def read_matrix(A: Any, space: Any, solver: str, spans: bool) -> Matrix:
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
    return Matrix(adjoint_of(K) if spans else K, X, solver, dual=spans)


def adjoint_of(K: Any) -> Any:
    if is_operator(K):
        return Products.adjoint_of(K)
    return sp.csr_array(K.T.conj()) if sp.issparse(K) else np.ascontiguousarray(K.T.conj())
