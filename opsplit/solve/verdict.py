"""The check that every method ends with."""

from __future__ import annotations

import math

from ..krylov import Goal, Task
from ..policy import data_slack, is_gap
from ..spaces import Vector
from ..subspaces.family import Family
from .distances import Distances


def judge(
    distances: Distances,
    x: Vector,
    goal: Goal,
    sigma: float = 1.0,
    *,
    drift: float = 0.0,
    gradient: float = 0.0,
) -> Task[bool]:
    """Measure the true distances of `x`, and improve it if they ask for that.

    Every method keeps ``x - x0`` orthogonal to the intersection, so `x` has the same limit as the
    start. `sigma`, `drift` and `gradient` are what the method knows of `x`; see `State` and
    `LeastSquares.solve`. Returns whether the sets are shown not to meet.
    """
    sigma, gap = yield from distances.solve(x, goal, sigma, gradient)
    goal.error, goal.stuck = goal.error + drift, gap > 0
    if sigma < 1e-2:
        goal.cause = f"the sets meet at an angle near {sigma:.0e}"
    if (noise := distances.noise(goal.eps)) > 1e5 * goal.eps:
        goal.cause = f"a projector is accurate to only {noise:.0e}"
    if gap and distances.family.is_linear:
        is_noise = gap <= 1e3 * distances.rounding(goal)
        goal.error = max(goal.error, goal.guarded(gap, sigma) if is_noise else math.inf)
        goal.cause = "an angle is too small to resolve, or a projector is not orthogonal"
        return False
    return is_apart(gap, goal, distances.family)


def is_apart(gap: float, goal: Goal, family: Family) -> bool:
    """Whether a gap that cannot be closed is more than the tolerance or rounding forgives."""
    tolerated = min(goal.acceptable, math.sqrt(goal.eps) * goal.scale)
    forgiven = max(tolerated, data_slack(family.data_eps) * max(goal.scale, family.magnitude))
    return is_gap(gap, forgiven, goal.scale, goal.eps)
