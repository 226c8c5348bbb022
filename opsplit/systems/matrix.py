"""A matrix of constraints as the user gave it, and the choice of its solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import singledispatch
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ..krylov import (
    Accuracy,
    Goal,
    Outcome,
    Projection,
    Pulse,
    default_rtol,
    project_by_solving,
    run,
)
from ..spaces import Array, Arrays, Block, Space, Vectors, WeightedArrays, array_space, vectors_of
from ..spaces.inputs import as_array, as_matrix, as_rows, dims_of
from ..spaces.matrices import Products, adjoint_of, is_operator, product, scale_columns
from ..spaces.precision import SINGLE_EPS, working_dtype
from ..threads import Once
from .dense import DenseSystem
from .iterative import IterativeSystem
from .mass import solve_mass
from .preconditioning import given
from .reading import rank, real_linear
from .reading.noise import clean
from .reading.rounding import Rounding
from .residual import Residual
from .rows import MatrixRows, OperatorRows

#: Multiplications in a QR factor: so few that it beats any sparse set-up; few enough where only it
#: can judge the rank; and as many as about a hundred steps on a dense matrix of that size.
TINY_QR, NEEDED_QR, LARGEST_QR = 1e5, 1e9, 2e9

#: So many take a few milliseconds.
CHEAP_QR = 5e7
#: A matrix keeps its form while the share of it that is filled lies between these.
SPARSE_SHARE, DENSE_SHARE = 1 / 20, 1 / 4

Solver = Literal["auto", "direct", "iterative"]


class Matrix:
    """The constraints ``K x``, or with `dual`, the inner products with the columns of ``Kᴴ``.

    `K` is a private array, CSR matrix or operator. Its solver is built on first use.
    """

    is_linear, magnitude = True, 0.0

    def __init__(
        self, K: Any, space: Arrays, solver: str = "auto", dual: bool = False, rounding: Any = None
    ) -> None:
        self.explicit = not is_operator(K)
        if solver == "direct" and not self.explicit:
            raise ValueError(
                'solver is "direct", but an operator has no entries to factor; use "auto"'
            )
        self.rounding: Rounding = rounding or Rounding(derived=True)
        #: What a multiplier of `K` is worth for the matrix that was passed.
        self.unit = 1.0
        if dual and self.explicit and space.weights is not None and not self.rounding.threshold:
            self.unit = 1 / space.weights.max()
            K, dual = scale_columns(K, space.weights / space.weights.max()), False
        self.K, self.space = K, space
        self.solver = solver if self.explicit else "iterative"
        self.dual = dual and isinstance(space, WeightedArrays)
        #: The user's approximate inverse of the Gram matrix.
        self.preconditioner: given.Solve | None = None
        #: If the user knows these rows, what puts their multipliers in the user's order.
        self.arranged: Callable[[Array], Array] | None = None
        #: The shape of `b`. It has half of the rows if they are its real and imaginary parts.
        self.data_dims = dims_of(K, 0)
        self._may_form = solver != "iterative"
        self._residual: Once[Residual] = Once()
        self._system: Once[DenseSystem | IterativeSystem] = Once()
        self._transposes: Once[dict[tuple[bool, Rounding], Matrix]] = Once()

    @property
    def system(self) -> DenseSystem | IterativeSystem:
        return self._system.get(self._choose)

    @property
    def method(self) -> str:
        """What `Result.method` says."""
        return self._system.value.name if self._system.value else "projector"

    @property
    def kind(self) -> tuple[bool, float, str]:
        """Matrices can be stacked if this is the same, since one rule must judge their rank."""
        known = self.rounding
        rule = "measured" if known.derived and known.rcond else f"rcond={known.rcond}"
        return self.solver == "iterative", known.eps, rule

    @property
    def codomain(self) -> Arrays:
        spaces = self.K.spaces if isinstance(self.K, Products) else None
        return (spaces[1] if spaces else Arrays(max(self.K.shape[0], 1))).holding(self.K)

    @property
    def residual(self) -> Residual | None:
        """The rows as a term of an outer iteration, unless it should project on them."""
        system = self.system if self.K.shape[0] else None
        if not (isinstance(system, IterativeSystem) and Residual.suits(system)):
            return None
        may_form = self._may_form and not self.explicit and not self.preconditioner
        return self._residual.get(lambda: Residual(system, may_form))

    def factored(self) -> DenseSystem | None:
        """Its QR factor, if it has one or one is cheap, whatever its own solver is."""
        (m, n), system = self.K.shape, self.system if self.explicit and self.K.shape[0] else None
        if not isinstance(system, IterativeSystem):
            return system
        if m * n * min(m, n) > CHEAP_QR or not (self._may_form and Residual.suits(system)):
            return None
        return DenseSystem(MatrixRows(as_array(self.K, "A"), self.space, self.dual, self.rounding))

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        """Project each goal's start on the null space."""
        if not self.K.shape[0]:
            for goal in goals:
                goal.step(goal.x0, 0.0)
            return [g.outcome(g.x0, g.eps * g.scale) for g in goals]
        return [each._replace(gaps=()) for each in run(self.system.solve(None, g) for g in goals)]

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        """The same, to rounding."""
        system, X = self.system if self.K.shape[0] else None, self.space
        if isinstance(system, DenseSystem) and system.noise <= default_rtol(X.eps(block[0])):
            return Projection(system.project(block), Accuracy(system.noise))
        return project_by_solving(self, block, pulse=pulse)

    def __repr__(self) -> str:
        return f"<NullSpace in {self.space!r}>"

    def _choose(self) -> DenseSystem | IterativeSystem:
        """A QR factor if the matrix is tiny, or dense and not both wide and large; else LSQR."""
        K, (m, n), X, rounding = self.K, self.K.shape, self.space, self.rounding
        if not self.explicit:
            return IterativeSystem(
                OperatorRows(K, X, self.dual, rounding), "iterative", self.preconditioner
            )
        if self.solver == "iterative":
            return IterativeSystem(
                MatrixRows(K, X, self.dual, rounding), self.solver, self.preconditioner
            )
        work, sparse = m * n * min(m, n), sp.issparse(K)
        filled = (K.nnz if sparse else np.count_nonzero(K)) / max(m * n, 1)
        dense = work <= TINY_QR or filled >= (DENSE_SHARE if sparse else SPARSE_SHARE)
        if dense != isinstance(K, np.ndarray):
            K = K.toarray() if dense else sp.csr_array(K)
        rows = MatrixRows(K, X, self.dual, rounding)
        needs_qr = rows.grading is not None or rows.truncates or rounding.eps > SINGLE_EPS
        if not dense and needs_qr and work <= NEEDED_QR:
            rows, dense = MatrixRows(K := K.toarray(), X, self.dual, rounding), True
        if not dense or not (needs_qr or X.mass is not None or m > n or work <= LARGEST_QR):
            return IterativeSystem(rows, self.solver, self.preconditioner)
        system = DenseSystem(rows)
        if found := rank.rounding_shown(rows, system.pivots, system.condition):
            return DenseSystem(MatrixRows(K, X, self.dual, found))
        return system

    def right_side(self, b: Any) -> Array:
        """A private copy of `b`: flat, or with a row for each of its columns.

        A scalar stands for the same value in each row.
        """
        array, m = as_array(b, "b"), math.prod(self.data_dims)
        shapes = ((m,), self.data_dims)
        is_row = isinstance(b, np.matrix) and array.shape == (1, m)  # as its products are
        if not array.ndim or array.shape in shapes or is_row:
            array = np.array(array.ravel() if array.ndim else np.full(m, array))
        elif array.shape[:-1] in shapes and array.shape[-1]:
            array = as_rows(array, m)
        else:
            raise ValueError(
                f"b has shape {array.shape}; expected ({m},), one entry a row of A, "
                f"or ({m}, k) for k starts"
            )
        return array if m == self.K.shape[0] else real_linear.parts(array)

    def normals(self, y: Array) -> Block:
        """``A* y`` for each row of `y`, with the adjoint in the space."""
        loads = product(self.K, y[0] if len(y) == 1 else y.T, adjoint=True)
        block = [loads] if len(y) == 1 else list(np.ascontiguousarray(loads.T))
        return block if self.dual else solve_mass(self.space, block, normals=True)

    def stored(self, y: Array, is_flat: bool, has_axis: bool) -> Any:
        """Multipliers, a row for each column, in the layout of a user's `b`."""
        y = y if math.prod(self.data_dims) == self.K.shape[0] else real_linear.joined(y)
        shape = (y.shape[1],) if is_flat else self.data_dims
        return y.T.reshape(*shape, len(y)) if has_axis else y.reshape(shape)

    def transposed(self, scaled: bool) -> Matrix:
        """The constraints whose null space is the complement of the range of these.

        It is kept, with its factor, for the next right side that is not in the range.
        """
        rows, known = self.system.rows, self._transposes.get(dict)
        if (key := (scaled, rows.rounding)) not in known:
            K, Y = rows.K if scaled else self.K, rows.codomain
            threshold = rows.rounding.threshold * (Y.largest(rows.scale) if scaled else 1)
            rounding = replace(rows.rounding, threshold=threshold, derived=True)
            solver = "auto" if self.solver == "direct" else self.solver
            known[key] = Matrix(adjoint_of(K), Y.holding(K), solver, rounding=rounding)
        return known[key]


@singledispatch
def read_matrix(
    A: Any, space: Any, solver: str = "auto", rcond: float | None = None, spans: bool = False
) -> Matrix:
    """The constraints ``A x = 0``, or with `spans`, orthogonality to the columns of `A`.

    Spaces whose operators are of another kind register them here.
    """
    name = "B" if spans else "A"
    space = vectors_of(space) if isinstance(space, Space) else space
    if isinstance(space, Vectors) and not isinstance(space, Arrays):
        raise TypeError(f"space is {space}; a matrix needs a space of arrays{space.advice}")
    if is_operator(A) and type(A).__name__ == "MatrixMult" and A.A.shape == A.shape:
        A = A.A
    if spans and not is_operator(A) and np.ndim(A) == 1:
        A = A.reshape(-1, 1) if sp.issparse(A) else as_array(A, name).reshape(-1, 1)
    K = as_matrix(A, name)
    dims, data_dims, shape = dims_of(K, int(not spans)), dims_of(K, int(spans)), K.shape
    if is_operator(K):
        working_dtype(K.dtype, name)
        K = real_linear.read(K, spans, name)
    elif spans:
        K = adjoint_of(K)
    X = array_space(space, dims, working_dtype(K.dtype, name), f"{name}, of shape {shape},")
    if not X.is_whole:
        raise TypeError(
            f"{name} is of type {type(A).__name__}; expected an operator on {X}{X.advice}"
        )
    if is_operator(K):
        rounding = Rounding.of_operator(K, X, rcond)
    else:
        half = getattr(A, "dtype", None) == np.float16
        rounding = clean(K, half, rcond, name, "columns" if spans else "rows")
    matrix = Matrix(K, X, solver, dual=spans, rounding=rounding)
    matrix.data_dims = data_dims
    return matrix
