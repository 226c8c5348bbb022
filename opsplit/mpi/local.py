"""Subspaces that constrain each rank's entries separately."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from ..krylov import Projection, Pulse
from ..spaces import Block, Euclidean, vectors_of
from ..subspaces.base import AnySet, ClosedSet, form_of, set_of
from ..subspaces.forms import Form
from ..threads import cached
from .ranks import MpiRanks
from .space import Distributed, Scattered


def Local(subspace: AnySet | None, space: Distributed | None = None) -> AnySet:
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
    given: Any = None if space is None else vectors_of(space)
    ranks = MpiRanks(MPI.COMM_WORLD) if given is None else given.ranks
    own = ranks.announcing(lambda: _own_form(subspace))
    part = (own.space.size, own.space.dtype) if own else (0, float)
    sizes, dtypes = zip(*ranks.gather(part), strict=True)
    X: Any = (given or Scattered(sum(sizes))).holding(np.result_type(*dtypes))
    if sum(sizes) == X.size:
        X.partition[0] = sizes
    return set_of(_RankWise(X, own))


def _own_form(U: Any) -> Form | None:
    if U is not None and not (isinstance(U, ClosedSet) and isinstance(U.space, Euclidean)):
        raise TypeError(f"subspace is {U!r:.80}; expected one in a Euclidean space, or None")
    return None if U is None else form_of(U)


class _RankWise(Form):
    """Whatever a decision rests on is combined over ranks."""

    space: Scattered

    def __init__(self, X: Scattered, own: Form | None) -> None:
        super().__init__(X, [own] if own else [])
        mine = (
            not own or own.is_linear,
            self.magnitude,
            self.data_eps,
            self.uncertainty,
            self.columns,
        )
        linear, magnitudes, data_eps, doubts, columns = zip(*X.ranks.gather(mine), strict=True)
        if len(set(columns) - {0}) > 1:
            raise ValueError(f"the ranks' data have {columns} columns; expected the same number")
        self.columns = max(columns)
        self.is_linear, self.magnitude = all(linear), math.hypot(*magnitudes)
        self.data_eps, self.uncertainty = max(data_eps), max(doubts)
        if not self.is_linear:
            self._direction = _RankWise(X, own and own.direction)

    def column(self, j: int) -> _RankWise:
        own = self.parts[0].column(j) if self.parts else None
        return _RankWise(self.space, own) if self.columns else self

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        """Ranks take different numbers of inner steps, so they cannot share the pulse."""
        found = self.space.ranks.announcing(lambda: self._project(block))
        return Projection(found.points, found.accuracy._replace(per_process=True))

    def _project(self, block: Block) -> Projection:
        if not self.parts:
            return Projection([x.copy() for x in block])
        if (size := self.parts[0].space.size) != block[0].size:
            raise ValueError(
                f"the local subspace has {size} entries on rank {self.space.comm.rank}, "
                f"but the vector has {block[0].size}; expected one partition"
            )
        return self.parts[0].project(block)

    @cached
    def iterates(self) -> bool:
        return self.space.ranks.any(any(part.iterates for part in self.parts))

    @property
    def is_users(self) -> bool:
        """It may be on some rank, and all must take part in the tests."""
        return True

    def has_defect(self, eps: float) -> bool:
        return self.space.ranks.any(super().has_defect(eps))

    def absolute_error(self, eps: float, scale: float) -> tuple[float, int]:
        own = self.space.ranks.announcing(lambda: Form.absolute_error(self, eps, scale))
        return max(self.space.ranks.gather(own))

    @property
    def method(self) -> str:
        return "projector"
