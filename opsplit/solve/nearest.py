"""`project`: its arguments, and the choice between one solve for each column and one for all."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..forks import solving
from ..result import Result, Status, error_for
from ..spaces import Array, Arrays, Block, Vector, Vectors, is_single
from ..splitting.schemes import TABLES
from ..subspaces.base import Sets, as_forms, check_columns
from ..subspaces.forms import Form, Memo
from .call import Watchers, result_of
from .feasibility import as_operators
from .monitor import Callback, waiting_at
from .multipliers import Multipliers
from .one_iteration import OneIteration
from .options import Method, Options
from .planning.columns import Columns
from .planning.plan import Plan, as_given, simplified

#: A callback may count on seeing steps, which a solve in a chart would replace by one QR factor. Up
#: to this dimension, those steps take no longer.
WATCHED_SIZE = 500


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
    max_gap: float | None = None,
    multipliers: bool = False,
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
        Called with a `Progress` after each step, and twice a second during a long inner solve. It
        stops the solve by returning True or raising `StopIteration`.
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
    max_gap
        Also stop once the gap, the norm of the distances to the sets, is at most this. The status
        is then ``Status.FEASIBLE``, which is not raised. It is for sets at a zero angle, and for
        noisy data.
    multipliers
        Whether to fill in `Result.multipliers`.

    Raises
    ------
    NotConvergedError
        If the error estimate stays above the tolerance. Its `result` has the best point.
    InconsistentError
        If the sets do not meet. Its `result` has the least-squares point and the distances.
    """
    forms, X = as_forms(subspaces)
    memo = next((U.memo for U in forms if U.memo), None)
    asked = Options(
        method, accelerate, relaxation, rtol, atol, maxiter, min_angle, max_gap, bool(multipliers)
    )
    result = nearest(x0, forms, X, asked, Watchers(callback, progress, check), memo)
    if throw and result.status not in (Status.CONVERGED, Status.FEASIBLE):
        raise error_for(result)
    return result


def nearest(
    x0: Vector, forms: list[Form], X: Vectors, asked: Options, watchers: Watchers, memo: Memo | None
) -> Result:
    """`project` on forms, whose merges are kept in any `memo`. It raises only for bad input."""
    is_together = asked.method in ("auto", "cg") and asked.accelerate and asked.max_gap is None
    is_together &= not (asked.multipliers or any(U.columns for U in forms))
    many = X.load_columns(x0, "x0") if is_together else None
    block, store = ([many[0]], many[1]) if many else X.load(x0, "x0")
    check_columns(forms, len(block), "x0")
    callback, _, check = watchers
    options = X.ranks.agreeing(lambda: asked.checked(X.eps(block[0]), callback))
    X.ranks.confirm({**options._asdict(), "callback": callback is not None, "check": check})
    memo = memo or (Memo() if options.multipliers else None)
    with solving():
        plan = _plan(forms, X, options, watchers, memo)
        result = _together(*many, plan, X, options, watchers) if many else None
        if result is None:
            block, store = X.load(x0, "x0") if many else (block, store)
            result = _apart(block, store, plan, X, options, watchers, memo)
        is_stalled = options.max_gap is not None and result.status is Status.STALLED
        if is_stalled and (plain := as_operators(forms)):
            plan = _plan(plain, X, options, watchers, memo := Memo())
            again = _apart(block, store, plan, X, options, watchers, memo)
            result = again if again.status is Status.FEASIBLE else result
    return result


def _plan(
    forms: list[Form], X: Vectors, options: Options, watchers: Watchers, memo: Memo | None
) -> Plan:
    if options.method != "auto" or options.min_angle is not None:
        return as_given(forms, 2 if options.method in TABLES else 1)
    charts = watchers.callback is None or (X.size or 0) > WATCHED_SIZE
    return simplified(forms, X, charts, options.max_gap is not None, memo)


def _apart(
    block: Block,
    store: Any,
    plan: Plan,
    X: Vectors,
    options: Options,
    watchers: Watchers,
    memo: Memo | None,
) -> Result:
    """One iteration for each column."""
    multipliers = None
    if options.multipliers:
        multipliers = Multipliers(
            plan if plan.is_simplified else simplified(plan.given, X, memo=memo), X
        )
    is_widened = is_single(X.eps(block[0])) and (multipliers or _needs_double(plan, X))
    starts = list(map(X.widen, block)) if is_widened else block
    return result_of(starts, block[0], store, plan, X, options, watchers, multipliers)


def _needs_double(plan: Plan, X: Vectors) -> bool:
    """A mass matrix can magnify rounding without limit, and residuals do so by their condition."""
    if isinstance(X, Arrays) and X.mass is not None:
        return True
    return (
        len(plan.solved) > 1 and plan.is_simplified and bool(OneIteration.of(plan.solved, X, None))
    )


def _together(
    Z: Array, store: Any, plan: Plan, X: Any, options: Options, watchers: Watchers
) -> Result | None:
    """All columns in one solve. None if that cannot settle them, so that each needs a verdict."""
    Z, rounding, calls = X.widen(Z), X.eps(Z), 0
    anchor = None
    if not all(U.is_linear for U in plan.given):  # the projection of zero gets half the tolerance
        options = options._replace(rtol=options.rtol / 2, atol=options.atol / 2)
        zero = np.zeros(X.size, Z.dtype)
        waiting = watchers._replace(
            callback=watchers.callback and waiting_at(lambda: store(Z.copy()), watchers.callback)
        )
        anchor = result_of([zero], zero, lambda block: block[0], plan, X, options, waiting)
        if anchor.status in (Status.STOPPED, Status.INTERRUPTED):
            unknown = np.full((len(plan.given), Z.shape[1]), np.nan)
            return replace(
                anchor, x=store(Z.copy()), error_estimate=np.inf, gap=np.nan, distances=unknown
            )
        if not anchor.converged:
            return None
        calls = anchor.projections
    elif watchers.check:
        calls = sum(U.probe(X.eps(Z), options.rtol) for U in plan.given)
    columns = Columns(Z, X, plan, X.norm(anchor.x) if anchor else 0.0)
    if watchers.check:  # the error of an inexact projector must be judged for each column
        given, least = (
            Form(X, plan.given),
            columns.sizes.min(where=columns.sizes > 0, initial=np.inf),
        )
        error, more = given.absolute_error(X.eps(Z), float(least))
        if error or (len(plan.solved) == 1 and given.has_defect(X.eps(Z))):
            return None

        def extremes() -> Block:
            return [Z[:, size.argmax()].copy() for size in (columns.sizes, np.abs(Z).max(axis=0))]

        calls += more + sum(U.probe_on(extremes) for U in plan.given)
    if options.rtol <= rounding or (together := columns.plan(plan)) is None:
        return None

    def whole(block: Block) -> Array:
        P = columns.projections(block[0])
        return store(np.add(P, anchor.x[:, None], out=P) if anchor else P)

    options = options._replace(
        rtol=0.0, atol=options.atol + (options.rtol - rounding) * columns.size
    )
    start = columns.start
    result = result_of(
        [start], start, whole, together, columns.space, options, watchers._replace(check=False)
    )
    if result.status in (Status.STALLED, Status.INCONSISTENT):
        return None
    shares = columns.sizes / (columns.sizes.max() or 1.0)
    distances = result.distances.reshape(-1, 1) + (anchor.distances[:, None] if anchor else 0.0)
    largest = float(columns.sizes.max())
    return replace(
        result,
        error_estimate=result.error_estimate
        + rounding * largest
        + (anchor.error_estimate if anchor else 0.0),
        gap=float(np.linalg.norm(distances)),
        distances=distances * shares,
        projections=calls + columns.count * result.projections,
    )
