"""The three ways to a point. Each hands it to `judge`, and returns whether the sets are apart."""

from __future__ import annotations

import math

from ..krylov import Goal, Task
from ..splitting.fixed_points import FixedPointEquation
from .distances import Distances, SumOfComplements
from .verdict import judge


def conjugate(S: SumOfComplements, distances: Distances, goal: Goal) -> Task[bool]:
    """Conjugate gradients on the sum of the ``I - P_i``."""
    state = yield from S.solve(goal)
    sigma = min(state.sigma, 1.0)
    floor = distances.rounding(goal) / sigma
    allowed = goal.tolerance / 2 if goal.tolerance > floor else 10 * floor
    if state.drift > allowed and not goal.halted:  # no later step could undo it: start again
        return (yield from judge(distances, distances.domain._copy(goal.x0), goal, sigma))
    gradient = 0.0 if state.exhausted else state.gradient
    return (yield from judge(distances, state.x, goal, sigma, drift=state.drift, gradient=gradient))


def accelerated(equation: FixedPointEquation, distances: Distances, goal: Goal) -> Task[bool]:
    """The first shadow of ``P_FixT z0``, found by least squares."""
    P_1 = equation.family.affine[0]
    goal.x, goal.view = equation.affine.lift(goal.x0), lambda z: P_1([z[0]])[0]
    sigma, gap = yield from equation.solve(goal.x, goal)
    goal.x, goal.view = (yield P_1, goal.x[0]), None
    return (yield from judge(distances, goal.x, goal, sigma, gradient=0.0 if gap else math.inf))


def iterated(
    equation: FixedPointEquation, relaxation: float, distances: Distances, goal: Goal
) -> Task[bool]:
    """The paper's iteration, ``z ← z + λ (T z - z)``.

    Successive steps differ by ``λ (I - T)`` times the earlier one, which shows the small
    singular values. Steps that stop shrinking mean a small angle or no common point, and
    least squares, run once on the side, says which.
    """
    engine, Z = equation.affine, equation.domain
    z, v, size = engine.lift(goal.x0), None, math.inf
    sigma, earlier, suspect = 1.0, math.inf, not equation.family.is_linear
    while True:
        x = yield from engine.shadow(z)
        last, last_size, v = v, size, engine.multiply(engine.scheme.D, x)
        size = Z._norm(v)
        if last is not None:
            change = Z._norm(Z._update((1.0, last), (-1.0, v))) / (relaxation * last_size)
            sigma = min(sigma, max(change, goal.eps))
        goal.advance(x[0], equation.margin * goal.guarded(size, sigma))
        rounding = equation.family.rounding(goal) if size >= last_size else 0.0
        if size <= 100 * rounding or not size:  # the steps are rounding
            return (yield from judge(distances, x[0], goal))
        if goal.halted or (goal.error <= goal.tolerance and last is not None):
            return (yield from judge(distances, x[0], goal, sigma, gradient=math.inf))
        if suspect and goal.steps & (goal.steps - 1) == 0:
            if goal.steps >= 8 and size > 0.8 * earlier:
                suspect, side = False, goal.fork()
                apart = yield from judge(distances, engine.space._copy(x[0]), side)
                if side.stuck:
                    goal.x, goal.error, goal.distances = side.x, side.error, side.distances
                    return apart
            earlier = size
        z = Z._update((1.0, z), (relaxation, v))
