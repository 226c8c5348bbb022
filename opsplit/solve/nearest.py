"""`project`: its arguments and its result."""

import math
from typing import Any

import numpy as np

from ..krylov import Goal, Outcome, Tracker
from ..result import NotConvergedError, Result, Status, error_for
from ..spaces import Arrays, Blocks, Vector, Vectors
from ..splitting.schemes import TABLES
from ..subspaces.base import Sets, as_forms
from .monitor import Callback, Monitor
from .options import Method, Options
from .plan import as_given, simplified
from .route import Route

#: The worst status of any column is the result's.
_SEVERITY = (Status.INCONSISTENT, Status.STOPPED, Status.MAXITER, Status.STALLED, Status.CONVERGED)


def project(
    x0: Vector,
    subspaces: Sets,
    *,
    method: Method = "auto",
    accelerate: bool = True,
    relaxation: float | None = None,
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    throw: bool = True,
    min_angle: float | None = None,
    check: bool = True,
) -> Result:
    """The point nearest to `x0` in an intersection of linear or affine subspaces.

    Parameters
    ----------
    x0
        One vector of the space, or `k` of them as ``(*dims, k)``. It is never modified.
    subspaces
        One or more, all of one space.
    method
        ``"ryu"`` or ``"malitsky-tam"``: that splitting, on the projectors as given. ``"cg"``:
        conjugate gradients on the sum of the ``I - P_i``. ``"auto"``: the fastest route known.
    accelerate
        Whether a splitting gets its limit by iterative least squares, or by the paper's
        iteration. False with ``"auto"`` means Ryu's iteration; ``"cg"`` has no plain form.
    relaxation
        The λ of the paper's iteration, in (0, 1). By default 1/2, the best for small angles.
    rtol, atol
        The aim is ``‖x - exact‖ <= atol + rtol * max(‖x0‖, ‖x‖)`` for each column. By default
        `rtol` is 1e-8, or 1e-4 in single precision.
    maxiter
        The most steps for a column; by default 100,000.
    callback
        Called with a `Progress` after each step. It stops the solve by returning True or raising
        `StopIteration`.
    progress
        Whether to draw a progress bar on standard error.
    throw
        Whether a result that did not converge is raised or returned.
    min_angle
        A lower bound on the angle between the sets, in radians: Friedrichs's for two sets, and in
        general the θ for which ``1 - cos θ`` is the least nonzero eigenvalue of ``Σ (I - P_i)``.
        That can be far below the angle of any pair. The error estimate is then a bound, up to
        rounding. Sets are not merged.
    check
        Whether to probe each user's projector first, with three calls, once in its life.

    Raises
    ------
    NotConvergedError
        If the error estimate stays above the tolerance. Its `result` has the best point.
    InconsistentError
        If the sets do not meet. Its `result` has the least-squares point and the distances.
    """
    forms, X = as_forms(subspaces)
    block, store = X.load(x0, "x0")
    given, asked = block[0], Options(method, accelerate, relaxation, rtol, atol, maxiter, min_angle)
    options = X.ranks.agreeing(lambda: asked.checked(X.eps(given), callback))
    X.ranks.confirm({**options._asdict(), "callback": callback is not None, "check": check})
    if isinstance(X, Arrays) and X.mass is not None:
        block = list(map(X.widen, block))  # such a norm can magnify rounding without limit
    probes = X.ranks.agreeing(lambda: sum(U.probe(X.eps(block[0])) for U in forms)) if check else 0

    merges = options.method == "auto" and min_angle is None
    plan = simplified(forms, X) if merges else as_given(forms, 2 if options.method in TABLES else 1)
    route = Route(plan, X, options.method, options.relaxation)
    # The singular values of the stacked I - P_i are at least the root of 1 - cos θ.
    bound = math.sqrt(2) * math.sin(min_angle / 2) if min_angle and len(forms) > 1 else 1.0
    linear = all(U.is_linear for U in forms)
    trackers = [Tracker(X, x, linear, options.maxiter) for x in block]
    goals = [Goal(t.x0, t, options.rtol, options.atol, bound=bound) for t in trackers]
    monitor = Monitor(goals, store, callback, progress)
    try:
        outcomes, status, cause = _solve(route, goals, given)
    finally:
        monitor.close()

    pairs = zip(outcomes, block, strict=True)
    x = store([X.copy(start) if found.x is start else found.x for found, start in pairs])
    distances = np.array([found.distances for found in outcomes]).T
    result = Result(
        x=x,
        converged=status is Status.CONVERGED,
        status=status,
        error_estimate=float(max(found.error for found in outcomes)),
        gap=float(np.max([math.hypot(*found.distances) for found in outcomes])),
        iterations=max(found.steps for found in outcomes),
        projections=probes + route.calls,
        method=route.method,
        history=monitor.history(outcomes),
        distances=distances if len(block) > 1 or _has_column_axis(x, X) else distances[:, 0],
        message=_message(status, cause, outcomes, goals),
    )
    if throw and not result.converged:
        raise error_for(result)
    return result


def _solve(route: Route, goals: list[Goal], given: Vector) -> tuple[list[Outcome], Status, str]:
    """An outcome for each column, whatever ends the run; the worst status; and its cause."""
    X = route.space
    try:
        outcomes = X.ranks.agreeing(lambda: route.solve(goals))
    except KeyboardInterrupt:
        status, cause = Status.INTERRUPTED, ""
    except NotConvergedError as error:  # a user's projector has a solve of its own
        status = error.result.status
        cause = str(error).removesuffix(f": {status.value}")
    else:
        outcomes = [_rounded(found, X, given) for found in outcomes]
        statuses = list(map(_status, outcomes, goals))
        status = min(statuses, key=_SEVERITY.index)
        worst = outcomes[statuses.index(status)]
        miss = worst.miss if status is Status.STALLED else None
        return outcomes, status, (miss or worst).cause
    unknown = (math.nan,) * len(route.plan.given)
    return [_so_far(goal)._replace(distances=unknown) for goal in goals], status, cause


def _rounded(found: Outcome, X: Vectors, given: Vector) -> Outcome:
    """With the error of rounding the point to the precision given."""
    if X.eps(found.x) >= X.eps(given):
        return found
    rounded = X.cast(X.cast(found.x, given), found.x)
    return found._replace(error=found.error + X.norm(X.update((1.0, rounded), (-1.0, found.x))))


def _status(found: Outcome, goal: Goal) -> Status:
    if found.gaps:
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
    worst, goal = max(zip(outcomes, goals, strict=True), key=lambda c: c[0].error - c[1].tolerance)
    figures = (
        f"after step {worst.steps} the error estimate is {worst.error:.1e}, "
        f"for a tolerance of {goal.tolerance:.1e}"
    )
    if status is Status.CONVERGED:
        return f"converged: {figures}"
    return f"not converged: {figures}{f' ({cause})' if cause else ''}: {status.value}"


def _has_column_axis(x: Any, space: Any) -> bool:
    if isinstance(space, Arrays):
        return (x.shape if space.is_whole else x.global_shape) not in (space.dims, (space.size,))
    return isinstance(x, list) and not isinstance(space, Blocks)
