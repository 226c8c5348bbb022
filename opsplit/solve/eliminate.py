"""Fixed coordinates and equations as one set: a smaller system, on the free coordinates.

The projection on a subset of an affine set `V` is that of the projection on `V`. So the start is
projected on the fixed coordinates first, and what remains is a problem in the free ones.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..krylov import Goal, Task
from ..policy import EPS
from ..spaces import Block, Euclidean, Space
from ..spaces.fused import Array
from ..spaces.inputs import Products, is_operator, product
from ..subspaces import AffineSubspace, ClosedSet, Equations, NullSpace, Subspace
from ..systems import Matrix, Rounding
from ..systems.probing import probe_lengths, row_scale
from ..systems.rows import reciprocal, row_norms

#: The share of a row below which it is rounding.
NOISE = 100 * EPS


def coordinates_of(U: Any) -> tuple[Array, Array | None]:
    """The mask of fixed entries, and a vector with their values unless those are zero."""
    fixed = ~U.direction._mask
    return fixed, None if U.direction is U else U._point * fixed


def system_of(matrix: Matrix, b: Array | None) -> ClosedSet:
    return NullSpace(matrix) if b is None else Equations(matrix, b)


def eliminate(
    coordinates: Any, K: Any, b: Array | None, solver: str, rounding: Rounding
) -> ClosedSet:
    """The intersection of fixed coordinates with ``K x = b``."""
    fixed, values = coordinates_of(coordinates)
    free = np.flatnonzero(~fixed)
    if values is not None:
        values = values.astype(np.result_type(values, float), copy=False)
        moved = product(K, values) if is_operator(K) else K @ values
        b = -moved if b is None else b - moved
    K, scale, shortest = (_free_operator if is_operator(K) else _free_matrix)(K, free, rounding)
    b = None if b is None else scale * b
    loss = 0.0 if values is None else float(EPS * np.abs(values).max() / shortest)
    X = coordinates.direction._free_space._holding(K)
    system = system_of(Matrix(K, X, solver, rounding=replace(rounding, derived=is_operator(K))), b)
    space = coordinates.space._holding(system.space)
    direction = _Eliminated(coordinates.direction, system.direction, free, space)
    return direction if b is None else _AffineEliminated(coordinates, system, direction, loss)


def _negligible(rounding: Rounding) -> float:
    """The length of what is left of a scaled row, up to which it is rounding."""
    return max(NOISE, 10 * rounding.noise) if rounding.rcond is None else rounding.threshold


def _free_matrix(K: Any, free: Array, rounding: Rounding) -> tuple[Any, Array, float]:
    """The free columns of the rows scaled to unit length, that scale, and the shortest row left.

    What is left of a row is dropped if it is rounding, which scaling would make a constraint.
    With `rcond`, which speaks of the rows as given, they are not scaled.
    """
    K = sp.csr_array(K)
    unit = reciprocal(row_norms(K, np.abs(K.data).astype(float, copy=False)))
    scale = np.ones_like(unit) if rounding.threshold else unit
    K = K[:, free]
    counts = np.diff(K.indptr)
    left = row_norms(K, np.abs(K.data).astype(float, copy=False))
    kept = scale * left > _negligible(rounding)
    K.data = K.data * np.repeat(scale * kept, counts)
    K.eliminate_zeros()
    return K, scale, (unit * left)[kept].min(initial=1.0)


def _free_operator(K: Any, free: Array, rounding: Rounding) -> tuple[Any, Array, float]:
    """The same, with lengths estimated from products."""
    rng, (m, n) = np.random.default_rng(0), K.shape
    X, Y = Euclidean(n), Euclidean(m)
    found = probe_lengths(partial(product, K), lambda: rng.standard_normal(n), Y)
    scale = np.ones(m) if rounding.threshold else row_scale(K, found, X, Y, rounding)
    left = np.max(
        [abs(_on_free(K, free, scale, rng.standard_normal(free.size))) for _ in range(4)], 0
    )
    kept = left > _negligible(rounding)
    forward, adjoint = (partial(f, K, free, scale * kept) for f in (_on_free, _to_free))
    return (
        Products((m, free.size), np.dtype(K.dtype), forward, adjoint),
        scale,
        left[kept].min(initial=1.0),
    )


def _on_free(K: Any, free: Array, scale: Array, x: Array) -> Array:
    return scale * product(K, _filled(np.zeros(K.shape[1], x.dtype), free, x))


def _to_free(K: Any, free: Array, scale: Array, y: Array) -> Array:
    return product(K, scale * y, adjoint=True)[free]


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

    def _shortfall(self, scale: float, tolerance: float) -> float:
        return self._parts[1]._shortfall(scale, tolerance)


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
