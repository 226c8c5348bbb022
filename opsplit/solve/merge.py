"""Merging masks and matrices into one set."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..krylov import Goal, Task
from ..policy import rank_cutoff
from ..spaces import ArraySpace, Block
from ..spaces.fused import Array
from ..spaces.inputs import is_operator, product
from ..subspaces import (
    AffineSubspace,
    ClosedSet,
    Equations,
    FixedValues,
    NullSpace,
    Subspace,
    Support,
)
from ..subspaces.coordinates import selection
from ..subspaces.matrix import Matrix
from ..subspaces.rows import EPS, reciprocal, row_norms


def is_coordinates(U: ClosedSet) -> bool:
    return isinstance(U.direction, Support) and type(U) in (Support, FixedValues, AffineSubspace)


def matrix_of(U: ClosedSet) -> Matrix | None:
    """The matrix of a set that is ``A x = b``."""
    if isinstance(U.direction, NullSpace) and type(U) in (NullSpace, Equations):
        return None if U.direction._matrix.dual else U.direction._matrix
    return None


def coordinates_of(U: Any) -> tuple[Array, Array | None]:
    """The mask of fixed entries, and a vector with their values unless those are zero."""
    fixed = ~U.direction._mask
    return fixed, None if U.direction is U else U._point * fixed


def merge_coordinates(sets: list[ClosedSet], space: ArraySpace) -> ClosedSet | None:
    """One set that fixes all that these do, or None if they disagree."""
    if len(sets) == 1:
        return sets[0]
    fixed, values = coordinates_of(sets[0])
    conflict = False
    for U in sets[1:]:
        more, new = coordinates_of(U)
        if values is not None or new is not None:
            values, new = (np.zeros(fixed.size) if v is None else v for v in (values, new))
            conflict |= not np.array_equal(values[fixed & more], new[fixed & more])
            values = np.where(more, new, values)
        fixed = fixed | more
    if space._any(conflict):
        return None
    return Support(~fixed, space) if values is None else FixedValues(fixed, values, space)


def merge_equations(sets: list[Any], coordinates: ClosedSet | None, space: ArraySpace) -> ClosedSet:
    """One system with the rows of all, from which the fixed coordinates are eliminated."""
    matrices = [U.direction._matrix for U in sets]
    parts = [matrix.K for matrix in matrices]
    sides = [getattr(U, "_b", None) for U in sets]
    solvers = {matrix.solver for matrix in matrices}
    solver = min(solvers, key=("iterative", "direct", "auto").index)
    if coordinates is not None and space.mass is not None:  # masking is oblique: keep it as rows
        fixed, values = coordinates_of(coordinates)
        parts.append(selection(fixed))
        sides.append(None if values is None else values[fixed])
        coordinates = None
    K, b = _stack(parts), None
    if any(side is not None for side in sides):
        pairs = zip(parts, sides, strict=True)
        b = np.concatenate([np.zeros(A.shape[0], "f") if s is None else s for A, s in pairs])
    loss = 0.0
    if coordinates is not None:
        K, b, loss = _eliminate(K, b, *coordinates_of(coordinates))
    matrix = Matrix(K, space, solver)
    system = NullSpace(matrix) if b is None else Equations(matrix, b)
    if coordinates is None:
        return system
    return (
        _Eliminated(coordinates, system)
        if b is None
        else _AffineEliminated(coordinates, system, loss)
    )


def _stack(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if any(map(is_operator, parts)):
        return _Stacked(parts)
    if not any(map(sp.issparse, parts)):
        return np.vstack(parts)
    return sp.vstack([A if sp.issparse(A) else sp.csr_array(A) for A in parts], format="csr")


def _eliminate(
    K: Any, b: Array | None, fixed: Array, values: Array | None
) -> tuple[Any, Array | None, float]:
    """Zero the fixed columns, and move their values to the right. Also the error that this adds.

    What is left of a row would be scaled up to unit length, so a remainder of rounding is dropped.
    """
    if is_operator(K):
        if values is not None:
            b = (0.0 if b is None else b) - product(K, values.astype(np.result_type(values, float)))
        return _Stacked([K], ~fixed), b, 0.0
    K, dtype = sp.csr_array(K), K.dtype
    counts = np.diff(K.indptr)
    scale = reciprocal(row_norms(np.abs(K.data).astype(float), K.indptr))
    K = sp.csr_array(
        (K.data * np.repeat(scale, counts), K.indices.copy(), K.indptr.copy()), K.shape
    )
    b = None if b is None else scale * b
    if values is not None:
        b = (0.0 if b is None else b) - K @ values
    K.data[fixed[K.indices]] = 0
    left = row_norms(np.abs(K.data), K.indptr)
    kept = left > rank_cutoff(EPS) / 100
    K.data[np.repeat(~kept, counts)] = 0
    K.eliminate_zeros()
    loss = 0.0 if values is None else EPS * np.abs(values).max() / left[kept].min(initial=1.0)
    return K.astype(dtype, copy=False), b, float(loss)


class _Stacked(LinearOperator):
    """Matrices and operators above one another, after a mask."""

    def __init__(self, parts: list[Any], free: Array | bool = True) -> None:
        self.parts, self.free = parts, free
        self.edges = np.cumsum([A.shape[0] for A in parts])
        dtype = np.result_type(*{A.dtype for A in parts})
        super().__init__(dtype, (self.edges[-1], parts[0].shape[1]))

    def _matvec(self, x: Array) -> Array:
        x = x.ravel() * self.free
        return np.concatenate([product(A, x) if is_operator(A) else A @ x for A in self.parts])

    def _rmatvec(self, y: Array) -> Array:
        pairs = zip(self.parts, np.split(y.ravel(), self.edges[:-1]), strict=True)
        images = (
            product(A, u, adjoint=True) if is_operator(A) else (A.T @ u.conj()).conj()
            for A, u in pairs
        )
        return reduce(np.add, images) * self.free


class _Chain(ClosedSet):
    """Fixed coordinates, and a system on the others. Their projectors commute."""

    _loss = 0.0

    def _apply(self, block: Block) -> Block:
        coordinates, system = self._parts
        return coordinates._apply(system._apply(coordinates._apply(block)))

    def _solve(self, goal: Goal) -> Task[None]:
        coordinates, system = self._parts
        goal.x0 = yield coordinates._apply, goal.x0
        yield from system._solve(goal)
        goal.x = yield coordinates._apply, goal.point()  # a dense factor leaves rounding in them
        goal.error += self._loss

    def _shortfall(self, scale: float) -> float:
        return self._parts[1]._shortfall(scale)


class _Eliminated(_Chain, Subspace):
    def __init__(self, coordinates: ClosedSet, system: ClosedSet) -> None:
        Subspace.__init__(self, system.space)
        self._parts, self._threaded = (coordinates, system), system._threaded


class _AffineEliminated(_Chain, AffineSubspace):
    def __init__(self, coordinates: ClosedSet, system: ClosedSet, loss: float) -> None:
        self._parallel_to(_Eliminated(coordinates.direction, system.direction), system.space)
        self._parts, self._loss = (coordinates, system), loss
