"""The point of least violation of convex sets: the minimiser of ``½ Σ d_i(x)²``, by L-BFGS.

That function is smooth and convex, with the gradient ``Σ (x - P_i x)``. The line search uses slopes
alone, since differences of its values drown in rounding long before the gradient does.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice

from ...krylov import Goal
from ...spaces import NEAR_FLOOR, Vector, Vectors
from ..problem import Problem
from ..violations import Violation, violation

#: So many steps are remembered.
MEMORY, MOST_STEPS = 10, 300
#: A step is long enough once its slope has fallen to this share, and so many lengths are tried.
FLATTER, TRIALS = 0.5, 20


def least(problem: Problem, goal: Goal, x: Vector) -> Vector:
    """Descend from `x` for as long as that pays."""
    gaps = deque([math.inf] * MEMORY, MEMORY)
    for found in islice(descent(problem, goal, x), 0 if goal.halted else MOST_STEPS):
        goal.step(x := found.x, math.nan)
        if goal.halted or found.gap >= (1 - goal.eps**0.75) * gaps[0]:
            break
        gaps.append(found.gap)
    return x


def descent(problem: Problem, goal: Goal, x: Vector) -> Iterator[Violation]:
    """Yield ever better points, until the gradient is rounding."""
    X, pairs = problem.space, deque[tuple[Vector, Vector, float]](maxlen=MEMORY)
    here = violation(problem, goal, x)
    while True:
        yield here
        if here.slope <= NEAR_FLOOR * here.floor:
            return
        p = _direction(X, here, pairs)
        if (found := _search(problem, goal, here, p)) is None:
            return
        step, change = (
            X.combine((1.0, new), (-1.0, old))
            for new, old in ((found.x, here.x), (found.gradient, here.gradient))
        )
        if (curvature := X.dot(step, change)) > 0:
            pairs.append((step, change, curvature))
        here = found


def _direction(X: Vectors, here: Violation, pairs: deque[tuple[Vector, Vector, float]]) -> Vector:
    """Apply the two-loop recursion. The first step is that which would close a lone set's gap."""
    p, shares = X.combine((-1.0, here.gradient)), []
    for step, change, curvature in reversed(pairs):
        shares.append(X.dot(step, p) / curvature)
        p = X.update((1.0, p), (-shares[-1], change))
    if pairs:
        p = X.update((pairs[-1][2] / X.dot(pairs[-1][1], pairs[-1][1]), p))
    else:
        p = X.update((min(here.gap / here.slope, 1.0) ** 2 / len(here.distances), p))
    for step, change, curvature in pairs:
        p = X.update((1.0, p), (shares.pop() - X.dot(change, p) / curvature, step))
    return p


def _search(problem: Problem, goal: Goal, here: Violation, p: Vector) -> Violation | None:
    """Find a length at which the slope is nearly zero, by secants. None if there is no descent."""
    X = problem.space
    if not (first := X.dot(here.gradient, p)) < 0:
        return None
    (low, at_low), (high, at_high), t = (0.0, first), (math.inf, 0.0), 1.0
    for _ in range(TRIALS):
        found = violation(problem, goal, X.combine((1.0, here.x), (t, p)))
        slope = X.dot(found.gradient, p)
        if abs(slope) <= FLATTER * -first and found.gap <= here.gap + NEAR_FLOOR * here.floor:
            return found
        if slope < 0:
            low, at_low = t, slope
        else:
            high, at_high = t, slope
        if high < math.inf:
            t = low + (high - low) * min(max(at_low / (at_low - at_high), 0.1), 0.9)
        else:
            t /= max(1 - slope / first, 0.01)
    return None
