"""The normal equations of several fixed effects, with the largest factor eliminated.

Let `Q` remove the means of the largest factor, and let the columns of `D` be the indicators of
the other factors' groups, scaled to unit length. The projection of `y` is ``Q (y - D a)``, where
``S a = D* Q y`` and ``S = D* Q D``. The energy norm of an error in `a` is the norm of the error
in the projection.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..preconditioners import step_seconds
from ..spaces import EPS, Array, Arrays, Block
from ..spaces.matrices import by_parts
from ..threads import THREADED_SIZE, parallel_map
from .kernels import Panel, kernels_for
from .labels import CODE, Groups
from .means import summing_noise, totals

Kernel = Callable[..., tuple[Array, Array, Array]]


class Request(NamedTuple):
    y: Array
    a: Array | None = None
    #: A vector that is no longer needed, and may be overwritten with the result.
    spare: Array | None = None


class Sweep(NamedTuple):
    """A point ``x = Q (y - D a)``, and what was measured on it."""

    x: Array
    #: ``‖x‖``.
    size: float
    #: ``D* x``: the true residual of `a`.
    residual: Array
    #: ``‖x - Q x‖``, which rounding leaves.
    leak: float


class Schur:
    """`S`, applied by passes over the rows. It works in double precision."""

    def __init__(self, factors: list[Groups], space: Arrays) -> None:
        self._by_size = sorted(range(len(factors)), key=lambda f: -factors[f].counts.size)
        largest, *rest = (factors[f] for f in self._by_size)
        self.space, self.groups = space, largest.codes
        self.counts = np.concatenate([groups.counts for groups in rest])
        self.order = self.counts.size
        self.coefficients = Arrays(self.order)
        #: For each other factor, each row's column of `D`.
        self.others = np.empty((len(rest), space.size), CODE if self.order < 2**32 else np.intp)
        self._starts = starts = np.cumsum([0] + [groups.counts.size for groups in rest])
        for places, groups, start in zip(self.others, rest, starts, strict=False):
            np.add(groups.codes, int(start), out=places, dtype=places.dtype)

        # The largest weight becomes one, so that weighted data neither over- nor underflows.
        heaviest = 1.0 if space.weights is None else float(space.weights.max())
        self.weights = None if space.weights is None else space.weights / heaviest
        self._unit = math.sqrt(heaviest)
        group_totals = totals(largest, self.weights)
        self.inverse = 1 / group_totals
        self.scale = 1 / np.sqrt(np.concatenate([totals(each, self.weights) for each in rest]))

        self.lightest = 1.0 if self.weights is None else float(self.weights.min())
        #: The least singular value that ``Q D`` could have with two factors: that of all the weight
        #: at the two ends of a chain of lightest rows. With more factors it is a cautious guess.
        self.weakest = max(math.sqrt(2 * self.lightest / group_totals.sum() / self.order), EPS)
        #: The error of a product with a unit vector.
        self.noise = math.sqrt(len(rest)) * summing_noise(max(f.counts.max() for f in factors))
        self._labels = space.size * len(factors)
        self.step_seconds = step_seconds(self._labels, self.order)

    def product(self, block: Block) -> Block:
        """``S a``."""
        return self._map(lambda kernel, a: -self._pass(kernel, None, a)[1], block)

    def sweep(self, block: list[Request]) -> list[Sweep]:
        """``Q (y - D a)`` for each request."""

        def one(kernel: Kernel, request: Request) -> Sweep:
            x, residual, left = self._pass(kernel, *request)
            leak = self._unit * self.coefficients.norm(left * np.sqrt(self.inverse))
            return Sweep(x, self.space.norm(x), residual, leak)

        return self._map(one, block)

    def effects(self, a: Array, removed: Array) -> Array:
        """Those of each factor in turn, given `a` and what subtracting them all has `removed`."""
        others = a * self.scale / self._unit
        rest = removed - sum(others.take(places) for places in self.others)
        weighted = rest if self.weights is None else self.weights * rest
        largest = by_parts(partial(np.bincount, self.groups), weighted) * self.inverse
        each = [largest, *np.split(others, self._starts[1:-1])]
        return np.concatenate([each[f] for f in np.argsort(self._by_size)])

    def _map(self, function: Callable[[Kernel, Any], Any], block: Block) -> Block:
        kernel = kernels_for(self._labels * len(block)).demean
        if self._labels < THREADED_SIZE:
            return [function(kernel, item) for item in block]
        return parallel_map(lambda item: function(kernel, item), block)

    def _pass(self, kernel: Kernel, y: Array | None, a: Array | None, spare: Any = None) -> Any:
        if any(v is not None and v.dtype.kind == "c" for v in (y, a)):
            parts = ([None if v is None else f(v) for v in (y, a)] for f in (np.real, np.imag))
            real, imaginary = (self._pass(kernel, *part) for part in parts)
            return tuple(u + 1j * v for u, v in zip(real, imaginary, strict=True))
        y = None if y is None else np.ascontiguousarray(y, float)
        unit = 1.0 if y is None else self._unit
        effects = None if a is None else a * self.scale / unit
        panel = Panel(self.groups, self.inverse, self.weights, self.others, self.order)
        x, sums, left = kernel(panel, effects, y, spare)
        return x, sums * self.scale * unit, left
