"""Subspaces given by a matrix."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..krylov import Goal, Task
from ..policy import EPS, SINGLE_EPS, data_slack, default_rtol, is_gap
from ..spaces import Block
from ..spaces.fused import Array
from ..spaces.inputs import data_eps
from ..systems import Matrix, checked_rcond, read_matrix
from ..systems.dense import DenseSystem
from ..threads import Once
from .base import AffineSubspace, Complement, Subspace


class NullSpace(Subspace):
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
    """

    def __init__(
        self, A: Any, space: Any = None, *, solver: str = "auto", rcond: float | None = None
    ) -> None:
        if not isinstance(A, Matrix):
            A = read_matrix(A, space, solver, checked_rcond(rcond), False)
        self._matrix: Matrix = A
        super().__init__(self._matrix.space)
        self._threaded = self._matrix.explicit and self._matrix.space.mass is None

    def _apply(self, block: Block) -> Block:
        if not self._matrix.K.shape[0]:
            return [self.space._copy(x) for x in block]
        system, eps = self._matrix.system, self.space._eps(block[0])
        if isinstance(system, DenseSystem) and system.noise <= default_rtol(eps):
            self._record(eps, system.noise)
            return system.project(block)
        return self._apply_by_solving(block)

    def _uncertainty(self) -> float:
        return self._matrix.rounding.uncertainty

    @property
    def _method(self) -> str:
        system = self._matrix._system.value
        return system.name if system else "projector"

    def _solve(self, goal: Goal) -> Task[None]:
        if self._matrix.K.shape[0]:
            yield from self._matrix.system.solve(None, goal)
        else:
            yield from super()._solve(goal)


class Range(Complement):
    """The span of the columns of `B`. The parameters are those of `NullSpace`."""

    subspace: NullSpace

    def __init__(
        self, B: Any, space: Any = None, *, solver: str = "auto", rcond: float | None = None
    ) -> None:
        if not isinstance(B, Matrix):
            B = read_matrix(B, space, solver, checked_rcond(rcond), True)
        super().__init__(NullSpace(B))

    def _solve(self, goal: Goal) -> Task[None]:
        X = self.space
        goal.view = lambda x: X._combine((1.0, goal.x0), (-1.0, X._cast(x, goal.x0)))
        return self.subspace._solve(goal)


class _Repair(NamedTuple):
    """A right-hand side moved into the range of the matrix."""

    #: For rows of unit length.
    b: Array
    #: How far it was outside, for rows of unit length.
    defect: float
    #: The same for the rows as given.
    residual: float
    #: The size of the right-hand side, for rows of unit length.
    size: float


def _beyond_range(matrix: Matrix, scaled: bool) -> Callable[[Array], Array]:
    """The projector on the complement of the range, of the rows of unit length or as given."""
    rows = matrix.system.rows
    if rows.network is not None:
        return partial(rows.network.unreachable, row_scale=None if scaled else rows.scale)
    U = NullSpace(matrix.transposed(scaled))
    return lambda b: U._checked([b], list)[0]


class Equations(AffineSubspace):
    """The solutions of ``A x = b``.

    `b` has one entry for each row, or is a scalar. The other parameters are those of `NullSpace`.
    If there is no solution, projecting raises `InconsistentError`, whose result has the nearest
    least-squares solution, and its residual as `gap`.
    """

    direction: NullSpace

    def __init__(
        self, A: Any, b: Any, space: Any = None, *, solver: str = "auto", rcond: float | None = None
    ) -> None:
        direction = NullSpace(A, space, solver=solver, rcond=rcond)
        self._b = direction._matrix.right_side(b)
        self._parallel_to(direction, direction.space._holding(self._b))
        eps = max(direction._matrix.rounding.eps, data_eps(b), data_eps(self._b))
        if direction.space._any(eps > EPS):
            self._data_eps = eps if direction._matrix.space._local else SINGLE_EPS
        self._scaled: Once[Array] = Once()
        self._repair: Once[_Repair] = Once()

    def _apply(self, block: Block) -> Block:
        return self._apply_by_solving(block)

    def _solve(self, goal: Goal) -> Task[None]:
        if not self.direction._matrix.K.shape[0]:
            yield from self.direction._solve(goal)
            return
        system, repair = self.direction._matrix.system, self._repair.value
        b = repair.b if repair else self._scaled.get(self._scale)
        if (yield from system.solve(b, goal)) and not repair and not goal.halted:
            goal.cause = ""
            yield from system.solve(self._repair.get(self._move_into_range).b, goal)

    def _scale(self) -> Array:
        rows = self.direction._matrix.system.rows
        return (rows.scale * self._b).astype(np.result_type(self._b, rows.dtype))

    def _move_into_range(self) -> _Repair:
        """Remove noise from the scaled rows, where it harms least; a real defect from the given."""
        matrix, b = self.direction._matrix, self._scaled.get(self._scale)
        rows = matrix.system.rows
        Y, beyond_range = rows.codomain, _beyond_range(matrix, scaled=True)
        outside = beyond_range(b)
        defect, size = Y._norm(outside), Y._norm(b)
        if defect <= max(math.sqrt(EPS), data_slack(self._data_eps)) * size:
            unscaled = outside / np.where(rows.scale > 0, rows.scale, np.inf)
            return _Repair(b - outside, defect, Y._norm(unscaled), size)
        given = self._b.astype(b.dtype)
        outside = _beyond_range(matrix, scaled=False)(given)
        b = rows.scale * (given - outside)
        return _Repair(b - beyond_range(b), defect, Y._norm(outside), size)

    def _shortfall(self, scale: float, tolerance: float) -> float:
        if (repair := self._repair.value) is None:
            return 0.0
        forgiven = max(
            min(tolerance, math.sqrt(EPS) * repair.size), data_slack(self._data_eps) * repair.size
        )
        return repair.residual if is_gap(repair.defect, forgiven, scale, EPS) else 0.0
