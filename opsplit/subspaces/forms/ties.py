"""Coordinates that are tied to one another, as by a permutation or by groups."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...effects.means import summing_noise
from ...spaces import Array, Arrays, Block
from ...spaces.matrices import index_type
from ...threads import cached
from .base import Formula


class Link(NamedTuple):
    """``x == sign * x[source]``. Each sign is 1 or -1; or 0, which makes an entry zero."""

    source: Array
    sign: Array

    def is_involution(self) -> bool:
        source, sign = self
        is_swap = np.array_equal(source[source], np.arange(source.size))
        return is_swap and bool((sign[source] * sign == 1).all())

    def ends(self) -> Array:
        """Give the node of `graph_of` to which it joins each."""
        n = self.sign.size
        source = np.where(self.sign == 0, np.arange(n), self.source)
        return np.r_[source + n * (self.sign <= 0), source + n * (self.sign > 0)]

    def basis(self) -> Any:
        """For a link to leaders: one column of signs for each."""
        n = self.sign.size
        free, is_leader = self.sign != 0, (self.source == np.arange(n)) & (self.sign != 0)
        column = (np.cumsum(is_leader, dtype=index_type(n)) - 1)[self.source[free]]
        indptr = np.r_[0, np.cumsum(free)].astype(column.dtype)
        return sp.csr_array((self.sign[free] * 1.0, column, indptr), (n, int(is_leader.sum())))


class Ties(Formula):
    """The vectors that satisfy some links, in a space with no mass matrix."""

    space: Arrays

    def __init__(self, X: Arrays, links: Sequence[Link]) -> None:
        if X.mass is not None:
            raise ValueError(
                "ties are not orthogonal under a mass matrix; use the Span of their basis"
            )
        if any(np.iscomplexobj(sign) or (abs(sign) != (sign != 0)).any() for _, sign in links):
            raise ValueError("a link's signs must be 1, -1 or 0; write other factors as Rows")
        self._links = links
        if len(links) == 1 and X.weights is None and links[0].is_involution():
            source, sign = links[0]
            super().__init__(X, partial(_mirrored, X, source, sign if sign.min() < 0 else None))
            self.on_columns = partial(_mirrored_columns, source, sign)
            return
        self._links = [leaders(links, X.size)]
        self.leaders = self._links[0]
        B = self.leaders.basis()
        weighted = B if X.weights is None else sp.diags_array(X.weights) @ B
        mean = sp.csr_array(sp.diags_array(1 / abs(weighted).sum(axis=0)) @ weighted.T)
        noise = summing_noise(int(np.diff(mean.indptr).max(initial=0))) / 4
        super().__init__(X, partial(_averaged, B, mean), noise)
        self.on_columns = partial(_average, B, mean)

    @cached
    def leaders(self) -> Link:
        return leaders(self._links, self.space.size)


def leaders(links: Sequence[Link], n: int) -> Link:
    """Give the same ties as one link, from each entry to the first of its orbit."""
    own = np.arange(n, dtype=index_type(2 * n))
    if len(links) == 1 and links[0].is_involution():
        source, sign = links[0]
        signs = np.where(source < own, sign, (source > own) | (sign > 0)).astype(np.int8)
        return Link(np.minimum(source, own, dtype=own.dtype, casting="unsafe"), signs)
    plus, minus = connected_components(graph_of(links, n), directed=False)[1].reshape(2, n)
    leader = first_of_each(np.minimum(plus, minus))
    signs = np.sign(minus - plus).astype(np.int8)
    return Link(leader, signs * signs[leader])


def graph_of(links: Sequence[Link], n: int) -> Any:
    """Make the graph in which links join equal nodes: `i` for ``x[i]``, ``n + i`` for ``-x[i]``."""
    nodes = np.arange(2 * n, dtype=index_type(2 * n))
    ends = np.concatenate([nodes, *[link.ends() for link in links]]).astype(nodes.dtype)
    edges = np.tile(nodes, len(links) + 1), ends
    return sp.coo_array((np.ones(ends.size, bool), edges), shape=(2 * n, 2 * n))


def first_of_each(codes: Array) -> Array:
    """For each entry, the index of the first that has its code."""
    first = np.empty(int(codes.max()) + 1, index_type(codes.size))
    first[codes[::-1]] = np.arange(codes.size)[::-1]
    return first[codes]


def _mirrored(X: Arrays, source: Array, sign: Array | None, block: Block) -> Block:
    images = [x.take(source, mode="clip") for x in block]
    for image in images if sign is not None else ():
        image *= sign
    return [X.update((0.5, g), (0.5, x)) for g, x in zip(images, block, strict=True)]


def _mirrored_columns(source: Array, sign: Array, Z: Array) -> Array:
    return (Z + sign[:, None] * Z[source]) / 2


def _averaged(basis: Any, mean: Any, block: Block) -> Block:
    return [_average(basis, mean, x) for x in block]


def _average(basis: Any, mean: Any, x: Array) -> Array:
    return (basis @ (mean @ x)).astype(x.dtype, copy=False)
