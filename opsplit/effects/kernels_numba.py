"""The kernels of `opsplit.effects.kernels` as fused loops. Importing this imports numba."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..extras import compiled
from ..spaces import Array
from ..spaces.matrices import index_type
from .kernels import Panel


def demean(panel: Panel, effects: Any, y: Any, out: Any) -> tuple[Array, Array, Array]:
    groups, inverse, weights, others, order = panel
    x = np.empty(0 if y is None else groups.size) if out is None else out
    sums, left = np.zeros(order), np.zeros(inverse.size)
    # A tuple's length is part of its type, so the loops over factors unroll: three times faster.
    factors = (0,) * len(others)
    _demean(groups, inverse, weights, others, factors, effects, y, x, sums, left)
    return x, sums, left


def tabulate(groups: Array, count: int, weights: Array | None, others: Array, order: int) -> Any:
    index = index_type(max(others.size, order))
    data, places = np.empty(others.size), np.empty(others.size, index)
    starts = np.zeros(count + 1, index)
    _tabulate(groups, weights, others, (0,) * len(others), order, data, places, starts)
    return sp.csr_array((data[: starts[-1]], places[: starts[-1]], starts), (count, order))


@compiled
def _demean(
    groups: Array,
    inverse: Array,
    weights: Any,
    others: Array,
    factors: tuple[int, ...],
    effects: Any,
    y: Any,
    x: Array,
    sums: Array,
    left: Array,
) -> None:
    """numba removes the tests for None. Looking effects up twice is quicker than storing them."""
    means = np.zeros(inverse.size)
    for i in range(groups.size):
        value = 0.0 if y is None else y[i]
        if effects is not None:
            for f in range(len(factors)):
                value -= effects[others[f, i]]
        means[groups[i]] += value if weights is None else weights[i] * value
    for g in range(means.size):
        means[g] *= inverse[g]
    for i in range(groups.size):
        value = 0.0 if y is None else y[i]
        if effects is not None:
            for f in range(len(factors)):
                value -= effects[others[f, i]]
        value -= means[groups[i]]
        weighted = value if weights is None else weights[i] * value
        for f in range(len(factors)):
            sums[others[f, i]] += weighted
        if y is not None:
            x[i] = value
            left[groups[i]] += weighted


@compiled
def _tabulate(
    groups: Array,
    weights: Any,
    others: Array,
    factors: tuple[int, ...],
    order: int,
    data: Array,
    places: Array,
    starts: Array,
) -> None:
    """Sort the rows by group, by counting. Then each group gives each place it meets one cell."""
    ends = np.zeros(starts.size, np.uint32)
    for g in groups:
        ends[g + 1] += 1
    for g in range(1, ends.size):
        ends[g] += ends[g - 1]
    rows = np.empty(groups.size, np.uint32)
    for i in range(groups.size):
        rows[ends[groups[i]]] = i
        ends[groups[i]] += 1
    cell_of, cells, begin = np.full(order, -1), 0, 0
    for g in range(starts.size - 1):
        first = cells
        for at in range(begin, ends[g]):
            i = rows[at]
            weight = 1.0 if weights is None else weights[i]
            for f in range(len(factors)):
                place = others[f, i]
                if cell_of[place] >= first:
                    data[cell_of[place]] += weight
                else:
                    cell_of[place], places[cells], data[cells] = cells, place, weight
                    cells += 1
        starts[g + 1], begin = cells, int(ends[g])
