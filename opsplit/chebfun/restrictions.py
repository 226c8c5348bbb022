"""Subspaces of functions that vanish somewhere, or have a symmetry."""

import numpy as np
from numpy.typing import ArrayLike

from ..spaces import Block
from ..subspaces import Subspace
from .piecewise import Piecewise, combination, midpoints, reflected, snapped, union
from .space import L2, function_space


class SupportedOn(Subspace):
    """The functions that are zero outside an interval.

    Parameters
    ----------
    interval
        Its ends ``(a, b)``, or a list of such pairs for a union of intervals.
    space
        An `L2` space whose interval contains it.
    """

    def __init__(self, interval: ArrayLike, space: L2) -> None:
        super().__init__(function_space(space))
        ends = space.breakpoints[[0, -1]]
        pairs = np.asarray(interval)
        if pairs.dtype.kind not in "iuf" or pairs.ndim not in (1, 2) or pairs.shape[-1] != 2:
            raise ValueError(f"interval is {interval!r:.60}; expected (a, b), or a list of those")
        self._intervals = snapped(pairs.astype(float).reshape(-1, 2), space.breakpoints)
        for a, b in self._intervals:
            if not ends[0] <= a < b <= ends[1]:
                raise ValueError(f"interval is ({a}, {b}); expected a < b, within {ends.tolist()}")
        self._edges = union(ends, *self._intervals.reshape(-1, 1))

    def _apply(self, block: Block) -> Block:
        return list(map(self._cut, block))

    def _cut(self, f: Piecewise) -> Piecewise:
        f = f.on(union(self._edges, f.edges))
        t, (a, b) = midpoints(f.edges)[:, None], self._intervals.T
        return f.like(f.coefficients * ((a < t) & (t < b)).any(axis=1, keepdims=True))


class _Parity(Subspace):
    _sign: float

    def __init__(self, space: L2) -> None:
        super().__init__(function_space(space))

    def _apply(self, block: Block) -> Block:
        return [combination([0.5, 0.5 * self._sign], [f, reflected(f)]) for f in block]


class Even(_Parity):
    """The functions that are even about the middle of the interval.

    Parameters
    ----------
    space
        An `L2` space.
    """

    _sign = 1.0


class Odd(_Parity):
    """The functions that are odd about the middle of the interval.

    Parameters
    ----------
    space
        An `L2` space.
    """

    _sign = -1.0
