"""Errors that no residual shows, which are added to the estimate once a solve has ended."""

import math
from collections.abc import Sequence

import scipy.sparse as sp

from ..krylov import GUARD, Goal, Outcome
from ..spaces import NEAR_FLOOR, Vector, Vectors, WeightedArrays
from ..subspaces.forms import Form


class Unseen:
    """With `check`, users' projectors are tested at the size of the answer."""

    def __init__(self, forms: Sequence[Form], X: Vectors, check: bool) -> None:
        self._forms, self._space, self._check = Form(X, forms), X, check
        self.calls = 0

    def added(self, found: Outcome, goal: Goal, given: Vector) -> Outcome:
        """The point will be rounded to the precision of `given`."""
        X = self._space
        if X.eps(found.x) < X.eps(given):
            rounded = X.cast(X.cast(found.x, given), found.x)
            found = _plus(found, X.norm(X.update((1.0, rounded), (-1.0, found.x))), "")
        if isinstance(X, WeightedArrays) and X.mass is not None:
            # Inner products with a smooth function cancel as much as its norm does. Their
            # roundings add up at random, each with a variance of a twelfth of eps².
            in_products = X.eps(found.x) * goal.tracker.rounding_gain**2 / math.sqrt(12 * X.size)
            error = max(X.solve_error.largest, in_products) * goal.scale
            in_step = X.eps(found.x) * goal.tracker.rounding_gain**2 * goal.scale
            if in_step > goal.tolerance and sp.issparse(X.mass):  # they may not be at random
                error = max(error, *map(X.product_error, (found.x, goal.x0)))
            found = _plus(found, error, "the mass matrix is ill-conditioned")
        if self._check:
            error, calls = X.ranks.agreeing(
                lambda: self._forms.absolute_error(goal.eps, goal.scale)
            )
            self.calls += calls
            if error:
                cause = f"a projector is inexact, by {error:.0e} on data of this size; "
                cause += "give its inner solve a relative tolerance"
                if math.hypot(*found.distances) <= NEAR_FLOOR * error:
                    found = found._replace(gaps=())
                found = _plus(found, error / (GUARD if len(self._forms.parts) > 1 else 1.0), cause)
        return found


def _plus(found: Outcome, error: float, cause: str) -> Outcome:
    cause = cause if cause and error > found.error else found.cause
    return found._replace(error=found.error + error, cause=cause)
