"""Conjugate gradients on ``Σ (I - P_i)``, whose null space is the intersection."""

import math

from ...krylov import Evidence, Goal, State, Task, cg
from ..problem import Problem, Proposal, Verdict


def propose(problem: Problem, goal: Goal, best: Verdict) -> Task[Proposal]:
    """Run CG from the start, until its estimate is within the tolerance.

    It stops early if rounding has moved the point along the intersection by as much.
    """
    S, family, X = problem.sum, problem.family, problem.space
    x = (yield family.affine[0], goal.x0) if S.restrict else X.copy(goal.x0)
    goal.start_from(x)
    r = X.update((-1.0, (yield S.affine, x)))
    r = (yield S.restrict, r) if S.restrict else r
    noise = S.noise(goal)
    r_noise = max(math.sqrt(len(family)) / 2 * family.floor(goal), noise * X.norm(r))

    def stop(state: State) -> bool:
        goal.step(state.x, error := goal.guarded(state.residual, state.sigma) + state.drift)
        if goal.halted or error <= goal.tolerance:
            return True
        harmless = min(error, math.sqrt(goal.eps) * goal.scale)
        return 2 * state.drift > max(goal.tolerance, harmless)

    task = cg(X, S.product, x, r, stop, noise=noise, r_noise=r_noise, restrict=S.restrict)
    del r  # the solver replaces it
    state = yield from task
    gradient = 0.0 if state.exhausted else state.gradient
    return Proposal(state.x, Evidence(min(state.sigma, 1.0), gradient), state.drift)
