"""The working vectors of `L2`.

Sums, restrictions and reflections of piecewise polynomials are piecewise polynomials of no higher
degree, so they are computed on the coefficients. Nothing is approximated again, and lengths cannot
grow however long a solver runs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..spaces import EPS, Array
from . import series


class Piecewise:
    """A Chebyshev series between each two edges. It is never changed once made.

    `coefficients` has the shape ``(pieces, length)``, or ``(k, pieces, length)`` for `k` functions.
    """

    def __init__(self, edges: Array, coefficients: Array) -> None:
        self.edges, self.coefficients = edges, coefficients
        self._refined: Piecewise | None = None

    @property
    def length(self) -> int:
        return self.coefficients.shape[-1]

    @property
    def is_complex(self) -> bool:
        return self.coefficients.dtype.kind == "c"

    def like(self, coefficients: Array) -> Piecewise:
        return Piecewise(self.edges, coefficients)

    def __rmul__(self, scalar: complex) -> Piecewise:
        return self.like(scalar * self.coefficients)

    def on(self, edges: Array) -> Piecewise:
        """The same function on edges that include its own. The last answer is kept."""
        if edges is self.edges:
            return self
        if edges.size == self.edges.size:
            return Piecewise(edges, self.coefficients)
        refined = self._refined
        if refined is None or not np.array_equal(refined.edges, edges):
            refined = self._refined = Piecewise(edges, self._split(edges))
        return refined

    def _split(self, edges: Array) -> Array:
        parent = np.searchsorted(self.edges, midpoints(edges)) - 1
        counts = np.bincount(parent)
        ends = np.cumsum(counts)[parent]
        cut = counts[parent] > 1
        a, b = edges[ends - counts[parent]][cut], edges[ends][cut]
        left, right = (((t - a) - (b - t)) / (b - a) for t in (edges[:-1][cut], edges[1:][cut]))
        coefficients = self.coefficients[..., parent, :]
        coefficients[..., cut, :] = series.restricted(coefficients[..., cut, :], left, right)
        return coefficients

    def samples(self, length: int) -> Array:
        """Flat, weighted values, whose dot products are the integrals up to this length."""
        count = 1 << (2 * length - 2).bit_length()
        weights = np.outer(np.diff(self.edges) / 2, series.quadrature(count))
        weighted = series.values(self.coefficients, count) * np.sqrt(weights)
        return weighted.reshape(*weighted.shape[:-2], weights.size)


def midpoints(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def resolution(edges: Array) -> float:
    """Edges this close are one edge, computed in two ways."""
    return 8 * EPS * max(abs(edges[0]), abs(edges[-1]))


def snapped(points: Array, edges: Array) -> Array:
    """The points, each replaced by the edge that it equals up to rounding, if there is one."""
    nearest = edges[np.searchsorted(midpoints(edges), points)]
    return np.where(np.abs(points - nearest) <= resolution(edges), nearest, points)


def union(edges: Array, *others: Array) -> Array:
    """All the edges. Of those that differ by rounding, the first given is kept."""
    for more in others:
        if more is not edges and not np.array_equal(more, edges):
            merged = np.union1d(edges, snapped(more, edges))
            edges = merged if merged.size > edges.size else edges
    return edges


def aligned(functions: Sequence[Piecewise]) -> list[Piecewise]:
    """The functions on common edges."""
    edges = union(*[f.edges for f in functions])
    return [f.on(edges) for f in functions]


def combination(scalars: Sequence[float], functions: Sequence[Piecewise]) -> Piecewise:
    functions = aligned(functions)
    shape = (functions[0].edges.size - 1, max(f.length for f in functions))
    total = np.zeros(shape, complex if any(f.is_complex for f in functions) else float)
    for a, f in zip(scalars, functions, strict=True):
        total[:, : f.length] += a * f.coefficients
    return functions[0].like(total)


def stacked(functions: Sequence[Piecewise]) -> Piecewise:
    functions, n = aligned(functions), max(f.length for f in functions)
    padded = [np.pad(f.coefficients, ((0, 0), (0, n - f.length))) for f in functions]
    return functions[0].like(np.array(padded))


def inner(f: Piecewise, g: Piecewise) -> Array:
    """The integral of ``conj(f) g``; one for each function, if `f` has several."""
    n = max(f.length, g.length)
    f, g = aligned([f, g])
    samples = g.samples(n)
    with np.errstate(over="ignore", invalid="ignore"):  # callers rescale after an overflow
        return (samples if f is g else f.samples(n)).conj() @ samples


def reflected(f: Piecewise) -> Piecewise:
    """``f(a + b - t)`` on ``[a, b]``."""
    mirrored = (f.edges[0] + f.edges[-1]) - f.edges[::-1]
    # chebpy cannot add functions that break at 0.1 and at 1 - 0.9, so prefer the short decimal.
    short = np.round(mirrored, -math.floor(math.log10(1e4 * resolution(f.edges))))
    mirrored = np.where(np.abs(short - mirrored) <= resolution(f.edges) / 4, short, mirrored)
    signs = 1.0 - 2.0 * (np.arange(f.length) % 2)
    return Piecewise(snapped(mirrored, f.edges), f.coefficients[::-1] * signs)
