"""`project`: its arguments and its result."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..krylov import run
from ..result import NotConvergedError, Result, Status, error_for
from ..spaces import ArraySpace, Blocks, Vector
from ..subspaces import ledger
from ..subspaces.base import as_sets
from ..subspaces.check import probe
from .monitor import Column, Monitor, Progress
from .options import Options
from .route import Route

#: The worst status of any column is the result's.
_SEVERITY = (Status.INCONSISTENT, Status.STOPPED, Status.MAXITER, Status.STALLED, Status.CONVERGED)


def project(
    x0: Any,
    subspaces: Any,
    *,
    method: str = "auto",
    accelerate: bool = True,
    relaxation: float | None = None,
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callable[[Progress], Any] | None = None,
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
    sets, space = as_sets(subspaces)
    block, store = space._load(x0, "x0")
    eps = space._eps(block[0])
    options = space._agreeing(
        lambda: Options.checked(
            eps, method, accelerate, relaxation, rtol, atol, maxiter, callback, min_angle
        )
    )
    space._confirm({**vars(options), "callback": callback is not None, "check": check})

    given = block[0]
    if isinstance(space, ArraySpace) and space.mass is not None:
        block = list(map(space._widen, block))  # such a norm can magnify rounding without limit
        eps = space._eps(block[0])

    probes = space._agreeing(lambda: sum(probe(U, eps) for U in sets)) if check else 0
    route = Route(sets, space, options.method, options.relaxation, merge=options.bound is None)
    linear = route.given.is_linear
    columns = [
        Column(
            space, x, linear=linear, rtol=options.rtol, atol=options.atol, maxiter=options.maxiter
        )
        for x in block
    ]
    for column in columns:
        column.bound = (options.bound or 1.0) if len(sets) > 1 else 1.0
    monitor = Monitor(space, columns, store, callback, progress)
    try:
        with ledger.keeping() as notes:
            status, cause = _solve(route, columns, given)
        if notes.miss and status is Status.STALLED:
            cause = notes.miss.cause
    finally:
        monitor.close()

    distances = np.array([column.distances for column in columns]).T
    error = float(max(column.error for column in columns))
    gap = float(np.max([math.hypot(*column.distances) for column in columns]))
    x = store([space._copy(c.x) if c.x is c.x0 else c.x for c in columns])
    single = len(columns) == 1 and not _has_column_axis(x, space)
    result = Result(
        x=x,
        converged=status is Status.CONVERGED,
        status=status,
        error_estimate=error,
        gap=gap,
        iterations=max(column.steps for column in columns),
        projections=probes + route.calls,
        method=route.method,
        history=monitor.history(),
        distances=distances[:, 0] if single else distances,
        message=_message(status, cause, columns),
    )
    if throw and not result.converged:
        raise error_for(result)
    return result


def _solve(route: Route, columns: list[Column], given: Vector) -> tuple[Status, str]:
    """Run all columns, and leave a point in each whatever ends the run."""
    try:
        verdicts = route.given.space._agreeing(lambda: run(map(route.solve, columns)))
    except KeyboardInterrupt:
        status, cause = Status.INTERRUPTED, ""
    except NotConvergedError as error:  # the inner solve of a projector
        status, cause = (
            error.result.status,
            str(error).removesuffix(f": {error.result.status.value}"),
        )
    else:
        X = route.given.space
        for column in columns:
            if column.eps < X._eps(given):  # the result is rounded to the precision given
                rounded = X._cast(X._cast(column.x, given), column.x)
                column.error += X._norm(X._update((1.0, rounded), (-1.0, column.x)))
        statuses = list(map(_status, columns, verdicts))
        status = min(statuses, key=_SEVERITY.index)
        return status, columns[statuses.index(status)].cause
    for column in columns:
        column.x, column.distances = _rescue(column), [math.nan] * len(route.given)
    return status, cause


def _status(column: Column, apart: bool) -> Status:
    if apart:
        return Status.INCONSISTENT
    return Status.CONVERGED if column.error <= column.tolerance else column.halted or Status.STALLED


def _rescue(column: Column) -> Vector:
    """The point so far. A splitting needs one more projection for it, which may fail again."""
    try:
        return column.point()
    except (KeyboardInterrupt, NotConvergedError):
        column.error = math.inf
        return column.x0


def _message(status: Status, cause: str, columns: list[Column]) -> str:
    if status is Status.INCONSISTENT:
        distances = max((c.distances for c in columns), key=lambda d: math.hypot(*d))
        far = int(np.argmax(distances))
        return (
            f"inconsistent: {status.value}. The gap (the least-squares residual) is "
            f"{math.hypot(*distances):.6g}, and subspaces[{far}] is farthest, "
            f"at {distances[far]:.6g}"
        )
    worst = max(columns, key=lambda column: column.error - column.tolerance)
    figures = (
        f"after step {worst.steps} the error estimate is {worst.error:.1e}, "
        f"for a tolerance of {worst.tolerance:.1e}"
    )
    if status is Status.CONVERGED:
        return f"converged: {figures}"
    return f"not converged: {figures}{f' ({cause})' if cause else ''}: {status.value}"


def _has_column_axis(x: Any, space: Any) -> bool:
    if isinstance(space, ArraySpace):
        return (x.shape if space._local else x.global_shape) not in (space.dims, (space.size,))
    return isinstance(x, list) and not isinstance(space, Blocks)
