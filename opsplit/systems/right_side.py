"""The right-hand side of ``A x = b``, and its least-squares repair if there is no solution."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..krylov import Gap, Goal, Outcome, Pulse, Task, data_slack, run
from ..preconditioners import Selector
from ..result import NotConvergedError
from ..spaces import EPS, Array
from ..threads import cached
from .iterative import SUSPECTED, IterativeSystem
from .matrix import Matrix
from .reading.rank import ILL_CONDITIONED
from .routes.fit import AsGiven, fit

#: Rows whose lengths are within this ratio can be iterated on as they are given.
MILD = 1e-4
#: A residual this many times what rounding explains is a real defect, however it is weighted.
CLEARLY = 100


class Repair(NamedTuple):
    #: In the range of the rows of unit length.
    b: Array
    gap: Gap
    #: What its own error adds to that of a solution.
    error: float = 0.0
    #: Its distance from the exact repair, which the condition magnifies in a solution.
    doubt: float = 0.0
    #: Whether it is that of the scaled rows, whose least-squares point is not quite the same.
    is_scaled: bool = False


class RightSide:
    """`b` has one entry for each row as given, and was rounded to `data_eps`, if that is not 0."""

    def __init__(self, matrix: Matrix, b: Array, data_eps: float) -> None:
        self.matrix, self.b, self.data_eps = matrix, b, data_eps
        self._repair: Repair | None = None

    @property
    def is_repaired(self) -> bool:
        return self._repair is not None

    @property
    def scaled(self) -> Array:
        """For the rows of unit length; and in their range, once it has been found not to be."""
        return self._repair.b if self._repair else self._scaled

    @cached
    def _scaled(self) -> Array:
        rows = self.matrix.system.rows
        return (rows.scale * self.b).astype(np.result_type(self.b, rows.dtype), copy=False)

    def residual(self, x: Array) -> float:
        """``‖A x - b‖``, for the rows as given."""
        rows = self.matrix.system.rows
        return rows.codomain.norm(self.b - rows.lengths() * rows.forward([x])[0])

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        return (
            run(map(self.solve_one, goals)) if self.matrix.K.shape[0] else self.matrix.solve(goals)
        )

    def solve_one(self, goal: Goal) -> Task[Outcome]:
        system = self.matrix.system
        if self._repair is None:
            found = yield from self._first_solve(goal)
            if found.cause == SUSPECTED and self._repair is None:
                found = yield from self._fit(found.x, goal)
            if self._repair is None:
                if not found.gaps or goal.halted:
                    return found._replace(gaps=(), error=math.inf if found.gaps else found.error)
                self._repair = self._move_into_range(found.gaps[0].residual, goal.tracker.pulse)
            elif found.gaps == (self._repair.gap,):
                return found
        if self._repair.error > goal.acceptable / 2:
            self._repair = self._move_into_range(math.inf, goal.tracker.pulse)
        b, gap, error, doubt, is_scaled = self._repair
        found = yield from system.solve(b, goal)
        if found.gaps and not goal.halted:  # scaling has magnified the rounding in the repair
            self._repair = self._repair._replace(
                b=b - self._beyond_range(b, True, goal.tracker.pulse)[0]
            )
            found = yield from system.solve(self._repair.b, goal)
        error += doubt * found.condition
        if is_scaled and error > goal.acceptable / 2 and not (goal.halted or found.gaps):
            with suppress(NotConvergedError):
                self._repair = self._as_given(gap.defect, goal.tracker.pulse)
                return (yield from self.solve_one(goal))
        return found._replace(gaps=(gap,), error=found.error + error)

    def _first_solve(self, goal: Goal) -> Task[Outcome]:
        """It stops early where noise is likely, and the rest would be work on the wrong rows."""
        system, (m, n) = self.matrix.system, self.matrix.K.shape
        is_likely = m > n or not self.matrix.explicit
        if (
            isinstance(system, IterativeSystem)
            and is_likely
            and not (system.rows.truncates or system.rows.adjoint_error)
            and self._lightest >= MILD
        ):
            return system.solve(
                self._scaled, goal, CLEARLY * max(self._rounding, math.sqrt(EPS) * goal.scale)
            )
        return system.solve(self._scaled, goal)

    def _fit(self, x: Array, goal: Goal) -> Task[Outcome]:
        """The least-squares solution, which repairs `b`; or what a patient solve finds instead."""
        system = self.matrix.system
        rows, Y, lengths = system.rows, system.rows.codomain, system.rows.lengths()
        A, small = AsGiven(rows, lengths / Y.largest(lengths)), self._lightest * self._rounding
        x, error = fit(A, self._scaled, x, goal, self._lightest, small, self._rival())
        (image,) = rows.forward([x])
        if goal.halted:
            return goal.outcome(x, max(error, goal.tracker.error))
        defect = Y.norm(self._scaled - image)
        if error == math.inf and defect <= CLEARLY * self._rounding:
            return (yield from system.solve(self._scaled, goal))
        if not error <= goal.acceptable / 2:
            return goal.outcome(x, math.inf, gap=defect)
        self._repair = Repair(image, self._gap(self.b - lengths * image, defect), error)
        return goal.outcome(x, error)._replace(gaps=(self._repair.gap,))

    def _rival(self) -> Selector | None:
        system = self.matrix.transposed(False).system if self.matrix.explicit else None
        return system.selector if isinstance(system, IterativeSystem) else None

    def _move_into_range(self, defect: float, pulse: Pulse) -> Repair:
        """Remove noise from the scaled rows, where it harms least; a real defect from the given.

        `defect` is the residual that a solve with the scaled rows has left.
        """
        rows = self.matrix.system.rows
        b, Y, given = self._scaled, rows.codomain, None
        if self._lightest >= MILD and defect > CLEARLY * self._rounding:
            given = self._as_given(None, pulse)
            if given.gap.defect > self._rounding:
                return given
        noise, accuracy = self._beyond_range(b, True, pulse)
        if (defect := Y.norm(noise)) <= self._rounding:
            doubt = defect * (accuracy + 1 - self._lightest)
            return Repair(b - noise, self._gap(noise * rows.lengths(), defect), 0.0, doubt, True)
        return (
            given._replace(gap=given.gap._replace(defect=defect))
            if given
            else self._as_given(defect, pulse)
        )

    def _as_given(self, defect: float | None, pulse: Pulse) -> Repair:
        """If the `defect` of the scaled rows is not known, a lower bound stands for it."""
        rows, b = self.matrix.system.rows, self.b.astype(self._scaled.dtype)
        Y, (outside, accuracy) = rows.codomain, self._beyond_range(b, False, pulse)
        defect = Y.norm(outside) / Y.largest(rows.lengths()) if defect is None else defect
        doubt = accuracy * Y.norm(outside) / (Y.largest(rows.lengths()) or 1.0)
        return Repair(rows.scale * (b - outside), self._gap(outside, defect), 0.0, doubt)

    def _beyond_range(self, b: Array, scaled: bool, pulse: Pulse) -> tuple[Array, float]:
        """The part of `b` outside the range, of the scaled or the given rows; and its accuracy."""
        rows = self.matrix.system.rows
        if rows.network is not None:
            return rows.network.unreachable(b, None if scaled else rows.scale), EPS
        transposed = self.matrix.transposed(scaled)
        points, accuracy, _ = transposed.project([b], pulse)
        accuracy.require(lambda: points)
        if (
            accuracy.noise > ILL_CONDITIONED * EPS
        ):  # again, so that the error is relative to the small result
            points = transposed.project(points, pulse).points
        return points[0], accuracy.noise

    def _gap(self, outside: Array, defect: float) -> Gap:
        Y = self.matrix.system.rows.codomain
        return Gap(Y.norm(outside), defect, Y.norm(self._scaled), self.data_eps)

    @cached
    def _rounding(self) -> float:
        """A scaled residual up to this is rounding in the data."""
        size = self.matrix.system.rows.codomain.norm(self._scaled)
        return max(math.sqrt(EPS), data_slack(self.data_eps)) * size

    @cached
    def _lightest(self) -> float:
        """The length of the shortest row, relative to the longest."""
        rows = self.matrix.system.rows
        return 1 / (rows.codomain.largest(rows.scale) * rows.codomain.largest(rows.lengths()) or 1)
