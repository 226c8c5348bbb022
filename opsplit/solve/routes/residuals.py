"""Operators and large matrices beside other sets, in one iteration with no solves inside it.

CG runs on the sum of `sums`, within the first set. If the sets do not meet, its limit depends on
the preconditioners, so that case is left to the routes that project on every set.
"""

import math

from ...krylov import Evidence, Goal, State, Task
from ...preconditioners import ratio, selected_cg
from ...spaces import EPS, NEAR_FLOOR, Vector
from ...systems.attempt import LEAST_ASSUMED, residual_floor
from ..problem import Problem, Proposal, Verdict
from ..sums import SumOperator

#: A true distance can exceed a preconditioned residual by about this factor.
MARGIN = 3
#: CG's estimate overstates a residual, so rounding is reached at about so many floors of it.
ESTIMATE_AT_FLOOR = 16


def propose(problem: Problem, goal: Goal, best: Verdict) -> Task[Proposal]:
    """Run CG from the true residual, and again while that halves or a preconditioner changes."""
    terms, X, x = problem.terms, problem.space, None
    assert terms is not None
    run, previous = _Run(terms.sum(goal), goal), math.inf
    while True:
        if x is None:
            x = (yield terms.family.affine[0], goal.x0) if run.S.restrict else X.copy(goal.x0)
            drift = 0.0
        goal.start_from(x)
        r, noise = yield from run.S.residual(x, goal.eps)
        previous, is_halved = (size := X.norm(r)), size < previous / 2
        if is_halved and not goal.halted:
            task = run.iterate(x, r, noise)
            del r
            x, drift = (state := (yield from task)).x, drift + run.drift(state)
        is_lost = not (goal.halted or (drift <= run.allowed_drift() and run.is_resolved()))
        if goal.halted or (run.has_reached and not is_lost):
            break
        if (is_lost or not is_halved) and run.S.is_sound() and not run.S.is_outdated():
            break
        if run.S.is_outdated():
            run, previous, x = _Run(terms.sum(goal), goal), math.inf, None if is_lost else x
    evidence = Evidence(run.sigma, math.inf, not goal.halted)
    gain = run.S.gain if goal.halted or not run.is_cheap else 0.0
    return Proposal(x, evidence, math.inf if is_lost else drift, gain=gain)


def repeats(problem: Problem, goal: Goal, before: Verdict, after: Verdict) -> bool:
    """Run again if judging the point has dropped a preconditioner, or repaired a right side."""
    return bool(problem.terms and not after.is_near and problem.terms.has_changed(goal))


class _Run:
    """One column's CG on one sum: when to stop, and what rounding allows."""

    #: The least singular value seen, and whether the last run ended at its aim.
    sigma, has_reached = 1.0, False

    def __init__(self, S: SumOperator, goal: Goal) -> None:
        self.S, self.goal, self._noise = S, goal, max(term.rows.noise for term in S.terms)
        #: Whether each preconditioner is this package's, so that a true projection is cheap.
        self.is_cheap = all(each.residual.is_explicit for each in S.systems) and all(
            term.used.apply and not term.used.is_given for term in S.terms
        )
        #: Otherwise the residuals must vouch for the point. They then go to near rounding, as in a
        #: system's own solve, because a nearly repeated row shows no sooner.
        is_exact = S.family.noise(goal.eps) <= NEAR_FLOOR * self._noise
        self._to_rounding = is_exact and not self.is_cheap

    def floor(self) -> float:
        in_rows = residual_floor(self._noise, self.goal) * self.S.gain
        return max(self.S.family.floor(self.goal), in_rows)

    def is_resolved(self) -> bool:
        """Tell whether all that CG has seen is well above what the rows count as zero."""
        cutoff = max(term.rows.cutoff * term.amplification for term in self.S.terms)
        return self.sigma > NEAR_FLOOR * cutoff

    def drift(self, state: State) -> float:
        return state.drift * self.S.gain_seen / self.S.gain

    def allowed_drift(self) -> float:
        return max(self.goal.tolerance / 2, NEAR_FLOOR * self.floor() / self.sigma)

    def iterate(self, x: Vector, r: Vector, r_noise: float) -> Task[State]:
        """Run CG from `x`, whose residual is `r`. Both are overwritten."""
        S, goal = self.S, self.goal
        lightest = min(math.sqrt(term.weight) for term in S.terms)

        def shortfall(state: State) -> float:
            self.sigma, drift = min(self.sigma, state.sigma), self.drift(state)
            goal.step(state.x, error := goal.guarded(state.residual, self.sigma) + drift)
            residual, tolerance = state.residual / lightest, goal.tolerance
            is_small = not self._to_rounding or residual <= tolerance * LEAST_ASSUMED
            at_floor = residual <= ESTIMATE_AT_FLOOR * residual_floor(self._noise, goal)
            self.has_reached = at_floor or (is_small and MARGIN * error <= tolerance)
            is_lost = drift > tolerance / 2 and drift > self.allowed_drift()
            if goal.halted or self.has_reached or is_lost:
                return 0.0
            return min(max(ratio(error, tolerance), 2.0), 1 / EPS)

        return selected_cg(
            S.family.space,
            S.product,
            x,
            r,
            shortfall,
            S.has_replaced,
            noise=S.noise(goal),
            r_noise=r_noise,
            restrict=S.restrict,
            replace=lambda x: S.residual(x, goal.eps),
            floor=self.floor(),
        )
