"""Errors that no distance shows, which are added to the estimate once the routes have ended."""

import math

import scipy.sparse as sp

from ...causes import Cause, Reason
from ...krylov import GUARD, Goal
from ...spaces import NEAR_FLOOR, Vector, WeightedArrays
from ..problem import Verdict


def with_rounding(verdict: Verdict, goal: Goal, given: Vector) -> Verdict:
    """Add that of a mass matrix, and of giving the point in the precision of `given`."""
    X = goal.tracker.space
    if (x := X.cast(verdict.x, goal.x0)) is not verdict.x:
        verdict = verdict._replace(x=x)
    if X.eps(x) < X.eps(given):
        rounded = X.cast(X.cast(x, given), x)
        verdict = _plus(verdict, X.norm(X.update((1.0, rounded), (-1.0, x))), None)
    if isinstance(X, WeightedArrays) and X.mass is not None:
        # Inner products with a smooth function cancel as much as its norm does. Their roundings
        # add up at random, each with a variance of a twelfth of eps².
        in_step = X.eps(x) * goal.tracker.rounding_gain**2 * goal.scale
        error = in_step / math.sqrt(12 * X.size)
        if in_step > goal.tolerance and sp.issparse(X.mass):  # they may not be at random
            error = max(error, *map(X.product_error, (x, goal.x0)))
        verdict = _plus(verdict, error, Reason.MASS_MATRIX())
    return verdict


def with_projector_error(verdict: Verdict, error: float, count: int) -> Verdict:
    """Add the absolute error of a user's projector, which is one of `count` sets."""
    if not error:
        return verdict
    if verdict.gap <= NEAR_FLOOR * error:
        verdict = verdict._replace(is_apart=False)
    return _plus(
        verdict, error / (GUARD if count > 1 else 1.0), Reason.INEXACT_ON_SMALL_DATA(error)
    )


def with_multipliers(verdict: Verdict, drift: float, missed: float, tolerance: float) -> Verdict:
    """Add the drift of their search, or by how much their normals miss ``x0 - x``."""
    if missed <= max(tolerance, verdict.error):
        return _plus(verdict, drift, None)
    return verdict._replace(error=missed, cause=Reason.MULTIPLIERS(missed))


def _plus(verdict: Verdict, error: float, cause: Cause | None) -> Verdict:
    cause = cause if cause and error > verdict.error else verdict.cause
    return verdict._replace(error=verdict.error + error, cause=cause)
