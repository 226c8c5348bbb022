"""One form, by its own projector or solver."""

from ...krylov import Goal, Task
from ..problem import Problem, Proposal, Verdict


def propose(problem: Problem, goal: Goal, best: Verdict) -> Task[Proposal]:
    """Propose the form's own projection."""
    return Proposal((yield from problem.projection(goal)).x)
