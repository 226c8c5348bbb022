"""The lengths of an operator's rows, estimated from products with random vectors."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...spaces import EPS, Array, Arrays
from ...spaces.matrices import product
from .noise import (
    ALIKE,
    GAP,
    IMPOSSIBLE,
    LARGEST_NEARBY,
    LARGEST_ROUNDING,
    LEAST_ROUNDING,
    warn_of_small,
)
from .rounding import Rounding


class Probe(NamedTuple):
    #: Rough. Zero for a row whose output is as large as its departure from linearity.
    lengths: Array
    #: That departure, for each row.
    rounding: Array

    def noise(self, scale: Array, Y: Arrays) -> float:
        """The relative error of a product with the rows so scaled."""
        signal = Y.norm(scale * self.lengths)
        return max(EPS, Y.norm(scale * self.rounding) / signal / 2 if signal else 0.0)


def probe_lengths(image: Callable[[Array], Array], random: Callable[[], Array], Y: Arrays) -> Probe:
    x, y = random(), random()
    Ax, Ay = image(x), image(y)
    rounding = np.abs(image(x + 0.7 * y) - Ax - 0.7 * Ay)
    lengths = np.hypot(np.abs(Ax), np.abs(Ay))
    for _ in range(3):
        x, y, Ay = random(), x, Ax
        Ax = image(x)
        lengths = np.hypot(lengths, np.abs(Ax))
        np.maximum(rounding, np.abs(image(0.3 * x + y) - 0.3 * Ax - Ay), out=rounding)
    lengths /= math.sqrt(5)
    cancelled = rounding > 1e-2 * lengths
    if Y.largest(rounding * cancelled) > max(1e-3 * Y.largest(lengths), 1e-12):
        raise ValueError("A is not linear: A(x + y) differs from A(x) + A(y)")
    lengths[cancelled] = 0.0
    return Probe(lengths, rounding)


def row_scale(K: Any, probe: Probe, X: Arrays, Y: Arrays, known: Rounding) -> Array:
    """What makes the rows about unit length, and is zero for those that are rounding.

    The estimates are rough, so rows within a factor of 100 of the longest share one scale. Entries
    cannot be seen, so small rows are rounding only in what looks like a form on a boundary: one
    with columns as small, and with empty rows and columns.
    """
    lengths = probe.lengths
    common = Y.largest(lengths) / 2 or 1.0
    scale = 1 / np.where((lengths > 0.02 * common) | (lengths == 0), common, lengths)
    scale[(lengths == 0) & (probe.rounding > 0)] = 0.0
    if known.rcond is not None or known.derived:
        return scale
    has_empty = bool(Y.largest(1.0 * (lengths == 0)))
    ceiling = LARGEST_NEARBY if has_empty else LARGEST_ROUNDING
    if level := level_below_gap(lengths, Y, ceiling):
        adjoint, rng = partial(product, K, adjoint=True), np.random.default_rng(0)
        columns = probe_lengths(adjoint, lambda: Y.random(rng, EPS), X).lengths
        is_alike = level / ALIKE <= level_below_gap(columns, X, ceiling) <= level * ALIKE
        if level >= LEAST_ROUNDING and is_alike and has_empty and X.largest(1.0 * (columns == 0)):
            scale[lengths <= ceiling * Y.largest(lengths)] = 0.0
        elif level <= LARGEST_ROUNDING:
            warn_of_small("rows", level, "the operator")
    return scale


def level_below_gap(sizes: Array, Y: Arrays, ceiling: float = LARGEST_ROUNDING) -> float:
    """The largest relative size that could be rounding, if a gap lies above it; else zero."""
    largest = Y.largest(sizes) or 1.0
    small = sizes <= ceiling * largest
    level = Y.largest(sizes * small)
    above = 1 / (Y.largest(1 / np.where(small, np.inf, sizes)) or 1.0)
    return level / largest if IMPOSSIBLE * largest <= level <= above / 2**GAP else 0.0
