"""Merging masks and matrices into one set."""

from __future__ import annotations

from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces import ArraySpace
from ..spaces.fused import Array
from ..spaces.inputs import Products, index_type, is_operator, product
from ..subspaces import (
    AffineSubspace,
    ClosedSet,
    Equations,
    FixedValues,
    NullSpace,
    Support,
)
from ..subspaces.coordinates import selection
from ..systems import Matrix, Rounding
from .eliminate import coordinates_of, eliminate, system_of


def is_coordinates(U: ClosedSet) -> bool:
    plain = type(U) in (Support, FixedValues, AffineSubspace)
    return plain and isinstance(U.direction, Support) and U.direction.space._local


def matrix_of(U: ClosedSet) -> Matrix | None:
    """The matrix of a set that is ``A x = b``."""
    if isinstance(U.direction, NullSpace) and type(U) in (NullSpace, Equations):
        return None if U.direction._matrix.dual else U.direction._matrix
    return None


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
    if conflict:
        return None
    if values is None:
        return Support(~fixed, space)
    return _as_rough_as(FixedValues(fixed, values, space), sets)


def merge_equations(sets: list[Any], coordinates: Any, space: ArraySpace) -> ClosedSet:
    """One system with the rows of all, from which the fixed coordinates are eliminated."""
    matrices = [U.direction._matrix for U in sets]
    parts = [matrix.K for matrix in matrices]
    sides = [getattr(U, "_b", None) for U in sets]
    solver = min({matrix.solver for matrix in matrices}, key=("iterative", "direct", "auto").index)
    rounding = Rounding.of_stack([matrix.rounding for matrix in matrices])
    for i, matrix in enumerate(matrices):
        if (factor := matrix.rounding.stacking_scale) != 1:
            parts[i] = _multiple(parts[i], factor)
            sides[i] = None if sides[i] is None else factor * _in_double(sides[i])
    nothing_free = coordinates is not None and not coordinates.direction._mask.any()
    if nothing_free:  # there is no space left to solve in, so keep them as rows
        fixed, values = coordinates_of(coordinates)
        parts.append(selection(fixed))
        sides.append(values)
    K, b = _stack(parts), None
    if any(side is not None for side in sides):
        pairs = zip(parts, sides, strict=True)
        b = np.concatenate([np.zeros(A.shape[0], "f") if s is None else s for A, s in pairs])
    if coordinates is None or nothing_free:
        merged = system_of(Matrix(K, space, solver, rounding=rounding), b)
    else:
        merged = eliminate(coordinates, K, b, solver, rounding)
    return _as_rough_as(merged, [*sets, coordinates] if coordinates else sets)


def _as_rough_as(merged: ClosedSet, sets: list[ClosedSet]) -> ClosedSet:
    """Stacking promotes the data, but not its precision."""
    for U in (merged, *merged._parts):
        if isinstance(U, AffineSubspace):
            U._data_eps = max(V._data_eps for V in sets)
    return merged


def _in_double(data: Any) -> Any:
    return data.astype(np.result_type(data.dtype, float))


def _multiple(A: Any, factor: float) -> Any:
    if not is_operator(A):
        return factor * _in_double(A)
    forward, adjoint = (partial(_scaled_product, A, factor, each) for each in (False, True))
    return Products(A.shape, np.dtype(A.dtype), forward, adjoint)


def _scaled_product(A: Any, factor: float, adjoint: bool, x: Array) -> Array:
    return factor * product(A, x, adjoint)


def _stack(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if any(map(is_operator, parts)):
        shape = sum(A.shape[0] for A in parts), parts[0].shape[1]
        dtype = np.result_type(*{A.dtype for A in parts})
        forward, adjoint = partial(_stacked_product, parts), partial(_stacked_adjoint, parts)
        return Products(shape, dtype, forward, adjoint)
    if not any(map(sp.issparse, parts)):
        return np.vstack(parts)
    parts = [A if sp.issparse(A) else sp.csr_array(A) for A in parts]
    data, indices = (
        np.concatenate([getattr(A, name) for A in parts]) for name in ("data", "indices")
    )
    counts = np.concatenate([[0], *[A.indptr[1:] - A.indptr[:-1] for A in parts]])
    indptr = np.cumsum(counts, dtype=index_type(data.size))
    return sp.csr_array((data, indices, indptr), (counts.size - 1, parts[0].shape[1]))


def _stacked_product(parts: list[Any], x: Array) -> Array:
    return np.concatenate([product(A, x) if is_operator(A) else A @ x for A in parts])


def _stacked_adjoint(parts: list[Any], y: Array) -> Array:
    pairs = zip(parts, np.split(y, np.cumsum([A.shape[0] for A in parts[:-1]])), strict=True)
    images = (
        product(A, u, adjoint=True) if is_operator(A) else (A.T @ u.conj()).conj() for A, u in pairs
    )
    return reduce(np.add, images)
