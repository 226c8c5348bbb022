"""Several sets in one space."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

from ..krylov import BlockMap, Goal
from ..krylov.state import smallest
from ..policy import THREADED_SIZE
from ..spaces import Block, Space
from ..threads import parallel_map, workers
from .base import ClosedSet


class Family:
    """The projectors of some sets and of their directions, with a count of their calls."""

    def __init__(self, sets: Sequence[ClosedSet], space: Space) -> None:
        self.sets, self.space = list(sets), space
        self.is_linear = all(U.direction is U for U in sets)
        self.magnitude = max(U._magnitude for U in sets)
        self.data_eps = max(U._data_eps for U in sets)
        self._uncertainty = max(U._uncertainty() for U in sets) if len(sets) > 1 else 0.0
        self._calls = [0] * len(sets)
        self.affine: list[BlockMap] = [
            partial(_call, self._calls, i, U) for i, U in enumerate(sets)
        ]
        self.linear: list[BlockMap] = [
            partial(_call, self._calls, i, U.direction) for i, U in enumerate(sets)
        ]

    def __len__(self) -> int:
        return len(self.sets)

    @property
    def calls(self) -> int:
        return sum(self._calls)

    def each(self, projectors: list[BlockMap], block: Block, first: int = 0) -> Iterator[Block]:
        """The projections of a block on each set from `first` on, a few at a time in memory."""
        large = (self.space.size or 0) * len(block) >= THREADED_SIZE
        width = workers() if large else 1
        for start in range(first, len(self), width):
            group = range(start, min(start + width, len(self)))
            if width > 1 and all(self.sets[i]._threaded for i in group):
                yield from parallel_map(lambda i: projectors[i](block), group)
            else:
                yield from (projectors[i](block) for i in group)

    def noise(self, eps: float) -> float:
        """The relative error of the least accurate projector."""
        return max(self._uncertainty, *[U._noise(eps) for U in self.sets])

    def rounding(self, goal: Goal) -> float:
        """The error of a projection near the goal's point."""
        noise = max(self.noise(goal.eps), goal.eps * goal.roughness)
        size = max(goal.scale, self.magnitude)
        underflow = smallest(goal.eps) * math.sqrt(self.space.size or 1) if size else 0.0
        return noise * max(size, underflow)


def _call(calls: list[int], i: int, U: ClosedSet, block: Block) -> Block:
    """Not a method: that would be a reference cycle, which keeps factors until a collection."""
    calls[i] += len(block)
    try:
        return U._apply(block)
    except (ValueError, TypeError) as error:
        error.add_note(f"This came from subspace {i} of {len(calls)}.")
        raise
