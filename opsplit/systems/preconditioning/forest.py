"""A breadth-first spanning forest of a graph, and sums and products along its paths."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ...spaces import Array


class Forest(NamedTuple):
    #: Each node's parent. A root is its own.
    parent: Array
    roots: Array
    #: Each node's tree, as an index of `roots`.
    tree: Array
    #: The nodes as the search met them.
    order: Array
    depth: int

    @classmethod
    def spanning(cls, indices: Array, indptr: Array, merit: Array) -> Forest:
        """Of a symmetric CSR pattern. Each root is the node of most merit in its tree."""
        m, index = merit.size, indptr.dtype.type
        graph = sp.csr_array((np.ones(indices.size), indices, indptr), (m, m))
        roots, tree = np.array([merit.argmax()], index), np.zeros(m, index)
        order, parent = breadth_first_order(graph, roots[0])
        if order.size < m:  # one more node joins the roots, so that one search serves all trees
            count, tree = connected_components(graph, directed=False)
            most = np.zeros(count)
            np.maximum.at(most, tree, merit)
            best, roots = np.flatnonzero(merit == most[tree])[::-1], np.empty(count, index)
            roots[tree[best]] = best
            indices = np.concatenate([indices, roots])
            indptr = np.append(indptr, index(indices.size))
            graph = sp.csr_array((np.ones(indices.size), indices, indptr), (m + 1, m + 1))
            order, parent = breadth_first_order(graph, m)
            order, parent = order[1:], parent[:m]
        parent[roots] = roots
        depth, node = 0, order[-1]
        while parent[node] != node:
            depth, node = depth + 1, parent[node]
        return cls(parent, roots, tree, order, depth)

    def path_products(self, factors: Array) -> Array:
        """For each node, the product from it up to its root, whose own factor must be one."""
        for ancestor in _doubling(self.parent, self.depth):
            factors = factors * factors.take(ancestor)
        return factors

    def subtree_sums(self, values: Array) -> Array:
        """For each node, the sum over it and its descendants."""
        m = values.size
        parent, sums = np.append(self.parent, m).astype(np.intp), np.append(values, 0.0)
        parent[self.roots] = m  # what passes a root is gathered there, and ignored
        for ancestor in _doubling(parent, self.depth):
            sums += np.bincount(ancestor, sums, m + 1)
        return sums[:m]


def _doubling(parent: Array, depth: int) -> Iterator[Array]:
    """The ancestors 1, 2, 4, ... generations up, until they span the depth."""
    for _ in range(depth.bit_length()):
        yield parent
        parent = parent.take(parent)
