"""Subspaces given by a matrix."""

import math
from typing import Any, cast, get_args

import numpy as np

from .. import arguments
from ..spaces import EPS, SINGLE_EPS, SpaceLike, Vector, data_eps
from ..spaces.labels import Axis, axes_of, check_order, matrix_axes
from ..spaces.matrices import MatrixLike
from ..systems import Matrix, Solver, read_matrix
from ..systems.preconditioning import given
from .base import AffineSubspace, Described, Layout, Subspace
from .custom import Map
from .forms import Rows, Span

SOLVERS = get_args(Solver)


class NullSpace(Described):
    """The solutions of ``A x = 0``.

    Parameters
    ----------
    A
        A dense or sparse matrix, or a SciPy or pylops operator, of any rank and scaling.
    space
        By default Euclidean.
    solver
        ``"direct"`` factors at first use. ``"iterative"`` forms nothing. ``"auto"`` iterates
        until a preconditioner is worth its price. A factor is computed once and kept.
    rcond
        Singular values up to `rcond` times the largest are rounding, as in
        `scipy.linalg.null_space`. Zero says that every entry is exact. By default, small numbers
        are rounding where the matrix shows it, and a warning says if that is unclear.
    preconditioner
        A matrix, an operator or a function of a flat vector that is near the inverse of ``A A*``,
        up to a factor. It should be symmetric and positive definite. It changes the speed, and
        never the answer.
    """

    def __init__(
        self,
        A: MatrixLike,
        space: SpaceLike | None = None,
        *,
        solver: Solver = "auto",
        rcond: float | None = None,
        preconditioner: Map | None = None,
    ) -> None:
        super().__init__(Rows(_read(A, space, solver, rcond, preconditioner, spans=False)))
        self._axes = matrix_axes(A)


class Range(Described):
    """The span of the columns of `B`.

    The parameters are those of `NullSpace`, with a `preconditioner` for ``B* B``.
    """

    def __init__(
        self,
        B: MatrixLike,
        space: SpaceLike | None = None,
        *,
        solver: Solver = "auto",
        rcond: float | None = None,
        preconditioner: Map | None = None,
    ) -> None:
        super().__init__(Span(_read(B, space, solver, rcond, preconditioner, spans=True)))
        self._axes = axes_of(B, "B", "unknowns")

    def complement(self) -> Subspace:
        (other := NullSpace.of(self._as_form().complement()))._axes = self._axes
        return other


class Equations(AffineSubspace):
    """The solutions of ``A x = b``.

    `b` has one entry for each row, or is a scalar, or is ``(m, k)`` with a right side for each
    column of the start. The other parameters are those of `NullSpace`.
    If there is no solution, projecting raises `InconsistentError`, whose result has the nearest
    least-squares solution, and its residual as `gap`.
    """

    _linear = NullSpace

    def __init__(
        self,
        A: MatrixLike,
        b: Vector,
        space: SpaceLike | None = None,
        *,
        solver: Solver = "auto",
        rcond: float | None = None,
        preconditioner: Map | None = None,
    ) -> None:
        direction = Rows(_read(A, space, solver, rcond, preconditioner, spans=False))
        self._keep(_with_side(direction, b))
        self._fixed_axes = matrix_axes(A)
        self._axes = self._labelled(b)

    def _labelled(self, data: Vector) -> tuple[Axis, ...]:
        if own := axes_of(data, "b", "rows", "columns"):
            check_order(self._fixed_axes + own)
        return self._fixed_axes + own

    def _parallel(self, data: Vector) -> Rows:
        return _with_side(cast(Rows, self._as_form()), data)

    def _layout(self) -> Layout:
        dims = cast(Rows, self._as_form()).matrix.data_dims
        return Layout((dims, (math.prod(dims),), ()), is_side=True)


def _with_side(rows: Rows, b: Vector) -> Rows:
    X, side = rows.matrix.space, rows.matrix.right_side(b)
    eps = max(rows.matrix.rounding.eps, data_eps(b), data_eps(side))
    is_rounded = X.ranks.any(eps > EPS)
    return rows.parallel(side, is_rounded * (eps if X.is_whole else SINGLE_EPS))


def _read(A: Any, space: Any, solver: str, rcond: float | None, C: Any, spans: bool) -> Matrix:
    solver = arguments.choice("solver", solver, SOLVERS)
    if rcond is not None:
        rcond = arguments.number("rcond", rcond, "a number in [0, 1)", lambda t: 0 <= t < 1)
    if C is not None and solver == "direct":
        raise ValueError('solver is "direct", which has no use for a preconditioner; use "auto"')
    matrix = read_matrix(A, space, solver, rcond, spans)
    matrix.arranged = None if spans else np.asarray
    if C is not None and matrix.K.shape[0]:
        is_split = (size := math.prod(matrix.data_dims)) < matrix.K.shape[0]
        matrix.preconditioner = (
            given.read_for_parts(C, size) if is_split else given.read(C, matrix.codomain)
        )
    return matrix
