"""The solution of a small or dense ``A x = b`` nearest a start, from an orthogonal factor."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import get_lapack_funcs, qr, svd

from ..krylov import Goal, Task
from ..policy import EPS, SINGLE_EPS
from ..spaces import Block
from ..spaces.fused import Array
from .mass import solve_mass
from .rank import nearly_dependent
from .rounding import warn
from .rows import CUTOFF, Rows, is_graded

#: In half precision, singular values are rounding only if those above are this many times larger.
HALF_GAP = 10


class DenseSystem:
    """Holds bases with ``Wᴴ V = I``, so that ``x - V Wᴴ x`` projects on the null space."""

    name = "qr"

    def __init__(self, rows: Rows) -> None:
        self.rows, X, K = rows, rows.domain, rows.whitened()
        eps, sensitivity = rows.rounding.eps, 1.0
        #: The combinations of the rows that stand for them all, if singular values were cut off.
        self._combinations: Array | None = None
        self._slack = 60 * max(rows.noise, min(eps, SINGLE_EPS))
        if (rows.rounding.rcond or 0.0) >= EPS or eps > SINGLE_EPS:
            self._combinations, sensitivity = _leading_combinations(rows)
            K, eps, self._slack = self._combinations @ K, EPS, max(self._slack, rows.cutoff)
            lengths = np.linalg.norm(K, axis=1, keepdims=True)
            K /= lengths
            self._combinations /= lengths
        C, may_be_graded = K.conj().T, self._combinations is None
        found = None if may_be_graded and rows.grading is not None else _factor(C, eps)
        if found is None or (may_be_graded and _hides_rank(C, found[2].size, eps)):
            found = _factor_graded(C, eps)
        Q, self._R, self._kept, condition = found
        self.condition = max(condition, sensitivity)
        #: How far each independent row is from those before it.
        self.pivots = np.abs(self._R.diagonal())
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
            goal.cause = nearly_dependent(self.condition)
        return residual if residual > self._slack * goal.scale else 0.0

    def _nearest_zero(self, b: Array) -> tuple[Array, float]:
        """The solution of least norm of the independent rows, and its residual in all rows."""
        if (known := self._anchor) is None or known[0] is not b:
            reduced = b if self._combinations is None else self._combinations @ b
            anchor = self._V @ _solve_triangular(self._R, reduced[self._kept], adjoint=True)
            known = self._anchor = b, anchor, self.rows.codomain._norm(b - self.rows.K @ anchor)
        return known[1:]


def _leading_combinations(rows: Rows) -> tuple[Array, float]:
    """The left singular vectors that are not rounding, as rows, and the condition of that choice.

    `rcond` speaks of the matrix as given. Half precision rounds each row relative to its own size.
    """
    rounding, (m, n) = rows.rounding, rows.K.shape
    unscale = 1 / rows.scale if rounding.rcond else 1 / np.linalg.norm(rows.K, axis=1).clip(1e-300)
    U, values, _ = svd(rows.K * unscale[:, None], full_matrices=False)
    threshold = rounding.threshold if rounding.rcond else rounding.eps * (1 + math.sqrt(m / n)) / 2
    rank = int(np.count_nonzero(values > threshold))
    is_cut = not rounding.rcond and 0 < rank < values.size
    if is_cut and values[rank - 1] < HALF_GAP * max(values[rank], threshold / 2):
        warn(
            "the rank of the matrix is unclear in half precision; it is taken as exact",
            threshold / 10,
        )
        rank = int(np.count_nonzero(values > CUTOFF))
    return U[:, :rank].conj().T * unscale, float(values[0] / values[rank - 1]) if rank else 1.0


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
    if kept.size < min(C.shape) and (unitless := _without_units(C)) is not None:
        *_, more, its_condition = _factor(unitless, eps)
        if more.size > kept.size:  # scaling can hide rank, but cannot make it
            kept, condition = more, its_condition
    by_size = np.argsort(-sizes)
    Q, R, order = qr(C[by_size][:, kept], mode="economic", pivoting=True, check_finite=False)
    cancellation = sizes[by_size][: kept.size] / np.maximum(np.abs(R.diagonal()), 1e-300)
    return Q[np.argsort(by_size)], R, kept[order], max(condition, float(cancellation.max()))


def _hides_rank(C: Array, rank: int, eps: float) -> bool:
    """Whether a matrix with entries of very unlike size has more rank in other units."""
    if rank == min(C.shape) or not is_graded(np.abs(C).ravel()):
        return False
    return (unitless := _without_units(C)) is not None and _factor(unitless, eps)[2].size > rank


def _without_units(C: Array) -> Array | None:
    """With unit columns, and entries of one size if a scale for each row and column can do that.

    The scales fit the logarithms of the entries by least squares (Curtis and Reid).
    """
    present = C != 0
    given = np.log(np.abs(C), where=present, out=np.zeros(C.shape))
    columns = np.zeros(C.shape[1])
    pattern, sums = present.astype(float), (given.sum(axis=1), given.sum(axis=0))
    counts = np.maximum(pattern.sum(axis=1), 1), np.maximum(pattern.sum(axis=0), 1)
    for _ in range(200):
        rows = (sums[0] - pattern @ columns) / counts[0]
        columns = (sums[1] - rows @ pattern) / counts[1]
    if np.abs(pattern * (given - rows[:, None] - columns)).max() > math.log(1e3):
        return None
    scaled = C * np.exp(-rows)[:, None] * np.exp(-columns)
    return scaled / np.linalg.norm(scaled, axis=0).clip(1e-300)


def _solve_triangular(R: Array, b: Array, adjoint: bool = False) -> Array:
    if not b.size:
        return b
    return get_lapack_funcs("trtrs", (R, b))(R, b, trans=2 if adjoint else 0)[0]
