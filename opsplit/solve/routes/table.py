"""Which routes a problem takes. Nothing else chooses."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...krylov import Goal, Task, run
from ..judge.verdict import judge
from ..problem import Problem, Proposal, Verdict
from . import blocks, conjugate, direct, least_squares, residuals, shifts, splittings

log = logging.getLogger(__name__)


class Route(NamedTuple):
    """A row of the table."""

    name: str
    propose: Callable[[Problem, Goal, Verdict], Task[Proposal]]
    #: It gets the problem, and the verdict on the last proposal.
    applies: Callable[[Problem, Verdict], object]
    #: Whether to run once more, given the verdicts before and after a run.
    repeats: Callable[[Problem, Goal, Verdict, Verdict], bool] | None = None


def _shifts(problem: Problem, goal: Goal, best: Verdict) -> Task[Proposal]:
    return shifts.propose(partial(_in_order, ROUTES), problem, goal, best)


ROUTES = [
    Route("direct", direct.propose, lambda p, best: p.is_alone),
    Route("residuals", residuals.propose, lambda p, best: p.terms, residuals.repeats),
    Route("cg", conjugate.propose, lambda p, best: _takes_cg(p) and not best.is_near),
    Route("fixed point", splittings.accelerated, lambda p, best: _splits(p, accelerated=True)),
    Route("iteration", splittings.iterated, lambda p, best: _splits(p, accelerated=False)),
    Route("least squares", least_squares.propose, lambda p, best: True, least_squares.repeats),
]
#: For the least-squares point of the sets as given, once the others have shown a gap.
ROUTES_AS_GIVEN = [
    Route("blocks", blocks.propose, lambda p, best: blocks.suits(p)),
    Route("shifts", _shifts, lambda p, best: shifts.suits(p)),
    ROUTES[-1],
]


def solve(problem: Problem, goals: list[Goal]) -> list[Verdict]:
    """Give the judge's last verdict for each column."""
    plan = problem.plan
    log.debug("plan: %s on %s, for %d sets", problem.options.method, plan.solved, len(plan.given))
    return run([_column(problem, j, goal) for j, goal in enumerate(goals)])


def _column(problem: Problem, j: int, goal: Goal) -> Task[Verdict]:
    best, plan = (yield from _in_order(ROUTES, problem.column(j), goal)), problem.plan
    if plan.is_joint or not (best.is_suspect or (best.is_apart and plan.is_merged)):
        return best
    given, start = problem.as_given(j), Verdict(best.x)
    best = yield from _in_order(ROUTES_AS_GIVEN, given, goal, start)
    problem.count(given.calls)
    return best._replace(is_as_given=True)


def _in_order(
    routes: list[Route], problem: Problem, goal: Goal, best: Verdict | None = None
) -> Task[Verdict]:
    """Run each route that applies, from the best point so far, until a verdict is final."""
    best = best or Verdict(goal.x0)
    for name, propose, applies, repeats in routes:
        is_due = applies(problem, best)
        while is_due:
            proposal = yield from propose(problem, goal, best)
            before, best = best, (yield from judge(problem, goal, proposal))
            log.debug("route %s: error %.1e, final: %s", name, best.error, best.is_final)
            if best.is_final:
                return best
            is_due = repeats and repeats(problem, goal, before, best)
        if best.is_suspect:
            break
    return best


def _takes_cg(problem: Problem) -> bool:
    return problem.options.method in ("auto", "cg")


def _splits(problem: Problem, accelerated: bool) -> bool:
    return not _takes_cg(problem) and problem.options.accelerate == accelerated
