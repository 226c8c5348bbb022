"""The fill of a Cholesky factor, found before paying for it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree, reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ..spaces import Array

#: SuperLU's settings for a Hermitian matrix that needs no pivoting.
SYMMETRIC = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Fill(NamedTuple):
    """The entries of a Cholesky factor, and the multiplications that compute it."""

    entries: float
    work: float


def dense_rows(degrees: Array) -> Array:
    """A mask of the rows that must be ordered last: they make minimum degree quadratic."""
    return degrees > max(500.0, 10 * np.sqrt(degrees.size))


def positions(order: Array) -> Array:
    """Where each row stands in an order: the inverse permutation."""
    position = np.empty(order.size, np.intp)
    position[order] = np.arange(order.size)
    return position


def envelope(G: Any, border: int = 0) -> tuple[Fill, Array, int]:
    """A quick bound on the fill of the reverse Cuthill–McKee order, that order, and its band.

    Dense rows, and the last `border` ones, come after that order.
    """
    dense = dense_rows(np.diff(G.indptr))
    dense[dense.size - border :] = True
    last = float(dense.sum())
    if last == dense.size:
        return Fill(last**2 / 2, last**3 / 3), np.arange(dense.size), dense.size - 1
    if last:
        G = G[~dense][:, ~dense]
    order = reverse_cuthill_mckee(G, symmetric_mode=True)
    position = np.empty_like(order)
    position[order] = np.arange(order.size, dtype=order.dtype)
    first = np.minimum.reduceat(position[G.indices], G.indptr[:-1])
    counts = np.cumsum(np.bincount(first, minlength=order.size) - 1) + (1 + last)
    width = dense.size - 1 if last else int((position - first).max())
    if last:
        order = np.concatenate([np.flatnonzero(~dense)[order], np.flatnonzero(dense)])
    return Fill(counts.sum() + last**2 / 2, np.square(counts).sum() + last**3 / 3), order, width


def is_plane(bound: Fill, order: int) -> bool:
    """Whether an envelope is as narrow as that of a plane mesh: about the root of the order."""
    return (bound.entries / order) ** 2 <= 8 * order


def minimum_degree(G: Any) -> Array:
    """SuperLU's minimum-degree order, with dense rows last."""
    dense = dense_rows(np.diff(G.indptr))
    kept = np.flatnonzero(~dense)
    if not kept.size:
        return np.arange(dense.size)
    # SciPy gives the order only with a factor, so ask for one that drops every entry.
    pattern = sp.csc_array((np.ones(G.nnz), G.indices, G.indptr), shape=G.shape)[kept][:, kept]
    pattern = pattern + 1e8 * sp.eye_array(kept.size, format="csc")
    sketch = spilu(pattern, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **SYMMETRIC)
    return np.concatenate([kept[np.argsort(sketch.perm_c)], np.flatnonzero(dense)])


def count(G: Any, order: Array) -> tuple[Fill, Array]:
    """The exact fill of an order, and the equivalent order that keeps subtrees together.

    Row `i` of the factor is the union of the paths in the elimination tree from the entries of
    row `i` of `G` up to `i`. Marking each entry, and unmarking the common ancestor of
    neighbouring ones, turns the column counts into sums over subtrees (Gilbert, Ng and Peyton).
    """
    n = order.size
    G = sp.csr_array((np.ones(G.nnz, bool), G.indices, G.indptr), shape=G.shape)
    parent = _elimination_tree(sp.tril(G[order][:, order], -1, format="coo"))
    label, size = _postorder(parent)
    post = np.argsort(label[:n])
    order, parent, size = order[post], label[parent[post]], size[post]

    lower = sp.tril(G[order][:, order], format="csr")
    lower.sort_indices()
    follows = np.ones(lower.nnz, bool)
    follows[lower.indptr[:-1]] = False
    at = np.flatnonzero(follows)
    ancestors = _range_maxima(parent, lower.indices[at - 1], lower.indices[at])
    marks = np.bincount(lower.indices, minlength=n + 1)
    marks -= np.bincount(ancestors, minlength=n + 1) + np.bincount(parent, minlength=n + 1)
    sums = np.concatenate([[0.0], np.cumsum(marks[:n])])
    counts = sums[1:] - sums[np.arange(1, n + 1) - size]
    return Fill(counts.sum(), np.square(counts).sum()), order


def _elimination_tree(lower: Any) -> Array:
    """Each node's parent, or `n` for a root. A spanning forest has the same tree as the graph."""
    n = lower.shape[0]
    row, column = lower.row.astype(np.int32), lower.col.astype(np.int32)
    weighted = sp.csr_array((row.astype(float), (row, column)), shape=(n, n))
    forest = sp.coo_array(minimum_spanning_tree(weighted))
    high, low = np.maximum(forest.row, forest.col), np.minimum(forest.row, forest.col)
    by_row = np.argsort(high)
    parent, top = [n] * n, [n] * n
    for i, j in zip(high[by_row].tolist(), low[by_row].tolist(), strict=True):
        while top[j] != n:
            top[j], j = i, top[j]
        parent[j] = top[j] = i
    return np.array(parent)


def _postorder(parents: Array) -> tuple[Array, Array]:
    """Each node's place in a postorder, and the size of its subtree."""
    n, parent = parents.size, parents.tolist()
    size = [1] * (n + 1)
    for j in range(n):
        size[parent[j]] += size[j]
    label, free = [n] * (n + 1), [n - 1] * (n + 1)
    for j in reversed(range(n)):
        label[j] = free[parent[j]]
        free[parent[j]] -= size[j]
        free[j] = label[j] - 1
    return np.array(label), np.array(size)


def _range_maxima(values: Array, starts: Array, ends: Array) -> Array:
    """``values[start:end].max()`` for each range. Of parents in postorder: common ancestors."""
    maxima = np.empty(starts.size, values.dtype)
    levels = np.frexp(ends - starts)[1] - 1
    for level in range(int(levels.max(initial=-1)) + 1):
        width, at = 1 << level, np.flatnonzero(levels == level)
        maxima[at] = np.maximum(values[starts[at]], values[ends[at] - width])
        values = np.maximum(values[:-width], values[width:])
    return maxima
