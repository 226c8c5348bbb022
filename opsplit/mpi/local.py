"""Subspaces that constrain each rank's entries separately."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from ..spaces import Block, Euclidean
from ..subspaces import AffineSubspace, ClosedSet, Subspace
from .ranks import Ranks
from .space import Distributed


def Local(subspace: ClosedSet | None, space: Distributed | None = None) -> Any:
    """The product of each rank's own subspace. Its projector needs no communication.

    Parameters
    ----------
    subspace
        This rank's linear or affine subspace, in the `Euclidean` space of its entries. None
        leaves them free, and is what a rank with no entries passes.
    space
        By default, that of all the entries on ``MPI.COMM_WORLD``.

    Returns
    -------
    A `Subspace`, or an `AffineSubspace` if any rank's is affine.
    """
    ranks = Ranks.of(MPI.COMM_WORLD) if space is None else space._ranks
    own = ranks.announcing(lambda: _describe(subspace), 20.0 if space is None else space._patience)
    sizes, dtypes, affine, magnitudes = zip(*ranks.gather(own), strict=True)
    X = Distributed(sum(sizes)) if space is None else space
    X = X._holding(np.result_type(*dtypes))  # type: ignore[assignment]
    if sum(sizes) == X.size:
        X._cell[0] = sizes
    direction = _Linear(None if subspace is None else subspace.direction, X)
    return _Affine(subspace, direction, math.hypot(*magnitudes)) if any(affine) else direction


def _describe(U: ClosedSet | None) -> tuple[int, Any, bool, float]:
    if U is None:
        return 0, float, False, 0.0
    if not (isinstance(U, ClosedSet) and isinstance(U.space, Euclidean)):
        raise TypeError(f"subspace is {U!r:.80}; expected one in a Euclidean space, or None")
    return U.space.size, U.space.dtype, U.direction is not U, U._magnitude


class _RankWise(ClosedSet):
    """Whatever a decision rests on is combined over ranks."""

    space: Distributed

    def _apply(self, block: Block) -> Block:
        if not self._parts:
            return [x.copy() for x in block]
        (U,), found = self._parts, block[0].size

        def apply() -> Block:
            if found != U.space.size:
                raise ValueError(
                    f"the local subspace has {U.space.size} entries on rank "
                    f"{self.space.comm.rank}, but the vector has {found}; expected one partition"
                )
            return U._apply(block)

        return self.space._announcing(apply)

    @property
    def _method(self) -> str:
        return "projector"

    def _noise(self, eps: float) -> float:
        return max(self.space._ranks.gather(super()._noise(eps)))

    def _shortfall(self, scale: float, tolerance: float) -> float:
        return math.hypot(
            *self.space._ranks.gather(sum(U._shortfall(scale, tolerance) for U in self._parts))
        )


class _Linear(_RankWise, Subspace):
    def __init__(self, own: Subspace | None, space: Distributed) -> None:
        Subspace.__init__(self, space)
        self._parts = () if own is None else (own,)


class _Affine(_RankWise, AffineSubspace):
    def __init__(self, own: ClosedSet | None, direction: _Linear, magnitude: float) -> None:
        self.direction, self.space, self._magnitude = direction, direction.space, magnitude
        self._data_eps = max(self.space._ranks.gather(0.0 if own is None else own._data_eps))
        self._parts = () if own is None else (own,)
