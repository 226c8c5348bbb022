"""Affine forms as limits whose two sides are equal, so that they can join a polyhedron."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import svd

from ...convex import Limits
from ...convex.forms import UNLIMITED
from ...convex.inverse import limits_of
from ...krylov import Gap
from ...spaces import EPS, Array, Arrays, WeightedArrays
from ...spaces.matrices import Products, in_double, is_operator, product, scale_rows
from ...subspaces.forms import Coordinates, Form, Keep, Rows, Span, Ties, Translate, ZeroMeans
from ...systems.mass import mass_diagonal
from ...systems.routes.table import TINY_QR, qr_work
from .bases import MOST_VECTORS, basis_of


def affine_limits(U: Form, X: Arrays, keep: Keep) -> Limits:
    """Describe an affine set. Its matrix is kept, so that parallel sets have the same one."""
    if isinstance(U, Coordinates):
        values = 0.0 if U.point is None else in_double(U.point)
        return Limits(bounds=(np.where(U.free, -np.inf, values), np.where(U.free, np.inf, values)))
    limits, is_own = keep(("limits", U.direction), partial(_of_direction, U.direction, X))
    if U.is_linear:
        return limits._replace(rows=(np.zeros(()),) * 2)
    if is_own and isinstance(U, Rows) and U.b is not None:
        return limits._replace(rows=(in_double(U.b),) * 2)
    points, gaps = _points(U, X)
    b = product(limits.K, points.T).T if U.columns else product(limits.K, points[0])
    return limits._replace(rows=(b, b), gaps=gaps)


def own_rows(U: Form) -> Rows | None:
    """Give the rows whose multiplier is that of a form, if they can stand for it as they are.

    Not if their rank is judged above rounding, since a polyhedron takes its entries as exact.
    """
    if not isinstance(rows := U.as_rows() if isinstance(U, ZeroMeans) else U.direction, Rows):
        return None
    matrix, known = rows.matrix, rows.matrix.rounding
    if (
        matrix.explicit
        and matrix.K.shape[0] > 1
        and (known.eps > EPS or qr_work(matrix.K) <= TINY_QR)
    ):
        qr = matrix.system.qr
        is_short = qr and qr.pivots.size < min(matrix.K.shape)
        if is_short and (known.eps > EPS or matrix.system.rows.rounding.threshold):
            return None
    return None if known.threshold else rows


def _points(U: Form, X: Arrays) -> tuple[Array, list[tuple[Gap, ...]]]:
    """Give a point of each column's set, and any evidence that it is only a least-squares one."""
    if isinstance(U, Translate):
        return U.points, []
    found = [U.column(j).project([np.zeros(X.size)]) for j in range(U.columns or 1)]
    return np.array([each.points[0] for each in found]), [each.accuracy.gaps for each in found]


def _of_direction(U: Form, X: Arrays) -> tuple[Limits, bool]:
    """Give rows whose null space is a linear form, and whether they are its own."""
    if rows := own_rows(U):
        limits = limits_of(rows.matrix, UNLIMITED)
        return limits._replace(K=_times_mass(limits.K, X)) if rows.matrix.dual else limits, True
    if isinstance(U, Ties):
        return Limits(_chains(U)), False
    if isinstance(U, Span) and U.rows:
        return limits_of(U.rows.matrix, UNLIMITED), False
    if isinstance(U, Span) and (K := _through_own_rows(U)) is not None:
        return Limits(K), False
    if X.mass is None and (normals := basis_of(U.complement())) is not None:
        root = 1.0 if X.weights is None else np.sqrt(X.weights)
        return Limits(np.ascontiguousarray(normals.Q.T) * root, noise=normals.noise), False
    if X.size <= MOST_VECTORS:  # the nonzero singular values of any projector are at least one
        points, accuracy, _ = U.project(list(np.eye(X.size)))
        _, values, right = svd(np.eye(X.size) - np.transpose(points))
        noise = max(accuracy.noise, values[values < 0.5].max(initial=0.0))
        return Limits(right[values >= 0.5], noise=noise), False
    load = _NormalLoad(U, X)
    noise = max(U.project([X.random(np.random.default_rng(0), EPS)]).accuracy.noise, EPS)
    scale = mass_diagonal(X) ** -0.5 if isinstance(X, WeightedArrays) else np.ones(X.size)
    K = Products((X.size,) * 2, np.dtype(float), load, load)
    return Limits(K, scale=scale, noise=noise, calls=load.taken), False


class _NormalLoad:
    """``x -> M (I - P) x``, which is a symmetric map. It counts its calls."""

    def __init__(self, U: Form, X: Arrays) -> None:
        self._form, self._space, self._calls = U, X, 1

    def __call__(self, x: Array) -> Array:
        self._calls += 1
        return self._space.times_mass(x - self._form.project([x]).points[0])

    def taken(self) -> int:
        calls, self._calls = self._calls, 0
        return calls


def _times_mass(K: Any, X: Arrays) -> Any:
    M = sp.diags_array(X.weights) if X.mass is None else X.mass
    if not (is_operator(K) or is_operator(M)):
        return sp.csr_array(K @ M) if sp.issparse(K) and sp.issparse(M) else K @ M

    def adjoint(y: Array) -> Array:
        return X.times_mass(product(K, y, adjoint=True))

    return Products(K.shape, np.dtype(float), lambda x: product(K, X.times_mass(x)), adjoint)


def _chains(U: Ties) -> Any:
    """Tie each entry to the one before it in its orbit. Ties to one leader would fill a factor."""
    leader, sign = U.leaders
    order = np.argsort(leader, kind="stable")
    follows = (leader[order[1:]] == leader[order[:-1]]) & (sign[order[1:]] != 0)
    later, earlier, zeros = order[1:][follows], order[:-1][follows], np.flatnonzero(sign == 0)
    row, count = np.arange(later.size), later.size + zeros.size
    data = np.r_[sign[later], -sign[earlier], np.ones(zeros.size)]
    at = np.r_[row, row, np.arange(later.size, count)], np.r_[later, earlier, zeros]
    return sp.csr_array((data, at), (count, leader.size))


def _through_own_rows(U: Span) -> Any:
    """Give equations for a span, if each column is alone in some row, as in a summing matrix."""
    if not U.matrix.explicit or U.matrix.rounding.threshold:
        return None
    B = sp.csr_array(U.columns_matrix)
    alone = np.flatnonzero(np.diff(B.indptr) == 1)
    alone = alone[np.argsort(-np.abs(B.data[B.indptr[alone]]), kind="stable")]
    columns, first = np.unique(B.indices[B.indptr[alone]], return_index=True)
    if columns.size < B.shape[1]:
        return None
    same, own = sp.eye_array(B.shape[0], format="csr"), alone[first]
    others = np.delete(np.arange(B.shape[0]), own)
    return sp.csr_array(same[others] - B[others] @ scale_rows(same[own], 1 / B.data[B.indptr[own]]))
