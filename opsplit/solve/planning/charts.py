"""Sets with coordinates of their own, in which equations can be solved.

A chart writes the points of its set as ``point + B c``, where `B` is an isometry from a space of
coefficients. Distances in the set are then those between coefficients.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...krylov import State, cg, run_one
from ...spaces import EPS, Array, Arrays, Block, WeightedArrays
from ...spaces.matrices import filled, is_operator, scale_columns
from ...subspaces.forms import Coordinates, Form, Span
from ...systems import solve_mass
from ...systems.merging.substitution import GROWTH

#: The columns of a sparse span can be coordinates if CG solves with their Gram matrix to this
#: accuracy in so many steps. That bounds its condition by a few thousand.
GRAM_ACCURACY, GRAM_STEPS = 1e-10, 500


class Chart(ABC):
    form: Form
    #: That of the coefficients.
    space: Arrays
    #: The point whose coefficients are zero, or a row with one for each column. None is the origin.
    point: Array | None

    @abstractmethod
    def of(self, form: Any) -> Chart:
        """The same chart for a parallel form."""

    @abstractmethod
    def coefficients(self, x: Array) -> Array:
        """Of a point of the set, or of a vector along it. With no mass matrix, also of columns."""

    @abstractmethod
    def vector(self, c: Array) -> Array:
        """``B c``."""

    @abstractmethod
    def entered(self, block: Block) -> Block:
        """Points that have the coefficients of the projections, and that `moved` may overwrite."""

    @abstractmethod
    def moved(self, x: Array, c: Array) -> Array:
        """The point with the coefficients `c`, in the precision of an entered `x`."""


class FreeEntries(Chart):
    form: Coordinates

    def __init__(self, mask: Coordinates, free: Array | None = None) -> None:
        self.form, self.space = mask, mask.direction.free_space
        self.free = np.flatnonzero(mask.free) if free is None else free

    @property
    def point(self) -> Array | None:  # type: ignore[override]
        return self.form.values

    def of(self, form: Coordinates) -> Chart:
        return FreeEntries(form, self.free)

    def coefficients(self, x: Array) -> Array:
        return x.take(self.free, axis=0, mode="clip")

    def vector(self, c: Array) -> Array:
        return filled(np.zeros((self.form.space.size, *c.shape[1:]), c.dtype), self.free, c)

    def entered(self, block: Block) -> Block:
        return self.form.project(block).points

    def moved(self, x: Array, c: Array) -> Array:
        return filled(x, self.free, c)


class Coefficients(Chart):
    """An affine form has a `point` orthogonal to the columns of `B`, whose error is `noise`."""

    def __init__(self, form: Any, B: Any, space: Arrays, noise: float) -> None:
        self.form, self.B, self.space, self.noise = form, B, space, noise
        self.point = None if form.is_linear else form.point

    @classmethod
    def of_sparse(cls, form: Form, B: Any) -> Coefficients | None:
        """If the columns are clearly independent."""
        X: Any = form.space
        counts = np.diff(B.indptr).astype(float)
        if is_operator(X.mass) or not B.nnz or counts @ counts > GROWTH * B.nnz:
            return None
        M = sp.diags_array(X.times_mass(np.ones(X.size))) if X.mass is None else X.mass
        B = scale_columns(B, 1 / abs(B).max(axis=0).toarray().ravel().clip(1e-300))
        B = B[:, np.flatnonzero(abs(B).sum(axis=0))]
        G = sp.csr_array(B.T.conj() @ M @ B)
        unit = sp.diags_array(G.diagonal().real ** -0.5)
        B, G, k = sp.csr_array(B @ unit), sp.csr_array(unit @ G @ unit), B.shape[1]
        if G.nnz == k:
            return cls(form, B, Arrays(k, X.dtype), 0.0)
        if not (sigma := _least_singular_value(G)):
            return None
        space = WeightedArrays(None, (G + G.T.conj()) / 2, dtype=X.dtype)
        return cls(form, B, space, EPS / sigma**2)

    @classmethod
    def of_span(cls, U: Span) -> Coefficients | None:
        matrix = U.matrix
        if not matrix.explicit or not matrix.K.shape[0]:
            return None
        is_exact = not matrix.rounding.threshold and matrix.rounding.eps == EPS
        if is_exact and (B := U.sparse_basis) is not None and (chart := cls.of_sparse(U, B)):
            return chart
        X = matrix.space
        if not (X.mass is None and (qr := matrix.factored()) and qr.basis.size):
            return None
        return cls(U, qr.basis, Arrays(qr.basis.shape[1], X.dtype), qr.noise)

    def of(self, form: Form) -> Coefficients:
        return Coefficients(form, self.B, self.space, self.noise)

    def coefficients(self, x: Array) -> Array:
        X: Any = self.form.space
        return solve_mass(self.space, [(self.B.T @ X.times_mass(x.T).T.conj()).conj()])[0]

    def vector(self, c: Array) -> Array:
        return self.B @ c

    def entered(self, block: Block) -> Block:
        return block

    def moved(self, x: Array, c: Array) -> Array:
        return (self.B @ c + (0.0 if self.point is None else self.point)).astype(
            x.dtype, copy=False
        )


def _least_singular_value(G: Any) -> float:
    """Of unit columns with this Gram matrix, or zero if it is not clearly positive."""
    X = Arrays(G.shape[0], G.dtype)
    r = X.random(np.random.default_rng(0))
    target = GRAM_ACCURACY * X.norm(r)

    def stop(state: State) -> bool:
        return state.gradient <= target or state.steps >= GRAM_STEPS

    state = run_one(cg(X, lambda block: [G @ x for x in block], 0 * r, r, stop))
    is_clear = state.gradient <= target and state.sigma * GRAM_STEPS > 1
    return min(state.sigma, 1.0) if is_clear else 0.0
