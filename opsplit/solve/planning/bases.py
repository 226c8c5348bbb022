"""Sums and intersections inside others, as orthonormal bases where those are small.

Otherwise each level of nesting would iterate to rounding inside each step of the next.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import svd

from ...krylov import Accuracy, Aim, Projected, Projection, Pulse
from ...spaces import EPS, Array, Arrays, Block, rank_cutoff
from ...subspaces.forms import Complement, Form, Span, UserProjector

#: The most vectors and entries in a basis. Its SVD then takes about as long as one nested solve.
MOST_VECTORS, MOST_ENTRIES = 500, 2e7
#: A projector that is less linear than this is left to the nested solves, which judge it.
NOISIEST = 1e-10


class Orthonormal(NamedTuple):
    """Columns that are orthonormal once multiplied by the root of the weights, and their error."""

    Q: Array
    noise: float


class Basis(Form):
    """The span of some vectors, standing for `form`."""

    def __init__(self, form: Form, vectors: Orthonormal) -> None:
        super().__init__(form.space)
        self.vectors, self._form, self._root = vectors, form, _root(form.space)

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        X: Any = self.space
        if X.splits(block[0]):
            _check_extension(self._form, block[:1])
        P, accuracy, _ = self._images(np.array(block).T)
        return Projection(list(np.ascontiguousarray(P.T)), accuracy)

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        X: Any = self.space
        return super().project_columns(Z, aim) if X.splits(Z) else self._images(Z)

    def _images(self, Z: Array) -> Projected:
        Q, noise = self.vectors
        P = Q @ (Q.T @ (Z * self._root).conj()).conj() / self._root
        return Projected(P.astype(Z.dtype, copy=False), Accuracy(noise))


def flattened(U: Form) -> Form:
    """A form that needs no solve, if `U` is a sum and has a small basis or codimension."""
    X = U.space
    if not (isinstance(U, Complement) and len(U.parts[0].pieces()) > 1):
        return U
    if not (isinstance(X, Arrays) and X.is_whole and X.mass is None):
        return U

    def build() -> Form:
        if vectors := basis_of(U):
            return Basis(U.parts[0], vectors)
        normals = basis_of(U.parts[0])
        return Basis(U.parts[0], normals).complement() if normals else U.parts[0]

    return U if (found := U.stand_in.get(build)) is U.parts[0] else found


def basis_of(U: Form) -> Orthonormal | None:
    """Give an orthonormal basis of a linear form, if a small one is cheap to find."""
    X: Any = U.space
    U, *others = pieces = U.pieces()
    if others:
        return _common(list(pieces))
    if isinstance(U, Basis):
        return U.vectors
    if isinstance(U, Complement) and len(inner := U.parts[0].pieces()) > 1:
        return _sum([basis_of(piece.complement()) for piece in inner])
    if isinstance(U, Span) and U.matrix.K.shape[0] <= MOST_VECTORS and (qr := U.matrix.factored()):
        return Orthonormal(qr.basis * _root(X), qr.noise)
    if X.size > MOST_VECTORS or (found := _images(U, np.eye(X.size))) is None:
        return None
    P, noise = found
    noise += 2 * float(np.linalg.norm(P @ P.conj().T - P)) / math.sqrt(X.size)
    left, values, _ = svd(P)
    return Orthonormal(left[:, values > 0.5], noise)


def _sum(bases: list[Orthonormal | None]) -> Orthonormal | None:
    known = [each for each in bases if each is not None]
    if len(known) < len(bases) or sum(each.Q.size for each in known) > MOST_ENTRIES:
        return None
    joined, noise = np.hstack([each.Q for each in known]), max(each.noise for each in known)
    left, values, _ = svd(joined, full_matrices=False) if joined.size else (joined, np.ones(0), 0)
    kept = values > rank_cutoff(EPS, noise)
    return Orthonormal(left[:, kept], noise / values[kept].min(initial=1.0))


def _common(forms: list[Form]) -> Orthonormal | None:
    """Within the first that has a basis, the vectors that no other moves."""
    basis = next(filter(None, map(basis_of, forms)), None)
    if basis is None or not basis.Q.size or basis.Q.size * len(forms) > MOST_ENTRIES:
        return None if basis is None or basis.Q.size else basis
    images = [found for U in forms if (found := _images(U, basis.Q))]
    if len(images) < len(forms):
        return None
    noise = max(basis.noise, *[noise for _, noise in images])
    _, values, right = svd(np.vstack([basis.Q - P for P, _ in images]), full_matrices=False)
    moved = values > rank_cutoff(EPS, noise)
    return Orthonormal(basis.Q @ right[~moved].conj().T, noise / values[moved].min(initial=1.0))


def _images(U: Form, Q: Array) -> tuple[Array, float] | None:
    """The projections of columns, with their error. None if they do not determine the others."""
    X: Any = U.space
    root, dtype = _root(X), X.result_dtype(np.result_type(Q, float))
    mix = Arrays(Q.shape[1], dtype).random(np.random.default_rng(0))
    columns = np.ascontiguousarray((np.c_[Q, Q @ mix] / root).T, dtype)
    points, accuracy, _ = U.project(list(columns))
    P = np.array(points).T * root
    noise = max(
        accuracy.noise, EPS, float(np.linalg.norm(P[:, :-1] @ mix - P[:, -1]) / np.linalg.norm(mix))
    )
    return None if accuracy.miss or noise > NOISIEST else (P[:, :-1], noise)


def _root(X: Any) -> Array:
    return np.ones((1, 1)) if X.weights is None else np.sqrt(X.weights)[:, None]


def _check_extension(U: Form, block: Block) -> None:
    """Let each real projector of the user's refuse a complex vector, as it would in a solve."""
    if isinstance(U, UserProjector):
        U.project(block)
    for part in U.parts:
        _check_extension(part, block)
