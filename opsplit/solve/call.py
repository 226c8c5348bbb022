"""One watched run of a plan, and its `Result`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..krylov import Goal, Outcome, Tracker
from ..result import NotConvergedError, Result, Status
from ..spaces import Arrays, Block, Blocks, Vector, Vectors
from .feasibility import Feasibility
from .monitor import Callback, Monitor
from .multipliers import Multipliers
from .options import Options
from .planning.plan import Plan
from .route import Route
from .unseen import Unseen

#: The worst status of any column is the result's.
_SEVERITY = (
    Status.INCONSISTENT,
    Status.STOPPED,
    Status.MAXITER,
    Status.STALLED,
    Status.FEASIBLE,
    Status.CONVERGED,
)
#: A message lists at most so many columns.
NAMED = 10

Solve = Callable[[list[Goal]], list[Outcome]]


class Watchers(NamedTuple):
    callback: Callback | None
    progress: bool
    #: Whether to probe users' projectors.
    check: bool


def result_of(
    block: Block,
    given: Vector,
    store: Callable[[Block], Any],
    plan: Plan,
    X: Vectors,
    options: Options,
    watchers: Watchers,
    multipliers: Multipliers | None = None,
) -> Result:
    """For the starts `block`. The point is rounded to the precision of `given`."""
    forms, angle, probes = plan.given, options.min_angle, 0
    if watchers.check:
        probes = X.ranks.agreeing(
            lambda: sum(
                U.probe(X.eps(block[0]), options.rtol) + U.probe_on(block.copy) for U in forms
            )
        )
    # The singular values of the stacked I - P_i are at least the root of 1 - cos θ.
    bound = math.sqrt(2) * math.sin(angle / 2) if angle and len(forms) > 1 else 1.0
    linear = all(U.is_linear for U in plan.solved)
    trackers = [Tracker(X, x, linear, options.maxiter) for x in block]
    goals = [Goal(t.x0, t, options.rtol, options.atol, bound=bound) for t in trackers]
    monitor = Monitor(goals, store, watchers.callback, watchers.progress)
    route = Route(plan, X, options.method, options.relaxation, monitor.pulse)
    watch = (
        None
        if options.max_gap is None
        else Feasibility(forms, trackers, options.max_gap, monitor.pulse)
    )
    monitor.feasibility = watch
    unseen = Unseen(forms, X, watchers.check)
    try:
        solve: Solve = partial(multipliers.solve, route) if multipliers else route.solve
        solve = partial(_without_gaps, solve) if options.least_squares else solve
        outcomes, statuses, cause = _solve(solve, len(forms), goals, given, monitor, unseen)
    finally:
        monitor.close()

    pairs = zip(outcomes, block, strict=True)
    x = store([X.copy(start) if found.x is start else found.x for found, start in pairs])
    distances = np.array([found.distances for found in outcomes]).T
    status, has_axis = _worst(statuses), len(block) > 1 or _has_column_axis(x, X)
    concerned = [j for j in range(len(block)) if len(statuses) == 1 or statuses[j] is status]
    message = _message(
        status, cause, [outcomes[j] for j in concerned], [goals[j] for j in concerned]
    )
    if plan.columns and len(set(statuses)) > 1:
        message += _which(concerned, statuses)
    is_flat = getattr(x, "ndim", 0) == 1 + has_axis
    return Result(
        x=x,
        converged=status is Status.CONVERGED,
        status=status,
        error_estimate=float(max(found.error for found in outcomes)),
        gap=float(np.max([math.hypot(*found.distances) for found in outcomes])),
        iterations=max(found.steps for found in outcomes),
        projections=probes
        + unseen.calls
        + route.calls
        + sum(each.calls for each in (watch, multipliers) if each),
        method=route.method,
        history=monitor.history(outcomes),
        distances=distances if has_axis else distances[:, 0],
        message=message,
        multipliers=multipliers.stored(store, given, is_flat, has_axis) if multipliers else None,
    )


def _solve(
    solve: Solve,
    count: int,
    goals: list[Goal],
    given: Vector,
    monitor: Monitor,
    unseen: Unseen,
) -> tuple[list[Outcome], list[Status], str]:
    """For `count` sets: each column's outcome and status, whatever ends the run; and the cause."""
    X, watch = goals[0].tracker.space, monitor.feasibility
    try:
        outcomes = X.ranks.agreeing(lambda: solve(goals))
    except KeyboardInterrupt:
        status, cause = Status.INTERRUPTED, ""
    except NotConvergedError as error:  # from an inner solve
        status = error.result.status
        cause = str(error).removesuffix(f": {status.value}")
    else:
        outcomes = [unseen.added(*pair, given) for pair in zip(outcomes, goals, strict=True)]
        statuses = list(map(_status, outcomes, goals))
        if watch:
            outcomes, statuses = map(
                list, zip(*map(watch.judged, outcomes, statuses, goals), strict=True)
            )
        status = _worst(statuses)
        worst = outcomes[statuses.index(status)]
        miss = worst.miss if status is Status.STALLED else None
        return outcomes, statuses, (miss or worst).cause
    monitor.end()
    unknown = (math.nan,) * count
    return [_so_far(goal)._replace(distances=unknown) for goal in goals], [status], cause


def _without_gaps(solve: Solve, goals: list[Goal]) -> list[Outcome]:
    return [found._replace(gaps=()) for found in solve(goals)]


def _worst(statuses: list[Status]) -> Status:
    return statuses[0] if len(statuses) == 1 else min(statuses, key=_SEVERITY.index)


def _which(columns: list[int], statuses: list[Status]) -> str:
    named = ", ".join(map(str, columns[:NAMED])) + ", ..." * (len(columns) > NAMED)
    return (
        f". This is column{'s' * (len(columns) > 1)} {named}; "
        f"{statuses.count(Status.CONVERGED)} of the {len(statuses)} converged"
    )


def _status(found: Outcome, goal: Goal) -> Status:
    if found.gaps and not (goal.halted is Status.STOPPED and found.error > goal.tolerance):
        return Status.INCONSISTENT
    return Status.CONVERGED if found.error <= goal.tolerance else goal.halted or Status.STALLED


def _so_far(goal: Goal) -> Outcome:
    """A splitting needs one more projection for its point, which may fail again."""
    try:
        return goal.outcome(goal.tracker.point(), goal.tracker.error)
    except (KeyboardInterrupt, NotConvergedError):
        return goal.outcome(goal.x0, math.inf)


def _message(status: Status, cause: str, outcomes: list[Outcome], goals: list[Goal]) -> str:
    if status is Status.INCONSISTENT:
        distances = max((found.distances for found in outcomes), key=lambda d: math.hypot(*d))
        far = int(np.argmax(distances))
        return (
            f"inconsistent: {status.value}. The gap (the least-squares residual) is "
            f"{math.hypot(*distances):.6g}, and subspaces[{far}] is farthest, "
            f"at {distances[far]:.6g}"
        )
    pairs = zip(outcomes, goals, strict=True)
    worst, goal = max(pairs, key=lambda c: (c[0].error > c[1].tolerance, c[0].error))
    figures = (
        f"after step {worst.steps} the error estimate is {worst.error:.1e}, "
        f"for a tolerance of {goal.tolerance:.1e}"
    )
    if status is Status.FEASIBLE:
        gap = max(math.hypot(*found.distances) for found in outcomes)
        cause = f" ({cause})" if cause else ""
        return f"feasible: the gap is {gap:.3g}, within max_gap{cause}; {figures}"
    if status is Status.CONVERGED:
        return f"converged: {figures}"
    return f"not converged: {figures}{f' ({cause})' if cause else ''}: {status.value}"


def _has_column_axis(x: Any, space: Any) -> bool:
    if isinstance(space, Arrays):
        return (x.shape if space.is_whole else x.global_shape) not in (space.dims, (space.size,))
    return isinstance(x, list) and not isinstance(space, Blocks)
