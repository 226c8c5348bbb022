"""Passes over the rows of fixed effects, by NumPy or, once it repays the import, by numba.

Both add in the same order, so that no answer depends on which one ran.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..extras import Kernels
from ..spaces import Array
from ..spaces.matrices import index_type


class Panel(NamedTuple):
    #: Each row's group, and the reciprocal of each group's weight.
    groups: Array
    inverse: Array
    #: None for ones.
    weights: Array | None
    #: For each other factor, each row's place among the effects; and the number of places.
    others: Array
    order: int


def demean(panel: Panel, effects: Any, y: Any, out: Any) -> tuple[Array, Array, Array]:
    """Subtract some effects from `y`, and then the mean of each group. None stands for zeros.

    Returns the result, which is in `out` unless that is None, and its weighted sums over the places
    and over the groups. Without `y`, only the second is meaningful.
    """
    groups, inverse, weights, others, order = panel
    x = np.empty(groups.size) if out is None else out
    x[:] = 0.0 if y is None else y
    if effects is not None:
        for places in others:
            x -= effects.take(places)
    groups = groups.astype(np.intp)
    x -= (np.bincount(groups, x if weights is None else weights * x) * inverse).take(groups)
    weighted = x if weights is None else weights * x
    sums = np.zeros(order)
    for places in others:
        sums += np.bincount(places, weighted, order)
    return x, sums, np.zeros(0) if y is None else np.bincount(groups, weighted)


def tabulate(groups: Array, count: int, weights: Array | None, others: Array, order: int) -> Any:
    """The weight that each of `count` groups shares with each place, as an unsorted CSR array."""
    factors, n = others.shape
    index = index_type(max(others.size, order))
    starts = np.arange(n + 1, dtype=index)
    places = others.T.astype(index, order="C").ravel()
    D = sp.csr_array((np.ones(places.size), places, factors * starts), (n, order))
    weights = np.ones(n) if weights is None else weights
    return sp.csc_array((weights, groups.astype(index), starts), (count, n)).tocsr() @ D


kernels_for = Kernels(__name__, saving=6e-9)
