"""What a matrix keeps between solves: its factor or preconditioner, and the tests of its rank."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..krylov import MAXITER, Goal, Outcome, Pulse, Tracker, default_rtol, run_one
from ..preconditioners import Preconditioner, Selector
from ..result import Status
from ..spaces import EPS, Array
from ..threads import Once
from .attempt import Attempt
from .dense import QR
from .preconditioning import given, gram
from .preconditioning.soundness import Inspector
from .reading import digits, rank
from .reading.noise import LARGEST_ROUNDING, LEAST_ROUNDING
from .reading.probing import level_below_gap
from .routes.table import solve
from .rows import OperatorRows, UnitRows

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


class System:
    """Rows of unit length, with their QR factor or else a selector of preconditioners.

    Solves work in double precision whatever the start's, since a factor squares the condition.
    """

    def __init__(
        self,
        rows: UnitRows,
        qr: QR | None = None,
        solver: str = "auto",
        preconditioner: given.Solve | None = None,
    ) -> None:
        self.rows, self._solver = rows, solver
        self.qr: QR | None = qr
        #: Once sought: the system that reads the last digits as rounding, if that serves instead.
        self.reading: Once[list[System]] = Once()
        if qr:
            return
        self._hides_rank: Once[bool] = Once()
        self._accuracy: Once[float] = Once()
        self._trial: tuple[Preconditioner, float, float] | None = None
        self._is_tried = False
        stages = partial(gram.stages, rows, solver)
        if preconditioner:
            stages = partial(given.stages, preconditioner, rows, stages)
        self.selector = Selector(stages, rows.step_seconds())
        self.inspector = Inspector(rows, self.selector)
        if solver == "direct":
            self.selector.build_best()
            self.selector.is_used = False  # a new one would have the same factor
            if self.selector.current.apply is None and self.selector.lacked_memory:
                raise MemoryError(
                    f"the factor of this {rows.K.shape} matrix would not fit in memory; "
                    'use solver="auto" or "iterative"'
                )

    @property
    def name(self) -> str:
        """What `Result.method` says."""
        return "qr" if self.qr else self.selector.current.name

    @property
    def accuracy(self) -> float:
        """The relative error of a row, as far as the digits given show one."""
        known, count = self.rows.rounding, self.rows.K.shape[0]
        return self._accuracy.get(lambda: digits.typical_error(known, count))

    @property
    def hides_rank(self) -> bool:
        """Whether columns are so small that iteration cannot see what they add."""
        is_graded = self.rows.grading is not None and not self.qr
        return is_graded and self._hides_rank.get(self._test_rank)

    @property
    def is_plain(self) -> bool:
        """Whether the rows are iterated on, and exact but for the rounding of double precision.

        Only then may another solver work with them: it would resolve what their own solve counts
        as zero.
        """
        rows = self.rows
        if self.qr or rows.adjoint_error or rows.truncates or self.accuracy:
            return False
        if not self.inspector.is_exactly_linear(self.selector.current):
            self._try_given()
            if not self.inspector.is_exactly_linear(self.selector.current):
                return False
        return (isinstance(rows, OperatorRows) or rows.rounding.eps == EPS) and not self.hides_rank

    def conditioning(self, pulse: Pulse = None) -> tuple[float, float]:
        """Give the condition, and the relative error reached, in projecting a random vector.

        That is done once for each preconditioner, and is given up if it is forecast never to end.
        """
        if self.qr:
            return self.qr.condition, self.qr.noise
        if not (known := self._trial) or known[0] is not self.selector.current:
            goal = self._random_goal(MAXITER, pulse)

            def watch(tracker: Tracker) -> None:
                if tracker.is_hopeless(default_rtol(EPS) * goal.scale):
                    tracker.halted = Status.STOPPED
                if pulse:
                    pulse(tracker)

            goal.tracker.pulse = watch
            found = self._solve_trial(goal)
            goal.tracker.pulse = None
            known = self._trial = self.selector.current, found.condition, found.error / goal.scale
        return known[1:]

    def reread(self, condition: float, steps: int) -> System | None:
        """Give the system with rank judged at the accuracy of the digits, if that shows a gap.

        With a gap, it is the easier system, and needs no more `steps` than this one took.
        """
        if condition * self.accuracy < 1 or self.rows.network is not None:
            return None  # the columns of a network cancel exactly, so all its digits are meant
        return next(iter(self.reading.get(partial(self._reread, steps))), None)

    def _reread(self, steps: int) -> list[System]:
        known, rows, accuracy = self.rows.rounding, copy.copy(self.rows), self.accuracy
        rows.cutoff = accuracy
        rows.rounding = replace(known, rcond=accuracy, threshold=accuracy / rows.scale.max())
        other = System(rows, solver="auto" if self._solver == "direct" else self._solver)
        found = other._solve_trial(goal := self._random_goal(2 * steps + 20))
        # What is left is about the small singular value, since each component of x is near one.
        left = rows.codomain.norm(rows.forward([found.x])[0]) * math.sqrt(goal.x0.size) / goal.scale
        least = accuracy / rank.GAP / math.sqrt(rows.K.shape[0])  # errors average out over rows
        has_gap = found.error < math.inf and not goal.halted
        has_gap &= found.condition * accuracy <= CLEAR_GAP
        if has_gap and left < least:
            return []
        if has_gap and accuracy <= FINE_DIGITS:
            return [other]
        rank.warn_of_dependence(known, accuracy / 10)
        return []

    def _try_given(self) -> None:
        """Solve once with the user's preconditioner, which drops it if it fails there."""
        used = self.selector.current

        def watch(tracker: Tracker) -> None:
            if self.selector.current is not used:
                tracker.halted = Status.STOPPED

        if used.is_given and not self._is_tried:
            self._is_tried = True
            self._solve_trial(self._random_goal(TRIAL_STEPS, watch))

    def _test_rank(self) -> bool:
        """Tell whether the solver misses part of the range, seen with all columns made alike.

        Columns that are rounding by their size, and below a gap, are left as they are.
        """
        A, sizes = self.rows, self.rows.grading
        assert sizes is not None
        level = level_below_gap(sizes, A.domain) if A.rounding.rcond is None else 0.0
        is_rounding = LEAST_ROUNDING <= level <= UNRESOLVABLE
        least = LARGEST_ROUNDING * A.domain.largest(sizes) if is_rounding else 0.0
        z = np.random.default_rng(0).standard_normal(sizes.size)
        z /= np.where(sizes > least, sizes, np.inf)
        whiten = A.whitening()
        (b,) = A.multiply([z if whiten is None else whiten * z], adjoint=False)
        x = np.zeros(sizes.size, A.domain.result_dtype(A.dtype))
        x = self._solve_trial(Goal(x, Tracker(A.domain, x, linear=False)), b).x
        return A.codomain.norm(b - A.forward([x])[0]) > MISSED_RANGE * A.codomain.norm(b)

    def _random_goal(self, maxiter: int, pulse: Pulse = None) -> Goal:
        X = self.rows.domain
        x = X.holding(self.rows.dtype).random(np.random.default_rng(0), EPS)
        return Goal(x, Tracker(X.rough, x, True, maxiter, pulse))

    def _solve_trial(self, goal: Goal, b: Array | None = None) -> Outcome:
        attempt = Attempt(self, None, goal, b)
        attempt.is_trial = True
        return run_one(solve(attempt))
