"""Stopping once the gap, the norm of the distances to the sets as given, is small enough.

It watches any method from outside, and measures the true distances every few steps.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from ..krylov import MAXITER, Gap, Goal, Outcome, Pulse, Tracker
from ..result import Status
from ..spaces import Vector
from ..spaces.matrices import Products, product
from ..subspaces.forms import Form, Rows
from ..systems import Matrix
from ..systems.iterative import IterativeSystem

#: The gap is measured after the steps have grown by this share; or by the larger one, while it is
#: `FAR` times too large. A measurement costs about a step.
NEAR_GROWTH, FAR_GROWTH, FAR = 1 / 10, 1 / 2, 10
#: A distance that takes a solve is found to this share of the gap allowed.
PRECISION = 1e-2


class Feasible(NamedTuple):
    x: Vector
    distances: tuple[float, ...]


class Feasibility:
    def __init__(
        self, forms: Sequence[Form], trackers: list[Tracker], max_gap: float, pulse: Pulse
    ) -> None:
        self._space, self.max_gap, self._pulse = trackers[0].space, max_gap, pulse
        self._forms = {each: [U.column(j) for U in forms] for j, each in enumerate(trackers)}
        #: The columns that have been halted, and the step at which each other is next measured.
        self._found: dict[Tracker, Feasible] = {}
        self._due: dict[Tracker, float] = {}
        #: For equations whose residual has been small enough: whether a solve could reach them.
        self._is_reachable: dict[int, bool] = {}
        self.calls = 0

    def observe(self, tracker: Tracker) -> None:
        if tracker.halted or tracker.steps < self._due.get(tracker, 0):
            return
        forms = self._forms[tracker]
        x, distances = self._space.copy(tracker.point()), [0.0] * len(forms)
        for i in sorted(range(len(forms)), key=lambda i: _takes_a_solve(forms[i])):
            if math.hypot(*distances) <= self.max_gap:
                distances[i] = self._distance(i, forms[i], x, tracker.scale)
        if (gap := math.hypot(*distances)) <= self.max_gap:
            self._found[tracker], tracker.halted = Feasible(x, tuple(distances)), Status.FEASIBLE
        growth = FAR_GROWTH if gap > FAR * self.max_gap else NEAR_GROWTH
        self._due[tracker] = tracker.steps * (1 + growth)

    def judged(self, found: Outcome, status: Status, goal: Goal) -> tuple[Outcome, Status]:
        """A column's outcome and status, now that a small gap is good enough."""
        feasible = self._found.get(goal.tracker)
        gap = math.hypot(*(feasible or found).distances)
        if status is Status.CONVERGED and (not feasible or gap <= goal.tolerance):
            return found, status
        if not feasible:
            is_enough = gap <= self.max_gap and status is not Status.STOPPED and not goal.halted
            return (found._replace(cause=""), Status.FEASIBLE) if is_enough else (found, status)
        names = [f"subspaces[{i}]" for i, is_near in self._is_reachable.items() if not is_near]
        cause = f"{' and '.join(names)} counts by its residual" if names else ""
        error = max(found.error, gap)
        return found._replace(
            x=feasible.x, error=error, distances=feasible.distances, cause=cause
        ), Status.FEASIBLE

    def _distance(self, i: int, U: Form, x: Vector, scale: float) -> float:
        """Or a lower bound on it, if that is above the gap allowed."""
        X = self._space
        self.calls += 1
        if isinstance(U, Rows) and _takes_a_solve(U):
            return self._distance_by_solving(i, U, x, scale)
        (p,), accuracy, _ = U.project([x], self._pulse)
        residual = Gap.total(accuracy.agreed(X.ranks).gaps, scale, 0.0)
        return math.hypot(X.norm(X.update((1.0, p), (-1.0, x))), residual)

    def _distance_by_solving(self, i: int, U: Rows, x: Vector, scale: float) -> float:
        """Noisy data put the solutions of an ill-posed system out of reach. Its residual counts."""
        X, residual = self._space, U.side.residual(x) if U.side else math.inf
        if self._is_reachable.get(i) is False:
            return residual
        is_decisive = residual <= self.max_gap and i not in self._is_reachable
        goal = Goal(x, tracker := Tracker(X, x, U.is_linear), atol=PRECISION * self.max_gap)

        def moved(y: Vector) -> float:
            return X.norm(X.combine((1.0, X.cast(y, x)), (-1.0, x)))

        def observe() -> None:
            """The iterates of a solve move ever farther from its start."""
            if tracker.steps & (tracker.steps - 1) == 0:
                is_far = not is_decisive and moved(tracker.point()) > self.max_gap
                if is_far or (U.side and tracker.is_hopeless(goal.tolerance, MAXITER)):
                    tracker.halted = Status.STOPPED
            if self._pulse:
                self._pulse(tracker)

        tracker.observer = observe
        try:
            (found,) = U.solve([goal])
        finally:
            tracker.observer = None
        is_reached = found.error <= max(goal.tolerance, math.sqrt(goal.eps) * goal.scale)
        if is_decisive:
            self._is_reachable[i] = is_reached
            if not is_reached:
                return residual
        distance = math.hypot(moved(found.x), Gap.total(found.gaps, scale, 0.0))
        return distance if is_reached else max(distance, 2 * self.max_gap)


def as_operators(forms: Sequence[Form]) -> list[Form] | None:
    """With each matrix of equations as an operator; None if there is none.

    A factor of an ill-posed matrix jumps to a wild point. Plain steps pass good ones on their way.
    """
    changed = list(forms)
    for i, U in enumerate(forms):
        if isinstance(U, Rows) and U.matrix.explicit and U.matrix.K.shape[0] and not U.is_linear:
            K = U.matrix.K
            products = Products(
                K.shape, K.dtype, partial(product, K), partial(product, K, adjoint=True)
            )
            matrix = Matrix(products, U.matrix.space, "iterative")
            matrix.arranged, matrix.data_dims = U.matrix.arranged, U.matrix.data_dims
            changed[i] = Rows(matrix, U.b, U.data_eps)
    return None if changed == list(forms) else changed


def _takes_a_solve(U: Form) -> bool:
    return (
        isinstance(U, Rows)
        and bool(U.matrix.K.shape[0])
        and isinstance(U.matrix.system, IterativeSystem)
    )
