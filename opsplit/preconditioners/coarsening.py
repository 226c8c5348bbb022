"""The prolongation of smoothed aggregation (Vaněk, Mandel and Brezina)."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces.fused import Array

#: The weight of the Jacobi step that smooths the aggregates, relative to the absolute row sums.
DAMPING = 1.4
#: A level whose Galerkin product takes more multiplications than this for each entry of its matrix
#: is left unsmoothed. Meshes need under 15; on graphs with hubs or shortcuts it would fill in.
GROWTH = 40


def coarsen(A: Any, sums: Array, strength: float, pyamg: ModuleType | None) -> tuple[Any, Any, Any]:
    """The prolongation `P`, its transpose, and the coarse matrix ``Pᵀ A P``.

    Aggregates grow along edges that have `strength` times the weight of the heaviest edge at one
    of their ends, so they follow anisotropy and stop at jumps. A node with no edge is in none.
    `sums` are the absolute row sums. pyamg's greedy aggregates save a third of the steps.
    """
    F, diagonal = _strong_part(A, strength)
    T = _aggregates(F) if pyamg is None else pyamg.aggregation.standard_aggregation(F)[0]
    T = sp.csr_array(T, dtype=float)
    if F is not A:
        sums = np.maximum(np.add.reduceat(np.abs(F.data), F.indptr[:-1]), diagonal)
    step = F @ T
    step.data *= np.repeat(DAMPING / sums, np.diff(step.indptr))
    P, limit = T - step, GROWTH * A.nnz
    lengths = np.diff(P.indptr).astype(float)
    if lengths @ np.diff(A.indptr) > limit or lengths @ np.diff((AP := A @ P).indptr) > limit:
        P, AP = T, A @ T
    R = P.T.tocsr()
    return P, R, R @ AP


def _strong_part(A: Any, strength: float) -> tuple[Any, Array]:
    """`A` with its weak entries moved to the diagonal, and the diagonal of `A`."""
    counts = np.diff(A.indptr)
    row = np.repeat(np.arange(counts.size, dtype=A.indices.dtype), counts)
    on_diagonal = np.flatnonzero(row == A.indices)
    off_diagonal = np.delete(A.data, on_diagonal)
    if off_diagonal.max(initial=-np.inf) < strength * off_diagonal.min(initial=0.0):
        return A, A.data[on_diagonal]
    bar = strength * np.minimum(np.minimum.reduceat(A.data, A.indptr[:-1]), 0.0)
    weak = A.data >= np.maximum(np.repeat(bar, counts), bar.take(A.indices))
    weak[on_diagonal] = False
    moved = np.add.reduceat(A.data * weak, A.indptr[:-1])
    data, kept = A.data.copy(), np.flatnonzero(~weak)
    data[on_diagonal] += moved
    indptr = np.zeros_like(A.indptr)
    np.cumsum(np.bincount(row[kept], minlength=counts.size), out=indptr[1:])
    return sp.csr_array((data[kept], A.indices[kept], indptr), A.shape), A.data[on_diagonal]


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
