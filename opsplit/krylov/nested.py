"""Projections as an outer solve gets them: the points, with how accurate they are.

An inner solve does not know how accurate it must be, so it does its best and says what it reached.
The outer solve builds that into its own estimate.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..causes import Reason
from ..result import Status, failure
from ..spaces import Array, Arrays, Block, Vectors, is_single
from ..spaces.ranks import Ranks
from .goal import Goal, Pulse, Tracker, default_rtol
from .outcome import Gap, Miss, Outcome


class Accuracy(NamedTuple):
    #: The relative error, where it is more than the rounding of the vectors.
    noise: float = 0.0
    miss: Miss | None = None
    #: The evidence that the set is empty, if any.
    gaps: tuple[Gap, ...] = ()
    #: Whether each process knows only its own part.
    per_process: bool = False

    def worst(self, other: Accuracy) -> Accuracy:
        """Of two projections on one set, or on parts of it."""
        misses = filter(None, (self.miss, other.miss))
        miss = max(misses, key=lambda miss: miss.error, default=None)
        gaps, per_process = other.gaps or self.gaps, self.per_process or other.per_process
        return Accuracy(max(self.noise, other.noise), miss, gaps, per_process)

    def plus(self, X: Arrays, errors: Any, Z: Array, P: Array) -> Accuracy:
        """Add an absolute error for each column of `Z`, whose projections are `P`."""
        if not np.any(errors):
            return self
        scales = np.maximum(X.column_norms(Z), X.column_norms(P))
        relative = np.max(errors / np.maximum(scales, errors).clip(1e-300))
        return self._replace(noise=self.noise + float(relative))

    def agreed(self, ranks: Ranks) -> Accuracy:
        """The same in every process."""
        if not self.per_process:
            return self
        each = ranks.gather(self)
        gaps = tuple(gap for accuracy in each for gap in accuracy.gaps)
        return reduce(Accuracy.worst, each)._replace(gaps=gaps, per_process=False)

    def require(self, point: Callable[[], Any]) -> None:
        """Where no outer solve can allow for a miss, raise it, with the point as users see it."""
        if miss := self.miss:
            raise failure(miss.status, point(), miss.cause, error=miss.error, gap=miss.error)


EXACT = Accuracy()


class Projection(NamedTuple):
    points: Block
    accuracy: Accuracy = EXACT
    #: The most that a solve for one of the points took.
    steps: int = 0


class Aim(NamedTuple):
    """What a projection of the columns of a matrix is asked for."""

    pulse: Pulse = None
    #: Relative to each column. Zero asks for all that rounding allows.
    rtol: float = 0.0
    wants_multiplier: bool = False


class Projected(NamedTuple):
    """The projected columns of a matrix, with their accuracy relative to each."""

    columns: Array
    accuracy: Accuracy = EXACT
    #: If they were asked for and found on the way, the multipliers, in a row for each column.
    multipliers: Array | None = None


class Solver(Protocol):
    space: Any
    is_linear: bool
    magnitude: float

    @property
    def gauge(self) -> Vectors: ...

    def solve(self, goals: list[Goal]) -> list[Outcome]: ...


def project_by_solving(
    U: Solver, block: Block, rtol: float = 0, widen: bool = False, pulse: Pulse = None
) -> Projection:
    """`project_each`, with the worst accuracy."""
    each = project_each(U, block, rtol, widen, pulse)
    if len(each) == 1:
        return each[0]
    accuracy = reduce(Accuracy.worst, [found.accuracy for found in each])
    return Projection([found.points[0] for found in each], accuracy, max(f.steps for f in each))


def project_each(
    U: Solver, block: Block, rtol: float = 0, widen: bool = False, pulse: Pulse = None
) -> list[Projection]:
    """Solve to `rtol`, or by default to rounding, relative to the points or to their data.

    With `widen`, single precision is worked on in double if the space is, since its floor would
    rise by the conditioning at each level of nesting.
    """
    X, eps = U.space, U.space.eps(block[0])
    aim, limit = rtol or (eps if is_single(eps) else 0.0), rtol or default_rtol(eps)
    starts = map(X.widen, block) if widen else block
    trackers = [Tracker(U.gauge, x, U.is_linear, pulse=pulse) for x in starts]
    goals = [Goal(tracker.x0, tracker, aim, acceptable_rtol=limit) for tracker in trackers]
    each = []
    for x, goal, found in zip(block, goals, U.solve(goals), strict=True):
        scale, miss = max(goal.scale, U.magnitude), found.miss
        noise = min(found.error / scale, 1.0) if scale else 0.0
        if not found.error <= limit * scale and not (miss and miss.error >= found.error):
            cause = Reason.INNER_SOLVE(repr(U), found.error, because=found.cause)
            miss = Miss(found.error, goal.halted or Status.STALLED, cause)
        point = X.copy(x) if found.x is x else X.cast(found.x, x)
        each.append(Projection([point], Accuracy(noise, miss, found.gaps), found.steps))
    return each
