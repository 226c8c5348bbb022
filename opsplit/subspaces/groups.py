"""The vectors that are constant within groups."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..policy import EPS
from ..spaces import ArraySpace, Block
from ..spaces.arrays import array_space
from ..spaces.fused import Array
from ..spaces.inputs import by_parts
from .base import Subspace
from .equations import Range
from .labels import Groups, encode

#: The sum of more terms than this, added one by one, is corrected by a second pass.
LONG_SUM = 64


class GroupConstant(Subspace):
    """The vectors that are constant within each group: projecting takes group means.

    Its complement removes a fixed effect, and `project` removes several at once. The means are
    weighted in a weighted space. Under a full mass matrix the projector solves for them.

    Parameters
    ----------
    labels
        One for each entry, in the shape of a vector: numbers, booleans, text, dates, categories
        or other hashable objects. None may be missing.
    space
        By default Euclidean.
    """

    space: ArraySpace

    def __init__(self, labels: Any, space: Any = None) -> None:
        self._groups, shape = encode(labels)
        X = array_space(space, shape, float, "labels")
        if not X._local:
            raise TypeError(f"space is {X}; labels need a space of whole arrays")
        super().__init__(X)
        self._longest = int(self._groups.counts.max())
        if X.mass is not None:
            self._parts = (Range(indicator(self._groups), X),)
        else:
            self._totals = totals(self._groups, X.weights)

    def _apply(self, block: Block) -> Block:
        if self._parts:
            return self._parts[0]._apply(block)
        codes, weights = self._groups.codes.astype(np.intp), self.space.weights
        shares = None if weights is None else weights / self._totals.take(codes)

        def means(x: Array) -> Array:
            if shares is None:
                return np.bincount(codes, x) / self._totals
            return np.bincount(codes, shares * x)

        def corrected(x: Array) -> Array:
            first = means(x)
            return first + means(x - first.take(codes)) if self._longest > LONG_SUM else first

        return [by_parts(corrected, x).astype(x.dtype).take(codes) for x in block]

    def _noise(self, eps: float) -> float:
        return max(super()._noise(eps), summing_noise(self._longest) / 4)


def totals(groups: Groups, weights: Array | None) -> Array:
    """The weight of each group."""
    return groups.counts.astype(float) if weights is None else np.bincount(groups.codes, weights)


def indicator(groups: Groups) -> Any:
    """The sparse matrix with a column of ones for each group."""
    n = groups.codes.size
    return sp.csr_array((np.ones(n), groups.codes, np.arange(n + 1)), (n, groups.counts.size))


def summing_noise(terms: int) -> float:
    """The likely relative error of a mean of so many terms, in an unlucky order."""
    return EPS * (4 + math.sqrt(terms) / 2)
