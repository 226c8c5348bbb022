"""The solution of ``A x = b`` nearest a start, by preconditioned LSQR with refinement."""

from __future__ import annotations

import math

import numpy as np

from .. import policy
from ..krylov import Goal, State, Task, lsqr, run_one
from ..krylov.ladder import Ladder
from ..krylov.preconditioners import Preconditioner
from ..krylov.state import least_error
from ..spaces.fused import Array
from ..threads import Once
from .gram import gram_offers
from .rows import EPS, Rows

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
        """Leave the point and its error in the goal. Return the residual if rounding is less."""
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
        attempt = _Attempt(A, b, goal, self.ladder)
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
                attempt = _Attempt(A, b, goal, self.ladder)
            previous, state = size, (yield from attempt.run(x, r))
            x = state.x
        if A.noise > 1e-10:
            goal.cause = f"the operator computes to only {A.noise:.0e}; give it a double dtype"
        if (condition := attempt.used.amplification(attempt.sigma)) > 1e4:
            goal.cause = NEARLY_DEPENDENT.format(condition)
            if attempt.used.exact and size <= 30 * floor and goal.acceptable < goal.error:
                goal.error = min(goal.error, attempt.sampled_error(x, r) + goal.eps * goal.scale)
        return 0.0


class _Attempt:
    """The runs of LSQR with one preconditioner, and what they learn about the conditioning."""

    def __init__(self, rows: Rows, b: Array | None, goal: Goal, ladder: Ladder) -> None:
        self.rows, self.b, self.goal, self.ladder = rows, b, goal, ladder
        self.used: Preconditioner = ladder.current
        self.sigma = 1.0
        #: Whether the last run ended with its own estimate within the tolerance.
        self.reached = False
        self._trail: list[float] = []
        self._true = math.inf

    def residual(self, Ax: Array) -> Array:
        return np.negative(Ax, out=Ax) if self.b is None else self.b - Ax

    def floor(self) -> float:
        """The rounding error of a computed residual."""
        return 2 * self.rows.noise * self.goal.scale * (2 * self.goal.roughness - 1)

    def enough(self) -> float:
        """A residual not worth another step. A factor's long steps leave some more rounding."""
        return self.floor() * (4 if self.used.exact else 1)

    def error(self, size: float, floor: float, state: State | None) -> float:
        """The error that a true residual of this size stands for."""
        amplification = self.used.amplification(self.sigma)
        if state and self.used.apply and not self.used.exact and size > 30 * floor:
            return max(state.residual / self.sigma, size, floor * amplification)
        if size > self.enough() and (not state or (self.goal.halted and not self.reached)):
            return size * max(amplification, 1 / policy.ROW_GUARD)
        return max(size, floor / 2) * amplification

    def sampled_error(self, x: Array, r: Array) -> float:
        """The error at the rounding floor, from how random errors of that size would move `x`.

        `error` assumes that rounding lies wholly along the weakest direction, which in a large
        system it does not.
        """
        A, solve, x0 = self.rows, self.used.apply, self.goal.x0
        assert solve is not None
        sizes = (np.abs(x) + np.abs(x0)) * (A.root**2 if A.dual and A.root is not None else 1.0)
        rounding = np.abs(r) + EPS * (abs(A.K) @ sizes)
        samples = list(rounding * np.random.default_rng(0).standard_normal((4, r.size)))
        multiplier, *responses = solve([*A.forward([x - x0]), *samples])
        moved = max(map(A.domain._norm, A.adjoint(responses)))
        return 2 * (moved + EPS * A.codomain._norm(multiplier)) / self.sigma**2

    def run(self, x: Array, r: Array) -> Task[State]:
        A, used = self.rows, self.used
        self._trail, self._true, self.reached = [], math.inf, False
        cutoff = policy.rank_cutoff(A.data_eps, A.noise)
        if used.shift:
            cutoff = min(cutoff / math.sqrt(used.shift), 1e-2 if A.data_eps > EPS else 1e-6)
        self._cutoff = cutoff
        state = yield from lsqr(
            A.domain,
            A.codomain,
            A.forward,
            A.adjoint,
            x,
            r,
            self._stop,
            cutoff=cutoff,
            precondition=used.apply,
            solves=self._solves if used.exact else None,
        )
        self.sigma = min(self.sigma, state.sigma)
        return state

    def _true_residual(self, x: Array) -> float:
        return self.rows.codomain._norm(self.residual(self.rows.forward([x])[0]))

    def _solves(self, x: Array) -> bool:
        if (size := self._true_residual(x)) > self.enough():
            return False
        self.goal.advance(x, size * self.used.amplification(self.sigma))
        return True

    def _stop(self, state: State) -> bool:
        goal, used, trail = self.goal, self.used, self._trail
        self.sigma = min(self.sigma, state.sigma)
        trail.append(state.residual)
        size, before = state.residual, self._true
        if used.apply:  # its norm magnifies rounding outside the range, so watch the true residual
            size = self._true = self._true_residual(state.x)
        if used.exact:
            goal.advance(state.x, size * used.amplification(self.sigma))
        else:
            goal.advance(state.x, state.residual / self.sigma)
        floor = self.floor()
        guard = policy.GUARD if used.apply else policy.ROW_GUARD
        target = 0.0 if used.exact else goal.tolerance * min(self.sigma / 2, guard)
        self.reached = state.residual <= target and size <= goal.tolerance * policy.ROW_GUARD
        if self.reached and not used.apply:
            self.reached = least_error(size, state.gradient, floor) <= goal.tolerance
        if goal.halted or self.reached or size <= self.enough() or self.sigma < self._cutoff:
            return True
        if 0.8 * before < size <= 30 * floor:
            return True
        if used.exact:
            return len(trail) > 10 and state.residual > 0.999 * trail[-11]
        return self.ladder.outgrown(used, trail, max(target, floor))
