"""Fixed coordinates and equations as one set: a smaller system, on the free coordinates.

The projection on a subset of an affine set `V` is that of the projection on `V`. So the start is
projected on the fixed coordinates first, and what remains is a problem in the free ones.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..krylov import Goal, Task
from ..policy import rank_cutoff
from ..spaces import Block, Space
from ..spaces.fused import Array
from ..spaces.inputs import Products, is_operator, product
from ..subspaces import AffineSubspace, ClosedSet, Equations, NullSpace, Subspace
from ..subspaces.matrix import Matrix
from ..subspaces.rows import EPS, reciprocal, row_norms


def coordinates_of(U: Any) -> tuple[Array, Array | None]:
    """The mask of fixed entries, and a vector with their values unless those are zero."""
    fixed = ~U.direction._mask
    return fixed, None if U.direction is U else U._point * fixed


def system_of(matrix: Matrix, b: Array | None) -> ClosedSet:
    return NullSpace(matrix) if b is None else Equations(matrix, b)


def eliminate(coordinates: Any, K: Any, b: Array | None, solver: str) -> ClosedSet:
    """The intersection of fixed coordinates with ``K x = b``."""
    fixed, values = coordinates_of(coordinates)
    free, loss = np.flatnonzero(~fixed), 0.0
    if is_operator(K):
        moved = None if values is None else product(K, values.astype(np.result_type(values, float)))
        forward, adjoint = partial(_on_free, K, free), partial(_to_free, K, free)
        K = Products((K.shape[0], free.size), np.dtype(K.dtype), forward, adjoint)
    else:
        dtype, (K, scale) = K.dtype, _unit_rows(sp.csr_array(K))
        b, moved = None if b is None else scale * b, None if values is None else K @ values
        K, shortest = _without_noise(K[:, free])
        K = K.astype(dtype, copy=False)
        loss = 0.0 if values is None else float(EPS * np.abs(values).max() / shortest)
    if moved is not None:
        b = -moved if b is None else b - moved
    X = coordinates.direction._free_space._holding(K)
    system = system_of(Matrix(K, X, solver), b)
    space = coordinates.space._holding(system.space)
    direction = _Eliminated(coordinates.direction, system.direction, free, space)
    return direction if b is None else _AffineEliminated(coordinates, system, direction, loss)


def _unit_rows(K: Any) -> tuple[Any, Array]:
    scale = reciprocal(row_norms(np.abs(K.data).astype(float, copy=False), K.indptr))
    data = K.data * np.repeat(scale, np.diff(K.indptr))
    return sp.csr_array((data, K.indices, K.indptr), K.shape), scale


def _without_noise(K: Any) -> tuple[Any, float]:
    """Drop what is left of a unit row if it is rounding, which scaling would make a constraint.

    Also returns the length of the shortest row kept, by which its right side is magnified.
    """
    left = row_norms(np.abs(K.data), K.indptr)
    kept = left > rank_cutoff(EPS) / 100
    K.data[np.repeat(~kept, np.diff(K.indptr))] = 0
    K.eliminate_zeros()
    return K, left[kept].min(initial=1.0)


def _on_free(K: Any, free: Array, x: Array) -> Array:
    return product(K, _filled(np.zeros(K.shape[1], x.dtype), free, x))


def _to_free(K: Any, free: Array, y: Array) -> Array:
    return product(K, y, adjoint=True)[free]


def _filled(whole: Array, free: Array, x: Array) -> Array:
    whole[free] = x
    return whole


class _Chain(ClosedSet):
    """`_parts` are the fixed coordinates, and the system in the space of the free ones."""

    _free: Array
    _loss = 0.0

    def _apply(self, block: Block) -> Block:
        (coordinates, system), free = self._parts, self._free
        block = coordinates._apply(block)
        solved = system._apply([x[free] for x in block])
        return [_filled(x, free, y) for x, y in zip(block, solved, strict=True)]

    def _solve(self, goal: Goal) -> Task[None]:
        (coordinates, system), free = self._parts, self._free
        whole = yield coordinates._apply, goal.x0
        goal.x = goal.x0 = whole[free]
        goal.view = partial(_filled, whole, free)
        goal.rescale(goal.x)
        yield from system._solve(goal)
        goal.error += self._loss

    def _shortfall(self, scale: float) -> float:
        return self._parts[1]._shortfall(scale)


class _Eliminated(_Chain, Subspace):
    def __init__(self, support: Subspace, system: Subspace, free: Array, space: Space) -> None:
        Subspace.__init__(self, space)
        self._parts, self._free, self._threaded = (support, system), free, system._threaded


class _AffineEliminated(_Chain, AffineSubspace):
    def __init__(
        self, coordinates: ClosedSet, system: ClosedSet, direction: _Eliminated, loss: float
    ) -> None:
        self._parallel_to(direction, direction.space)
        self._parts, self._free, self._loss = (coordinates, system), direction._free, loss
