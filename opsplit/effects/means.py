"""The means of one grouping."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces import EPS, Array, Block
from ..spaces.matrices import by_parts
from .labels import Groups

#: The sum of more terms than this, added one by one, is corrected by a second pass.
LONG_SUM = 64


class Means:
    def __init__(self, groups: Groups, weights: Array | None) -> None:
        self.groups, self._weights, self._totals = groups, weights, totals(groups, weights)
        self._longest = int(groups.counts.max())
        #: The relative error of a mean, of which the second pass leaves a part.
        self.noise = summing_noise(self._longest) / 4

    def __call__(self, block: Block) -> Block:
        """Each entry replaced by the mean of its group."""
        codes = self.groups.codes.astype(np.intp)
        shares = None if self._weights is None else self._weights / self._totals.take(codes)

        def means(x: Array) -> Array:
            if shares is None:
                return np.bincount(codes, x) / self._totals
            return np.bincount(codes, shares * x)

        def corrected(x: Array) -> Array:
            first = means(x)
            return first + means(x - first.take(codes)) if self._longest > LONG_SUM else first

        return [by_parts(corrected, x).astype(x.dtype).take(codes) for x in block]

    def of_columns(self, Z: Array) -> Array:
        """The same for each column of a matrix."""
        D, codes = indicator(self.groups), self.groups.codes.astype(np.intp)
        D.data = (1.0 if self._weights is None else self._weights) / self._totals.take(codes)
        means = D.T @ Z
        if self._longest > LONG_SUM:
            means += D.T @ (Z - means[codes])
        return means.astype(Z.dtype, copy=False)[codes]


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
