"""The solution of ``A x = b`` nearest a start, by preconditioned LSQR with refinement."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..krylov import Goal, Task, run_one
from ..policy import EPS
from ..preconditioners import Selector, Stages
from ..spaces.fused import Array
from ..threads import Once
from . import digits, gram, potentials, rank
from .attempt import ILL_CONDITIONED, NEAR_FLOOR, Attempt
from .noise import FAINTEST, LOUDEST
from .probing import level_below_gap
from .rows import Rows
from .soundness import Inspector

#: A point that a failed preconditioner left is given up if its residual has grown by this factor.
#: A sound one minimises another norm, and can raise the plain one by a thousand.
DIVERGED = 1e4
#: Columns this small cannot be resolved by iteration, whether they are exact or not.
UNRESOLVABLE = 1e-13


class IterativeSystem:
    """Works in double precision whatever the start's, since the factor squares the condition."""

    def __init__(self, rows: Rows, solver: str) -> None:
        self._rows, self._solver = rows, solver
        self._hides_rank: Once[bool] = Once()
        self._accuracy: Once[float] = Once()
        #: The system that serves: this one, or one that reads the last digits as rounding.
        self._reading: Once[list[IterativeSystem]] = Once()
        direct = solver == "direct"
        self.selector = Selector(
            lambda: _no_stages() if solver == "iterative" else gram.stages(rows, direct),
            rows.step_seconds(),
        )
        self._inspector = Inspector(rows, self.selector)
        if direct:
            self.selector.build_best()
            if self.selector.current.apply is None and self.selector.lacked_memory:
                raise MemoryError(
                    f"the factor of this {rows.K.shape} matrix would not fit in memory; "
                    'use solver="auto" or "iterative"'
                )

    @property
    def _serving(self) -> IterativeSystem:
        return (self._reading.value or [self])[0]

    @property
    def rows(self) -> Rows:
        return self._serving._rows

    @property
    def name(self) -> str:
        return self._serving.selector.current.name

    def solve(self, b: Array | None, goal: Goal) -> Task[float]:
        """Leave the point and its error in the goal. Return any residual beyond rounding."""
        if self._serving is not self:
            return (yield from self._serving._refine(b, goal))[0]
        unexplained, condition = yield from self._refine(b, goal)
        if self._rows.grading is not None and self._hides_rank.get(self._test_rank):
            goal.error = math.inf
            goal.cause = (
                "the columns of the matrix differ so much in size that rounding hides its rank; "
                "if the small ones are rounding, pass rcond"
            )
            return 0.0
        if condition > ILL_CONDITIONED and not goal.halted:
            known, count = self._rows.rounding, self._rows.K.shape[0]
            accuracy = self._accuracy.get(lambda: digits.typical_error(known, count))
            reread = partial(self._reread, accuracy, goal.steps)
            if condition * accuracy >= 1 and self._reading.get(reread):
                goal.cause = ""
                return (yield from self.solve(b, goal))
        return unexplained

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
        x = rows.domain._random(np.random.default_rng(0), EPS)
        goal = Goal(rows.domain, x, linear=True, maxiter=2 * steps + 20)
        unexplained, condition = run_one(other._refine(None, goal))
        # What is left is about the small singular value, since each component of x is near one.
        left = rows.codomain._norm(rows.forward([goal.x])[0]) * math.sqrt(x.size) / goal.scale
        least = accuracy / rank.GAP / math.sqrt(rows.K.shape[0])  # errors average out over rows
        if unexplained or goal.halted or condition * accuracy > 0.1 or left < least:
            return []
        if accuracy <= 10 * rank.RESOLVABLE:
            return [other]
        rank.warn_of_dependence(known, accuracy / 10)
        return []

    def _test_rank(self) -> bool:
        """Whether the solver misses part of the range, seen with all columns made alike.

        Columns that are rounding by their size, and below a gap, are left as they are.
        """
        A, sizes = self._rows, self._rows.grading
        assert sizes is not None
        level = level_below_gap(sizes, A.domain) if A.rounding.rcond is None else 0.0
        least = LOUDEST * A.domain._largest(sizes) if FAINTEST <= level <= UNRESOLVABLE else 0.0
        z = np.random.default_rng(0).standard_normal(sizes.size)
        z /= np.where(sizes > least, sizes, np.inf)
        whiten = A.whitening()
        (b,) = A.multiply([z if whiten is None else whiten * z], adjoint=False)
        goal = Goal(A.domain, np.zeros(sizes.size, A.domain._promote(A.dtype)), linear=False)
        run_one(self._refine(b, goal))
        return A.codomain._norm(b - A.forward([goal.x])[0]) > 1e-6 * A.codomain._norm(b)

    def _refine(self, b: Array | None, goal: Goal) -> Task[tuple[float, float]]:
        """Returns any residual beyond rounding, and the condition number seen.

        A poor outcome is put down to the matrix only once the preconditioner is cleared.
        """
        x = None
        while True:
            attempt = Attempt(self._rows, b, goal, self._inspector)
            x, unexplained, finished = yield from self._run(attempt, x)
            if not finished:
                continue
            used = attempt.used
            condition = attempt.amplification()
            poor = unexplained or (condition > ILL_CONDITIONED and goal.error > goal.acceptable)
            if goal.halted or not poor or used.apply is None or attempt.inconsistent:
                break
            # Only a right-hand side can excuse an inexact one. Else a factor may do better.
            if used.exact or (unexplained and b is not None):
                if self._inspector.is_sound(used):
                    break
            else:
                self.selector.drop(used, "it falls short of the accuracy needed")
            x, goal.cause = x if unexplained else None, ""
        return unexplained, goal.scale / unexplained if unexplained else condition

    def _run(self, attempt: Attempt, x: Array | None) -> Task[tuple[Array | None, float, bool]]:
        """Run LSQR on the true residual, from `x` or the start, while that keeps falling.

        Returns the point to go on from, any residual beyond rounding, and whether the solve has
        ended, which it has not if the preconditioner was replaced.
        """
        A, goal = self._rows, attempt.goal
        x = goal.x0.astype(np.result_type(goal.x0, float)) if x is None else x
        first = previous = math.inf
        state, by_potentials = None, attempt.network is not None and not attempt.used.exact
        while True:
            goal.rescale(x)
            r = attempt.residual((yield A.forward, x))
            size, floor = A.codomain._norm(r), attempt.floor()
            first = size if first == math.inf else first
            goal.error = attempt.error(size, floor, state) + goal.eps / 2 * goal.scale
            grown = not size <= DIVERGED * first
            if attempt.spoilt or (grown and not self._inspector.is_sound(attempt.used)):
                return None, 0.0, False
            if size <= attempt.enough() or goal.halted:
                break
            if attempt.reached and goal.error <= goal.tolerance:
                break
            if attempt.is_outdated:
                return x, 0.0, False
            if by_potentials:
                x, bound, outside, by_potentials = yield from potentials.improve(attempt, x, r)
                goal.rescale(x)
                if (
                    outside > NEAR_FLOOR * attempt.floor()
                    and not goal.halted
                    and attempt.b is not None
                ):
                    goal.error, attempt.inconsistent = math.inf, True
                    return x, outside, True
                if bound <= goal.tolerance:
                    goal.error = bound
                    return x, 0.0, True
                continue
            beyond_rounding = size > NEAR_FLOOR * floor
            if state and beyond_rounding and attempt.dependent and A.rounding.rcond != 0:
                goal.error = state.gradient / attempt.sigma**2 + floor * attempt.amplification()
                goal.cause = f"the rank of the matrix is known to only {A.cutoff:.0e}"
                return x, 0.0, True
            if state and (size > previous / 2 or (state.exhausted and beyond_rounding)):
                if beyond_rounding:
                    goal.error, goal.cause = math.inf, rank.nearly_dependent(goal.scale / size)
                    return (x if size <= first else None), size, True
                break
            previous, state = size, (yield from attempt.run(x, r, size))
            x = state.x
        if A.noise > 1e-10:
            goal.cause = f"the operator computes to only {A.noise:.0e}"
            goal.cause += "" if A.rounding.product_error else "; give it a double dtype"
        if (condition := attempt.amplification()) > ILL_CONDITIONED:
            goal.cause = rank.nearly_dependent(condition)
            if attempt.used.exact and size <= NEAR_FLOOR * floor and goal.acceptable < goal.error:
                goal.error = min(goal.error, attempt.sampled_error(x, r) + goal.eps * goal.scale)
        return x, 0.0, True


def _no_stages() -> Stages:
    yield from ()
    return False
