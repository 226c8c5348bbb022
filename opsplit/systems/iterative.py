"""The solution of ``A x = b`` nearest a start, by preconditioned LSQR with refinement."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..krylov import Goal, Outcome, Task, Tracker, run_one
from ..preconditioners import Selector
from ..result import Status
from ..spaces import EPS, NEAR_FLOOR, Array, is_single
from ..threads import Once
from .attempt import Attempt
from .preconditioning import given, gram
from .preconditioning.soundness import Inspector
from .reading import digits, rank
from .reading.noise import FAINTEST, LOUDEST
from .reading.probing import level_below_gap
from .reading.rank import ILL_CONDITIONED
from .routes import potentials
from .rows import UnitRows

#: A point that a failed preconditioner left is given up if its residual has grown by this factor.
#: A sound one minimises another norm, and can raise the plain one by a thousand.
DIVERGED = 1e4
#: Columns this small cannot be resolved by iteration, whether they are exact or not.
UNRESOLVABLE = 1e-13
#: A gap is clear if the singular values above it are ten times the accuracy of the digits.
CLEAR_GAP = 0.1
#: The accuracy of seven digits. With fewer, rows that are dependent to the last may be meant so.
FINE_DIGITS = 1e-6
#: A right-hand side in the range leaves a relative residual under this, unless rank is hidden.
MISSED_RANGE = 1e-6
#: A failing preconditioner shows itself well within so many steps.
TRIAL_STEPS = 1000

SUSPECTED = "the equations seem to have no solution"
UNBALANCED = "the sources of the network do not sum to zero"
HIDDEN_RANK = (
    "the columns of the matrix differ so much in size that rounding hides its rank; "
    "if the small ones are rounding, pass rcond"
)


class IterativeSystem:
    """Works in double precision whatever the start's, since the factor squares the condition."""

    def __init__(
        self, rows: UnitRows, solver: str, preconditioner: given.Solve | None = None
    ) -> None:
        self._rows, self._solver = rows, solver
        self._hides_rank: Once[bool] = Once()
        self._accuracy: Once[float] = Once()
        #: Once sought: the system that reads the last digits as rounding, if that serves instead.
        self._reading: Once[list[IterativeSystem]] = Once()
        self._is_tried = False
        stages = partial(gram.stages, rows, solver)
        if preconditioner:
            stages = partial(given.stages, preconditioner, rows, stages)
        self.selector = Selector(stages, rows.step_seconds())
        self.inspector = Inspector(rows, self.selector)
        if solver == "direct":
            self.selector.build_best()
            if self.selector.current.apply is None and self.selector.lacked_memory:
                raise MemoryError(
                    f"the factor of this {rows.K.shape} matrix would not fit in memory; "
                    'use solver="auto" or "iterative"'
                )

    @property
    def rows(self) -> UnitRows:
        return self._reading.value[0].rows if self._reading.value else self._rows

    @property
    def accuracy(self) -> float:
        """The relative error of a row, as far as the digits given show one."""
        known, count = self._rows.rounding, self._rows.K.shape[0]
        return self._accuracy.get(lambda: digits.typical_error(known, count))

    @property
    def hides_rank(self) -> bool:
        """Whether columns are so small that iteration cannot see what they add. Tested once."""
        return self._rows.grading is not None and self._hides_rank.get(self._test_rank)

    @property
    def name(self) -> str:
        return (self._reading.value or [self])[0].selector.current.name

    def solve(self, b: Array | None, goal: Goal, noisy: float = math.inf) -> Task[Outcome]:
        """A residual above `noisy` may be returned as a gap with the cause `SUSPECTED`."""
        if self._reading.value:
            return (yield from self._reading.value[0].refine(b, goal))
        found = yield from self.refine(b, goal, noisy)
        if found.cause == SUSPECTED:
            return found
        if (off := self._rows.adjoint_error * found.condition * goal.scale) > found.error:
            cause = f"the operator's adjoint is off by {self._rows.adjoint_error:.0e}"
            found = found._replace(error=found.error + off, cause=cause)
        if self.hides_rank:
            return goal.outcome(found.x, math.inf, HIDDEN_RANK)
        if found.condition > ILL_CONDITIONED and not goal.halted:
            reread = partial(self._reread, self.accuracy, goal.tracker.steps)
            if found.condition * self.accuracy >= 1 and self._reading.get(reread):
                return (yield from self.solve(b, goal))
        return found

    def _reread(self, accuracy: float, steps: int) -> list[IterativeSystem]:
        """The system with rank judged at the accuracy of the digits given, if that shows a gap.

        With a gap, it is the easier system, and needs no more `steps` than this one took.
        """
        known, rows = self._rows.rounding, copy.copy(self._rows)
        if rows.network is not None:  # its columns cancel exactly, so no digit is in doubt
            return []
        rows.cutoff = accuracy
        rows.rounding = replace(known, rcond=accuracy, threshold=accuracy / rows.scale.max())
        other = IterativeSystem(rows, "auto" if self._solver == "direct" else self._solver)
        x = rows.domain.random(np.random.default_rng(0), EPS)
        goal = Goal(x, Tracker(rows.domain, x, linear=True, maxiter=2 * steps + 20))
        found = run_one(other.refine(None, goal))
        # What is left is about the small singular value, since each component of x is near one.
        left = rows.codomain.norm(rows.forward([found.x])[0]) * math.sqrt(x.size) / goal.scale
        least = accuracy / rank.GAP / math.sqrt(rows.K.shape[0])  # errors average out over rows
        has_gap = not (found.gaps or goal.halted or found.condition * accuracy > CLEAR_GAP)
        if has_gap and left < least:
            return []
        if has_gap and accuracy <= FINE_DIGITS:
            return [other]
        rank.warn_of_dependence(known, accuracy / 10)
        return []

    def try_given(self) -> None:
        """Solve once with the user's preconditioner, which drops it if it fails there."""
        used, X = self.selector.current, self._rows.domain

        def watch() -> None:
            if self.selector.current is not used:
                tracker.halted = Status.STOPPED

        if used.is_given and not self._is_tried:
            x, self._is_tried = (
                X.holding(self._rows.dtype).random(np.random.default_rng(0), EPS),
                True,
            )
            tracker = Tracker(X, x, linear=True, maxiter=TRIAL_STEPS)
            tracker.observer = watch
            run_one(self.refine(None, Goal(x, tracker)))
            tracker.observer = None

    def _test_rank(self) -> bool:
        """Whether the solver misses part of the range, seen with all columns made alike.

        Columns that are rounding by their size, and below a gap, are left as they are.
        """
        A, sizes = self._rows, self._rows.grading
        assert sizes is not None
        level = level_below_gap(sizes, A.domain) if A.rounding.rcond is None else 0.0
        least = LOUDEST * A.domain.largest(sizes) if FAINTEST <= level <= UNRESOLVABLE else 0.0
        z = np.random.default_rng(0).standard_normal(sizes.size)
        z /= np.where(sizes > least, sizes, np.inf)
        whiten = A.whitening()
        (b,) = A.multiply([z if whiten is None else whiten * z], adjoint=False)
        x = np.zeros(sizes.size, A.domain.result_dtype(A.dtype))
        x = run_one(self.refine(b, Goal(x, Tracker(A.domain, x, linear=False)))).x
        return A.codomain.norm(b - A.forward([x])[0]) > MISSED_RANGE * A.codomain.norm(b)

    def refine(self, b: Array | None, goal: Goal, noisy: float = math.inf) -> Task[Outcome]:
        """A poor solution is put down to the matrix only once the preconditioner is cleared."""
        x, y = None, 0.0
        while True:
            attempt = Attempt(self._rows, b, goal, self.inspector, noisy, 0.0 if x is None else y)
            found, x = yield from self._run(attempt, x)
            # A move along a singular value under the shift may be one that the next calls zero.
            x, y = None if attempt.is_below_shift else x, attempt.multiplier
            if found is None:
                continue
            used, condition = attempt.used, attempt.amplification()
            residual = found.gaps[0].residual if found.gaps else 0.0
            poor = residual or (condition > ILL_CONDITIONED and found.error > goal.acceptable)
            if goal.halted or not poor or used.apply is None or found.cause == UNBALANCED:
                break
            # Only a right-hand side can excuse an inexact one. Else a factor may do better.
            if not (used.exact or (residual and b is not None)):
                self.selector.drop(used, "it falls short of the accuracy needed")
            elif self.inspector.is_sound(used):
                break
        return found._replace(
            condition=goal.scale / residual if residual else condition,
            multiplier=self._rows.scale * y if goal.wants_multiplier else None,
        )

    def _run(self, attempt: Attempt, x: Array | None) -> Task[tuple[Outcome | None, Array | None]]:
        """Run LSQR on the true residual, from `x` or the start, while that keeps falling.

        Returns the solution, or None if the preconditioner was replaced; and the point from which
        another should go on, or None for the start.
        """
        A, goal = self._rows, attempt.goal
        x = goal.x0.astype(np.result_type(goal.x0, float)) if x is None else x
        first = previous = math.inf
        last, by_potentials = None, attempt.network is not None and not attempt.used.exact
        while True:
            goal.start_from(x)
            r = attempt.residual((yield A.forward, x))
            size, floor = A.codomain.norm(r), attempt.floor()
            first = size if first == math.inf else first
            error = attempt.error(size, floor, last) + goal.eps / 2 * goal.scale
            goal.report(x, error)
            if not size <= DIVERGED * first and not self.inspector.is_sound(attempt.used):
                return None, None
            is_reached = last and last.reached and error <= goal.tolerance
            if size <= attempt.enough() or goal.halted or is_reached:
                break
            if attempt.is_suspect:
                return goal.outcome(x, math.inf, SUSPECTED, size), None
            if attempt.is_outdated:
                return None, x
            if by_potentials:
                x, bound, outside, by_potentials, y = yield from potentials.improve(attempt, x, r)
                attempt.moved_by(y)
                del y
                goal.start_from(x)
                is_unbalanced = attempt.b is not None and outside > NEAR_FLOOR * attempt.floor()
                if is_unbalanced and not goal.halted:
                    return goal.outcome(x, math.inf, UNBALANCED, outside), None
                if bound <= goal.tolerance:
                    return goal.outcome(x, bound), None
                continue
            if last and size > NEAR_FLOOR * floor:
                if last.dependent and A.rounding.rcond != 0:
                    error = last.state.gradient / attempt.sigma**2 + floor * attempt.amplification()
                    cause = f"the rank of the matrix is known to only {A.cutoff:.0e}"
                    return goal.outcome(x, error, cause), None
                if size > previous / 2 or last.state.exhausted:
                    cause = rank.nearly_dependent(goal.scale / size)
                    return goal.outcome(x, math.inf, cause, size), x if size <= first else None
            elif last and size > previous / 2:
                break
            previous, last = size, (yield from attempt.run(x, r, size))
            if last is None:
                return None, None
            x = last.state.x
        cause = ""
        if is_single(A.noise):
            cause = f"the operator computes to only {A.noise:.0e}"
            cause += "" if A.rounding.product_error else "; give it a double dtype"
        if (condition := attempt.amplification()) > ILL_CONDITIONED:
            cause = rank.nearly_dependent(condition)
            if attempt.used.exact and size <= NEAR_FLOOR * floor and goal.acceptable < error:
                error = min(error, attempt.sampled_error(x, r) + goal.eps * goal.scale)
        return goal.outcome(x, error, cause), None
