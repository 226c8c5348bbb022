"""The solution of ``A x = b`` nearest a start, by preconditioned LSQR with refinement."""

from __future__ import annotations

import math

import numpy as np

from ..krylov import Goal, Task, run_one
from ..krylov.ladder import Ladder
from ..spaces.fused import Array
from ..threads import Once
from .attempt import Attempt
from .gram import gram_offers
from .rows import Rows

NEARLY_DEPENDENT = (
    "the rows of the matrix are nearly dependent, with a condition number near {:.0e}"
)


class IterativeSystem:
    """Works in double precision whatever the start's, since the factor squares the condition."""

    def __init__(self, rows: Rows, solver: str) -> None:
        self.rows = rows
        self._hides_rank: Once[bool] = Once()
        direct = solver == "direct"
        self.ladder = Ladder(
            lambda: iter(()) if solver == "iterative" else gram_offers(rows, direct),
            rows.step_seconds(),
        )
        if direct:
            self.ladder.climb_to_top()
            if self.ladder.current.apply is None:
                raise MemoryError(
                    f"the factor of this {rows.K.shape} matrix would not fit in memory; "
                    'use solver="auto" or "iterative"'
                )

    @property
    def name(self) -> str:
        return self.ladder.current.name

    def solve(self, b: Array | None, goal: Goal) -> Task[float]:
        """Leave the point and its error in the goal. Return any residual beyond rounding."""
        unexplained = yield from self._refine(b, goal)
        if self.rows.grading is not None and self._hides_rank.get(self._test_rank):
            goal.error = math.inf
            goal.cause = (
                "the columns of the matrix differ so much in size that rounding hides its rank"
            )
            return 0.0
        return unexplained

    def _test_rank(self) -> bool:
        """Whether the solver misses part of the range, seen with all columns made alike."""
        A, sizes = self.rows, self.rows.grading
        assert sizes is not None
        z = np.random.default_rng(0).standard_normal(sizes.size) / np.where(
            sizes > 0, sizes, np.inf
        )
        whiten = A.whitening()
        (b,) = A.multiply([z if whiten is None else whiten * z], adjoint=False)
        goal = Goal(A.domain, np.zeros(sizes.size, A.domain._promote(A.dtype)), linear=False)
        run_one(self._refine(b, goal))
        return A.codomain._norm(b - A.forward([goal.x])[0]) > 1e-6 * A.codomain._norm(b)

    def _refine(self, b: Array | None, goal: Goal) -> Task[float]:
        """Run LSQR on the true residual until that is small enough, or no longer falls."""
        A = self.rows
        x = goal.x0.astype(np.result_type(goal.x0, float))
        attempt = Attempt(A, b, goal, self.ladder)
        previous, state = math.inf, None
        while True:
            goal.rescale(x)
            r = attempt.residual((yield A.forward, x))
            size, floor = A.codomain._norm(r), attempt.floor()
            goal.error = attempt.error(size, floor, state) + goal.eps / 2 * goal.scale
            changed = self.ladder.current is not attempt.used
            if (
                size <= attempt.enough()
                or goal.halted
                or (attempt.reached and goal.error <= goal.tolerance)
            ):
                break
            unexplained = size > 30 * floor * max(1.0, A.data_eps / A.noise)
            if state and not changed and (size > previous / 2 or (state.exhausted and unexplained)):
                if unexplained:
                    goal.error, goal.cause = math.inf, NEARLY_DEPENDENT.format(goal.scale / size)
                    return size
                if size > 30 * floor:  # rows that are dependent to the precision they were given in
                    goal.error = size + state.gradient / attempt.sigma**2
                break
            if changed:
                attempt = Attempt(A, b, goal, self.ladder)
            previous, state = size, (yield from attempt.run(x, r))
            x = state.x
        if A.noise > 1e-10:
            goal.cause = f"the operator computes to only {A.noise:.0e}; give it a double dtype"
        if (condition := attempt.used.amplification(attempt.sigma)) > 1e4:
            goal.cause = NEARLY_DEPENDENT.format(condition)
            if attempt.used.exact and size <= 30 * floor and goal.acceptable < goal.error:
                goal.error = min(goal.error, attempt.sampled_error(x, r) + goal.eps * goal.scale)
        return 0.0
