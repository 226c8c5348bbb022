"""Stopping once the gap, the norm of the distances to the sets as given, is small enough.

It watches any route from outside, and measures the true distances every few steps.
"""

import math
from typing import NamedTuple

from ...krylov import Gap, Goal, Tracker
from ...result import Status
from ...spaces import Vector
from ...subspaces.forms import Form, Rows
from ..problem import Problem
from .distances import PRECISION, distance

#: The gap is measured after the steps have grown by this share; or by the larger one, while it is
#: `FAR` times too large. A measurement costs about a step.
NEAR_GROWTH, FAR_GROWTH, FAR = 1 / 10, 1 / 2, 10


class Feasible(NamedTuple):
    """A point within the gap allowed."""

    x: Vector
    distances: list[float]
    #: The sets that count by their residual.
    by_residual: list[int]


class Feasibility:
    """It halts each column as soon as it is within `max_gap`, and keeps that point in `found`."""

    def __init__(self, problem: Problem, goals: list[Goal]) -> None:
        self._problem, self._space, self._pulse = problem, problem.space, problem.pulse
        self.max_gap, forms = problem.options.max_gap or 0.0, problem.plan.given
        self._forms = {goal.tracker: [U.column(j) for U in forms] for j, goal in enumerate(goals)}
        self.found: dict[Tracker, Feasible] = {}
        #: The step at which each column is next measured.
        self._due: dict[Tracker, float] = {}

    def observe(self, tracker: Tracker) -> None:
        if tracker.halted or tracker.steps < self._due.get(tracker, 0):
            return
        forms, x = self._forms[tracker], self._space.copy(tracker.point())
        point = Feasible(x, [0.0] * len(forms), [])
        for i, U in sorted(enumerate(forms), key=lambda pair: _takes_a_solve(pair[1])):
            if not math.hypot(*point.distances) <= self.max_gap:
                break
            self._problem.count(1)
            if not (isinstance(U, Rows) and _takes_a_solve(U)):
                point.distances[i] = distance(U, x, tracker.scale, self._pulse)
            elif (residual := self._residual(U, x)) is None:
                point.distances[i] = self._by_solving(U, x, tracker.scale)
            else:
                point.distances[i] = residual
                point.by_residual.append(i)
        if (gap := math.hypot(*point.distances)) <= self.max_gap:
            self.found[tracker], tracker.halted = point, Status.FEASIBLE
        growth = NEAR_GROWTH if gap <= FAR * self.max_gap else FAR_GROWTH
        self._due[tracker] = tracker.steps * (1 + growth)

    def _residual(self, U: Rows, x: Vector) -> float | None:
        """Give the residual if it is small, and noise would put the solutions out of reach."""
        residual = U.side.residual(x) if U.side else math.inf
        return residual if residual <= self.max_gap and U.matrix.is_ill_posed(self._pulse) else None

    def _by_solving(self, U: Rows, x: Vector, scale: float) -> float:
        """Measure the distance; or bound it from below, once that is above the gap allowed."""
        X = self._space

        def moved(y: Vector) -> float:
            return X.norm(X.combine((1.0, X.cast(y, x)), (-1.0, x)))

        def watch(inner: Tracker) -> None:
            """The iterates of a solve move ever farther from its start."""
            is_due = inner is tracker and inner.steps & (inner.steps - 1) == 0
            if is_due and (
                moved(inner.point()) > self.max_gap or inner.is_hopeless(goal.tolerance)
            ):
                inner.halted = Status.STOPPED
            if self._pulse:
                self._pulse(inner)

        tracker = Tracker(X, x, U.is_linear, pulse=watch)
        try:
            (found,) = U.solve([goal := Goal(x, tracker, atol=PRECISION * self.max_gap)])
        finally:
            tracker.pulse = None  # a cycle would keep the vectors until the next collection
        size = math.hypot(moved(found.x), Gap.total(found.gaps, scale, 0.0))
        is_reached = found.error <= max(goal.tolerance, math.sqrt(goal.eps) * goal.scale)
        return size if is_reached else max(size, 2 * self.max_gap)


def _takes_a_solve(U: Form) -> bool:
    return isinstance(U, Rows) and U.matrix.iterates
