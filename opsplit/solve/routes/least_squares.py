"""Least squares on the stacked ``I - P_i``, which finishes what the other routes leave."""

from ...krylov import Goal, Task
from ..problem import Problem, Proposal, Verdict


def propose(problem: Problem, goal: Goal, best: Verdict) -> Task[Proposal]:
    """Run LSQR once, from the best point if that is near the sets, and else from the start."""
    x = best.x if best.is_near else problem.space.copy(goal.x0)
    goal.start_from(x)
    x, evidence = yield from problem.distances.improve(x, goal, best.sigma)
    return Proposal(x, evidence, best.drift * best.is_near)


def repeats(problem: Problem, goal: Goal, before: Verdict, after: Verdict) -> bool:
    """Go on while that halves the gap; and start again if an earlier route's drift is too large."""
    if not after.is_near:
        return bool(after.drift)
    return not before.is_near or after.gap < before.gap / 2
