"""The prolongation of smoothed aggregation (Vaněk, Mandel and Brezina)."""

from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces import Array

#: The weight of the Jacobi step that smooths the aggregates, relative to the absolute row sums.
DAMPING = 1.4
#: A level whose Galerkin product takes more multiplications than this for each entry of its matrix
#: is left unsmoothed. Meshes need under 15; on graphs with hubs or shortcuts it would fill in.
GROWTH = 40


def coarsen(A: Any, sums: Array, strength: float, pyamg: ModuleType | None) -> tuple[Any, Any]:
    """The prolongation `P`, and the coarse matrix ``Pᵀ A P``.

    Aggregates grow along edges that have `strength` times the weight of the heaviest edge at one
    of their ends, so they follow anisotropy and stop at jumps. A node with no edge is in none.
    `sums` are the absolute row sums. pyamg's greedy aggregates save a third of the steps.
    """
    T, P = _prolongations(A, sums, strength, pyamg)
    lengths, limit = np.diff(P.indptr).astype(float), GROWTH * A.nnz
    if lengths @ np.diff(A.indptr) > limit or lengths @ np.diff((AP := A @ P).indptr) > limit:
        P, AP = T, A @ T
    return P, P.T.tocsr() @ AP


def _prolongations(
    A: Any, sums: Array, strength: float, pyamg: ModuleType | None
) -> tuple[Any, Any]:
    """The indicators of the aggregates, and those after a Jacobi step on the strong edges."""
    F, diagonal = _strong_part(A, strength)
    T = _aggregates(F) if pyamg is None else pyamg.aggregation.standard_aggregation(F)[0]
    T = sp.csr_array(T, dtype=float)
    if F is not A:
        sums = np.maximum(np.add.reduceat(np.abs(F.data), F.indptr[:-1]), diagonal)
    step = F @ T
    del F
    step.data *= np.repeat(DAMPING / sums, np.diff(step.indptr))
    return T, (T - step).copy()  # a sum keeps room for the entries of both terms


def _strong_part(A: Any, strength: float) -> tuple[Any, Array]:
    """`A` with its weak entries moved to the diagonal, and the diagonal of `A`."""
    counts = np.diff(A.indptr)
    starts, nodes = A.indptr[:-1], np.arange(counts.size, dtype=A.indices.dtype)
    on_diagonal = np.repeat(nodes, counts) == A.indices
    diagonal = A.diagonal()
    if np.count_nonzero(A.data < strength * A.data.min()) == A.nnz - counts.size:
        return A, diagonal
    bar = strength * np.minimum(np.minimum.reduceat(A.data, starts), 0.0)
    kept = on_diagonal | (A.data < np.repeat(bar, counts))
    kept |= A.data < bar[A.indices]
    moved = np.add.reduceat(A.data * ~kept, starts)
    indptr = np.zeros_like(A.indptr)
    np.cumsum(np.add.reduceat(kept, starts, dtype=indptr.dtype), out=indptr[1:])
    data = A.data[kept]
    data[on_diagonal[kept]] += moved
    return sp.csr_array((data, A.indices[kept], indptr), A.shape), diagonal


def _aggregates(F: Any) -> Any:
    """Their indicators, without pyamg. Luby's rounds choose roots three edges apart."""
    n, starts = F.shape[0], F.indptr[:-1]
    edges = sp.csr_array((np.ones(F.nnz, "f"), F.indices, F.indptr), F.shape)

    def largest_around(values: Array) -> Array:
        return np.maximum.reduceat(values.take(F.indices), starts)

    rank = np.random.default_rng(0).permutation(n).astype(F.indices.dtype) + 1
    rank[np.diff(F.indptr) == 1] = 0  # zero stands for decided
    is_root = np.zeros(n, bool)
    while rank.any():
        chosen = (largest_around(largest_around(rank)) == rank) & (rank > 0)
        is_root |= chosen
        rank[edges @ (edges @ chosen.astype("f")) > 0] = 0
    label = (np.cumsum(is_root) * is_root).astype(F.indices.dtype)
    for _ in range(2):
        label = np.where(label > 0, label, largest_around(label))
    joined = label > 0
    indptr = np.zeros_like(F.indptr)
    np.cumsum(joined, out=indptr[1:])
    shape = n, max(1, int(is_root.sum()))
    return sp.csr_array((np.ones(indptr[-1]), label[joined] - 1, indptr), shape)
