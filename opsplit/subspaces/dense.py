"""The solution of a small or dense ``A x = b`` nearest a start, from a pivoted QR factor."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import get_lapack_funcs, qr

from ..krylov import Goal, Task
from ..krylov.mass import solve_mass
from ..policy import EPS
from ..spaces import Block
from ..spaces.fused import Array
from .iterative import NEARLY_DEPENDENT
from .rows import Rows


class DenseSystem:
    """Holds bases with ``Wᴴ V = I``, so that ``x - V Wᴴ x`` projects on the null space."""

    name = "qr"

    def __init__(self, rows: Rows) -> None:
        self.rows, X, C = rows, rows.domain, rows.whitened().conj().T
        factorise = _factor if rows.grading is None else _factor_graded
        Q, self._R, self._kept, self.condition = factorise(C, rows.data_eps)
        V = W = Q
        if rows.root is not None:
            V, W = Q / rows.root[:, None], Q * rows.root[:, None]
        if X.mass is not None and Q.size and rows.dual:
            MV = np.array([X._lower(v) for v in V.T.copy()]).T
            W = np.linalg.solve(V.conj().T @ MV, MV.conj().T).conj().T
        elif X.mass is not None and Q.size:
            V = np.array(solve_mass(X, list(W.T.copy()))).T
            V = np.linalg.solve((W.conj().T @ V).T, V.T).T
        self._V, self.covectors = V, W.conj().T
        self.noise = EPS * self.condition
        self._anchor: tuple[Array, Array, float] | None = None

    def project(self, block: Block) -> Block:
        """Project on the null space."""
        x = block[0] if len(block) == 1 else np.array(block).T
        p = (x - self._V @ (self.covectors @ x)).astype(x.dtype, copy=False)
        return [p] if len(block) == 1 else list(np.ascontiguousarray(p.T))

    def solve(self, b: Array | None, goal: Goal) -> Task[float]:
        """Leave the point and its error in the goal. Return any residual beyond rounding."""
        x, residual = (yield self.project, goal.x0), 0.0
        if b is not None:
            anchor, residual = self._nearest_zero(b)
            x = x + anchor
        goal.advance(x, 0.0)
        goal.rescale(x)
        goal.error = max(self.noise, goal.eps) * goal.scale
        if self.condition > 1e4:
            goal.cause = NEARLY_DEPENDENT.format(self.condition)
        rounding = 60 * max(self.rows.noise, self.rows.data_eps) * goal.scale
        return residual if residual > rounding else 0.0

    def _nearest_zero(self, b: Array) -> tuple[Array, float]:
        """The solution of least norm of the independent rows, and its residual in all rows."""
        if (known := self._anchor) is None or known[0] is not b:
            anchor = self._V @ _solve_triangular(self._R, b[self._kept], adjoint=True)
            known = self._anchor = b, anchor, self.rows.codomain._norm(b - self.rows.K @ anchor)
        return known[1:]


def _factor(C: Array, eps: float) -> tuple[Array, Array, Array, float]:
    """``Q R`` of a largest independent set of unit columns, their indices, and their condition."""
    Q, R, order = qr(C, mode="economic", pivoting=True, check_finite=False)
    cutoff = eps * max(32.0, 8 * math.sqrt(len(R))) * (4 if eps == EPS else 1)
    rank = int(np.count_nonzero(np.abs(R.diagonal()) > cutoff))
    R = R[:rank, :rank]
    y = np.zeros(rank)
    y[-1:] = 1.0
    y = _solve_triangular(R, y)  # inverse iteration, from the direction that pivoting points to
    size = np.linalg.norm(y) or 1.0
    condition = np.linalg.norm(_solve_triangular(R, y / size, adjoint=True))
    return np.ascontiguousarray(Q[:, :rank]), R, order[:rank], max(1.0, float(condition))


def _factor_graded(C: Array, eps: float) -> tuple[Array, Array, Array, float]:
    """The same when rows of `C` differ widely in size.

    The rank is read with the rows made alike. Householder QR with the rows sorted by size then
    has a small error in each row, relative to that row (Cox and Higham).
    """
    sizes = np.abs(C).max(axis=1)
    alike = C / np.where(sizes > 0, sizes, 1.0)[:, None]
    largest = np.abs(alike).max(axis=0)
    alike /= np.where(largest > 0, largest, 1.0)
    alike /= np.maximum(np.linalg.norm(alike, axis=0), 1.0)
    _, _, kept, condition = _factor(alike, eps)
    by_size = np.argsort(-sizes)
    Q, R, order = qr(C[by_size][:, kept], mode="economic", pivoting=True, check_finite=False)
    cancellation = sizes[by_size][: kept.size] / np.maximum(np.abs(R.diagonal()), 1e-300)
    return Q[np.argsort(by_size)], R, kept[order], max(condition, float(cancellation.max()))


def _solve_triangular(R: Array, b: Array, adjoint: bool = False) -> Array:
    if not b.size:
        return b
    return get_lapack_funcs("trtrs", (R, b))(R, b, trans=2 if adjoint else 0)[0]
