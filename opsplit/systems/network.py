"""Recognising a network: rows that are nodes, and columns that are edges between two of them.

A divergence on any mesh is one, and so are the conservation laws of any graph. Its Gram matrix is a
Laplacian once the rows have the right signs and sizes, which a walk through the graph finds.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..preconditioners.fill import dense_rows
from ..preconditioners.laplacian import Laplacian
from ..spaces.fused import Array
from ..spaces.inputs import index_type

#: At most this share of the rows may be set aside, to be preconditioned by the identity.
SET_ASIDE = 0.35
#: An edge is balanced if its two entries, rescaled, cancel to this share. The rest are cut.
BALANCED = 1e-2
#: At most this share of the edges may be cut. Each costs a few steps, until they are many.
CUT = 0.005
#: An imbalance below this is the rounding of a walk, and under the cutoff for the rank.
ROUNDING = 1e-12


class Network(NamedTuple):
    laplacian: Laplacian
    #: A proven lower bound on the nonzero singular values of the matrix, or zero.
    least_singular_value: float


class _Edges(NamedTuple):
    """The columns with two entries: `a` in row `i`, and `b` in row `j`."""

    i: Array
    j: Array
    a: Array
    b: Array


def could_be_network(column_counts: Array) -> bool:
    """A quick test, from the entries in each column that is not dense."""
    return bool(np.maximum(column_counts - 2, 0).sum() <= SET_ASIDE * column_counts.sum())


def find_network(K: Any, dense_columns: Array, guess: Array) -> Network | None:
    """The network in most of a real CSR matrix with rows of unit length.

    `guess` is a scale for each row that may make the columns sum to zero.
    """
    m, C = K.shape[0], K.tocsc()
    C.eliminate_zeros()
    whole = not dense_columns.size and np.diff(C.indptr).max() <= 2
    if not whole and (C := _two_in_each_column(C, dense_columns)) is None:
        return None
    counts = np.diff(C.indptr)
    first, single = C.indptr[:-1][counts == 2], C.indptr[:-1][counts == 1]
    edges = _Edges(C.indices[first], C.indices[first + 1], C.data[first], C.data[first + 1])
    ground = np.bincount(C.indices[single], C.data[single] ** 2, m).astype(float)
    del C, first
    component, roots, parent, depth = _forest(edges, m)

    scale = guess / guess.max()
    imbalance = _imbalance(edges, scale)
    if imbalance.max(initial=0) > ROUNDING:
        walked = _balancing_scale(edges, parent)
        other = _imbalance(edges, walked)
        if np.count_nonzero(other > BALANCED) <= np.count_nonzero(imbalance > BALANCED):
            scale, imbalance = walked, other
    cut = imbalance > BALANCED
    if np.count_nonzero(cut) > CUT * cut.size or not np.abs(scale).min() > 1e-140:
        return None

    i, j, a, b = edges
    if cut.any():  # each half then joins its node to the ground
        ground += np.bincount(i[cut], a[cut] ** 2, m) + np.bincount(j[cut], b[cut] ** 2, m)
        i, j, a, b = (each[~cut] for each in edges)
    ground *= scale**2
    weights = -(scale[i] * a) * (scale[j] * b)
    diagonal = ground + np.bincount(i, weights, m) + np.bincount(j, weights, m)
    proven = whole and imbalance.max(initial=0) <= ROUNDING
    bound = _least_singular_value(weights, ground, diagonal, depth) if proven else 0.0

    # Tie each floating component to the ground at one node. On the range, the inverse is the same.
    floating = roots[np.bincount(component, ground, roots.size) == 0]
    alone = diagonal == 0
    diagonal[floating] *= 2
    diagonal[alone], scale[alone] = 1.0, 1.0
    upper = sp.csr_array((-weights, (i, j)), (m, m))
    L = upper + upper.T + sp.diags_array(diagonal, format="csr")
    return Network(Laplacian(L, scale, small_world=depth < 2 * math.log2(m)), bound)


def _two_in_each_column(C: Any, dense_columns: Array) -> Any:
    """Without the dense columns, and without the rows that are most to blame for a third entry.

    Those are further constraints on the edges, such as ties, totals and repeated rows.
    """
    m, n = C.shape
    row, column = C.indices, np.repeat(np.arange(n, dtype=C.indices.dtype), np.diff(C.indptr))
    lengths = np.bincount(row, minlength=m)
    aside, ignored = dense_rows(lengths), np.zeros(n, bool)
    ignored[dense_columns] = True
    while True:
        kept = ~(aside[row] | ignored[column])
        counts = np.bincount(column[kept], minlength=n)
        crowded = np.flatnonzero(kept & (counts > 2)[column])
        if not crowded.size:
            indptr = np.concatenate([[0], np.cumsum(counts)]).astype(C.indptr.dtype)
            return sp.csc_array((C.data[kept], row[kept], indptr), C.shape)
        share = np.bincount(row[crowded], minlength=m) / np.maximum(lengths, 1)
        rank = np.empty(m, np.intp)  # of two rows that are as much to blame, the later goes
        rank[np.argsort(share, kind="stable")] = np.arange(m)
        worst = crowded[np.argsort(column[crowded].astype(np.int64) * m + rank[row[crowded]])]
        aside[row[worst[2:][column[worst[2:]] == column[worst[:-2]]]]] = True
        if aside.mean() > SET_ASIDE:
            return None


def _forest(edges: _Edges, m: int) -> tuple[Array, Array, Array, int]:
    """Each node's component; a root of each; each node's parent, or itself; the largest depth."""
    index = index_type(2 * edges.i.size + m)
    graph = sp.csr_array((np.ones(edges.i.size), (edges.i, edges.j)), (m + 1, m + 1))
    count, component = connected_components(graph, directed=False)
    roots = np.empty(count, index)
    roots[component[::-1]] = np.arange(m, -1, -1, dtype=index)
    roots, indptr = roots[roots < m], graph.indptr.astype(index)
    indptr[-1] += roots.size  # one more node joins the roots, so that one search serves all
    indices = np.concatenate([graph.indices.astype(index), roots])
    graph = sp.csr_array((np.ones(indices.size), indices, indptr), graph.shape)
    order, parent = breadth_first_order(graph, m, directed=False)
    depth, node = 0, order[-1]
    while (node := parent[node]) != m:
        depth += 1
    parent[roots] = roots
    return component[:m], roots, parent[:m], depth


def _balancing_scale(edges: _Edges, parent: Array) -> Array:
    """The scale under which each edge of the forest sums to zero: products along paths to roots."""
    i, j, a, b = edges
    scale = np.ones(parent.size)
    down, up = np.flatnonzero(parent[j] == i), np.flatnonzero(parent[i] == j)
    scale[j[down]], scale[i[up]] = -a[down] / b[down], -b[up] / a[up]
    while not np.array_equal(above := parent.take(parent), parent):
        scale *= scale.take(parent)
        parent = above
    return scale / np.abs(scale).max()


def _imbalance(edges: _Edges, scale: Array) -> Array:
    """The sum of each edge's rescaled entries, relative to their sizes."""
    u, v = scale.take(edges.i) * edges.a, scale.take(edges.j) * edges.b
    return np.fmin(np.abs(u + v) / (np.abs(u) + np.abs(v)), 1.0)


def _least_singular_value(weights: Array, ground: Array, diagonal: Array, depth: int) -> float:
    """An eigenvalue of a normalised Laplacian is at least one over volume times resistance.

    The resistance between two nodes, or to the ground, is at most that of a path through a root.
    """
    lightest = min(weights.min(initial=math.inf), ground[ground > 0].min(initial=math.inf))
    return (
        min(1.0, math.sqrt(lightest / (2 * depth + 1) / diagonal.sum())) if diagonal.any() else 0.0
    )
