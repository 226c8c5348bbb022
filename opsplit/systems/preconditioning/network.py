"""Recognising a network: rows that are nodes, and columns that are edges between two of them.

A divergence on any mesh is one, and so are the conservation laws of any graph. Its Gram matrix is a
Laplacian once the rows have the right signs and sizes, which a walk through the graph finds.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...preconditioners.fill import dense_rows, positions
from ...preconditioners.laplacian import Laplacian
from ...spaces import EPS, Array
from ...spaces.matrices import by_parts, with_data
from ...threads import cached
from .forest import Forest

#: At most this share of the rows may be set aside, to be preconditioned by the identity.
SET_ASIDE = 0.35
#: An edge is balanced if its two entries, rescaled, cancel to this share. The rest are cut.
BALANCED = 1e-2
#: At most this share of the edges may be cut. Each costs a few steps, until they are many.
CUT = 0.005
#: An imbalance below this is the rounding of a walk, and under the cutoff for the rank.
ROUNDING = 1e-12
#: Nodes are renumbered if neighbours are this far apart on average, which is beyond a core's cache.
SCATTERED = 10_000


@dataclass(frozen=True)
class Network:
    """A matrix `A` that is a network as a whole, so that ``A Aᵀ`` is its Laplacian, rescaled."""

    laplacian: Laplacian
    forest: Forest
    #: For each node: the scale under which columns sum to zero, and the conductance to its parent,
    #: or for a root to the ground.
    scale: Array
    conductance: Array
    #: For each root, what was added to its diagonal entry, relative to that of ``A Aᵀ``.
    ties: Array

    def gram(self, y: Array, tied: bool = False) -> Array:
        """``A Aᵀ y``, in one sparse product; or with `tied`, that of the definite Laplacian.

        For a right-hand side in the range, both give the same ``Aᵀ y``. A tie adds one small
        eigenvalue, which slows plain CG; but a preconditioner would magnify rounding without it.
        """
        product, roots = by_parts(self.laplacian.multiply, y), self.forest.roots
        if not tied:
            product[roots] -= self.ties * y[roots]
        return product

    @cached
    def leak(self) -> float:
        """The share of a product that rounding typically puts outside the range.

        A hub sums many like terms, whose errors add up instead of cancelling.
        """
        return EPS * float(np.diff(self.laplacian.matrix.indptr).max()) / 16

    def unreachable(self, r: Array, row_scale: Array | None = None) -> Array:
        """The part of `r` outside the range: its net source in each floating component.

        With `row_scale`, that is the range of `A` with its rows divided by it.
        """
        tree, floating = self.forest.tree, self.ties > 0
        if not floating.any():
            return np.zeros_like(r)
        null = self.scale if row_scale is None else self.scale * (row_scale / row_scale.max())
        volumes = np.maximum(np.bincount(tree, null**2), 1e-300)
        means = by_parts(lambda r: np.bincount(tree, null * r), r) * floating / volumes
        return null * means[tree]

    def error_bound(self, r: Array) -> float:
        """A bound on the least `x` with ``A x = r``, for an `r` in the range.

        Any flow with those sources is at least as long (Thomson's principle), and that through the
        forest is found by sums.
        """
        size = float(np.abs(r).max()) or 1.0
        flows = np.abs(by_parts(self.forest.subtree_sums, self.scale * (r / size)))
        return size * float(np.linalg.norm(flows / np.sqrt(self.conductance)))


class _Edges(NamedTuple):
    """Each column's entries: `a` in row `i`, and `b` in row `j`."""

    i: Array
    j: Array
    a: Array
    b: Array
    #: A mask of the columns with two entries. One with a single entry has it twice; an empty one
    #: has zeros.
    joins: Array


class _Graph(NamedTuple):
    #: For each column, the Laplacian's entry for its edge.
    weights: Array
    #: For each entry, the row at the other end of its column.
    neighbours: Array
    #: For each row, its conductance to the ground, and its scale.
    ground: Array
    scale: Array
    forest: Forest
    #: Whether every edge is balanced to rounding.
    is_exact: bool


def could_be_network(column_counts: Array) -> bool:
    """A quick test, from the entries in each column that is not dense."""
    return bool(np.maximum(column_counts - 2, 0).sum() <= SET_ASIDE * column_counts.sum())


def find_network(
    K: Any, dense_columns: Array, guess: Array
) -> tuple[Laplacian, Network | None] | None:
    """The Laplacian of most of a real CSR matrix with unit rows, and the network if that is all.

    `guess` is a scale for each row that may make the columns sum to zero.
    """
    whole = np.bincount(K.indices).max(initial=0) <= 2
    if not whole and (K := _two_in_each_column(K, dense_columns)) is None:
        return None
    if not K.nnz or (graph := _balanced_graph(K, guess)) is None:
        return None
    weights, neighbours, ground, scale, forest, is_exact = graph
    m = scale.size
    off_diagonal = sp.csr_array((weights[K.indices], neighbours, K.indptr), (m, m))
    del graph, weights
    diagonal = ground - off_diagonal @ np.ones(m)

    # Tie each floating component to the ground at its root. On the range, the inverse is the same.
    roots, alone = forest.roots, diagonal == 0
    floating = np.bincount(forest.tree, ground, roots.size) == 0
    diagonal[roots[floating]] *= 2
    diagonal[alone], scale[alone] = 1.0, 1.0
    laplacian = _laplacian(off_diagonal, diagonal, scale, forest)
    if not (whole and is_exact):
        return laplacian, None
    conductance = _conductance(off_diagonal, forest)
    conductance[roots] = np.where(floating, np.inf, ground[roots])
    ties = floating * diagonal[roots] / scale[roots] ** 2 / np.where(alone[roots], 1, 2)
    return laplacian, Network(laplacian, forest, scale, conductance, ties)


def _conductance(off_diagonal: Any, forest: Forest) -> Array:
    """From each node to its parent."""
    upward = off_diagonal.indices == np.repeat(forest.parent, np.diff(off_diagonal.indptr))
    return with_data(off_diagonal, off_diagonal.data * upward) @ -np.ones(forest.parent.size)


def _balanced_graph(K: Any, guess: Array) -> _Graph | None:
    """Of a matrix with at most two entries in each column."""
    m = K.shape[0]
    row = np.repeat(np.arange(m, dtype=K.indices.dtype), np.diff(K.indptr))
    i, j, a, b, joins = edges = _edges(K, row)
    neighbours = np.subtract((i + j)[K.indices], row, out=row)
    ground = np.bincount(i[~joins], a[~joins] ** 2, m).astype(float)
    forest = Forest.spanning(neighbours, K.indptr, ground)

    scale = guess / guess.max()
    cut, is_exact = _unbalanced(edges, scale)
    if not is_exact:
        walked = _balancing_scale(edges, forest)
        if (other := _unbalanced(edges, walked))[0].size <= cut.size:
            scale, (cut, is_exact) = walked, other
    if cut.size > CUT * joins.size or not np.abs(scale).min() > 1e-140:
        return None

    # Each half of a cut edge joins its node to the ground.
    ground += np.bincount(i[cut], a[cut] ** 2, m) + np.bincount(j[cut], b[cut] ** 2, m)
    joins[cut] = False
    a *= scale[i] * joins
    b *= scale[j]
    return _Graph(np.multiply(a, b, out=a), neighbours, ground * scale**2, scale, forest, is_exact)


def _edges(K: Any, row: Array) -> _Edges:
    n, places = K.shape[1], np.arange(K.nnz, dtype=K.indptr.dtype)
    first, last = np.full(n, K.nnz - 1, places.dtype), np.zeros(n, places.dtype)
    np.minimum.at(first, K.indices, places)
    np.maximum.at(last, K.indices, places)
    del places
    a, b = K.data[first] * (first <= last), K.data[last]
    return _Edges(row[first], row[last], a, b, first < last)


def _laplacian(off_diagonal: Any, diagonal: Array, scale: Array, forest: Forest) -> Laplacian:
    m, order = diagonal.size, None
    sample = np.flatnonzero(np.diff(off_diagonal.indptr))[::64]
    small_world = forest.depth < 2 * math.log2(m)
    spread = np.abs(off_diagonal.indices[off_diagonal.indptr[sample]] - sample).mean()
    if spread > SCATTERED and not small_world:  # there, no order keeps neighbours close
        order = forest.order.astype(np.intp)
        off_diagonal, diagonal, scale = off_diagonal[order], diagonal[order], scale[order]
        place = positions(order).astype(off_diagonal.indptr.dtype)
        off_diagonal.indices = place[off_diagonal.indices]
    L = off_diagonal + sp.diags_array(diagonal, format="csr")
    return Laplacian(L, scale, order=order, small_world=small_world)


def _two_in_each_column(K: Any, dense_columns: Array) -> Any:
    """Without the dense columns, and without the rows that are most to blame for a third entry.

    Those are further constraints on the edges, such as ties, totals and repeated rows.
    """
    (m, n), lengths = K.shape, np.diff(K.indptr)
    row, column = np.repeat(np.arange(m), lengths), K.indices.astype(np.intp)
    aside, ignored = dense_rows(lengths), np.zeros(n, bool)
    ignored[dense_columns] = True
    while True:
        kept = ~(aside[row] | ignored[column])
        counts = np.bincount(column[kept], minlength=n)
        crowded = np.flatnonzero(kept & (counts > 2)[column])
        if not crowded.size:
            indptr = np.append(0, np.cumsum(kept))[K.indptr].astype(K.indptr.dtype)
            return sp.csr_array((K.data[kept], K.indices[kept], indptr), K.shape)
        share = np.bincount(row[crowded], minlength=m) / np.maximum(lengths, 1)
        rank = np.empty(m, np.intp)  # of two rows that are as much to blame, the later goes
        rank[np.argsort(share, kind="stable")] = np.arange(m)
        worst = crowded[np.argsort(column[crowded] * m + rank[row[crowded]])]
        aside[row[worst[2:][column[worst[2:]] == column[worst[:-2]]]]] = True
        if aside.mean() > SET_ASIDE:
            return None


def _balancing_scale(edges: _Edges, forest: Forest) -> Array:
    """The scale under which each edge of the forest sums to zero."""
    (i, j, a, b, joins), parent = edges, forest.parent
    ratios = np.ones(parent.size)
    down, up = (np.flatnonzero((parent[u] == v) & joins) for u, v in ((j, i), (i, j)))
    ratios[j[down]], ratios[i[up]] = -a[down] / b[down], -b[up] / a[up]
    scale = forest.path_products(ratios)
    return scale / np.abs(scale).max()


def _unbalanced(edges: _Edges, scale: Array) -> tuple[Array, bool]:
    """The edges whose rescaled entries do not cancel, and whether all cancel to rounding."""
    u, sums = scale[edges.i] * edges.a, scale[edges.j] * edges.b
    sums += u
    sizes, sums = np.abs(u, out=u), np.abs(sums, out=sums)
    inexact = np.flatnonzero(edges.joins & ~(sums <= 2 * ROUNDING * sizes))
    return inexact[~(sums[inexact] <= 2 * BALANCED * sizes[inexact])], not inexact.size
