"""The three ways to a point.

Each keeps ``x - x0`` orthogonal to the intersection, so its `x` has the same limit as the start.
Each ends with `Distances.solve`, which measures the true distances and improves `x` if need be.
"""

import math

from ..krylov import Goal, Outcome, Task, Tracker
from ..splitting.fixed_points import FixedPointEquation
from .distances import Distances, SumOfComplements
from .verdict import verdict

#: With a tolerance below the rounding floor, drift may reach so many times that floor.
DRIFT_AT_FLOOR = 10
#: The paper's steps are rounding once they stop shrinking within this factor of a projection's.
STEPS_AT_FLOOR = 100
#: From this step on, they are suspect if doubling their number shrinks them by less than this.
FIRST_SUSPECT, SLOW = 8, 0.8


def conjugate(S: SumOfComplements, distances: Distances, goal: Goal) -> Task[Outcome]:
    """Conjugate gradients on the sum of the ``I - P_i``."""
    family = distances.family
    state = yield from S.solve(goal)
    sigma = min(state.sigma, 1.0)
    floor = family.floor(goal) / sigma
    allowed = goal.tolerance / 2 if goal.tolerance > floor else DRIFT_AT_FLOOR * floor
    if state.drift <= allowed or goal.halted:
        gradient = 0 if state.exhausted else state.gradient
        fit = yield from distances.solve(state.x, goal, sigma, gradient)
        if goal.halted or not fit.error <= goal.tolerance < fit.error + state.drift:
            return verdict(fit, family, goal, state.drift)
    # No later step could undo the drift: start again.
    fit = yield from distances.solve(family.space.copy(goal.x0), goal, sigma)
    return verdict(fit, family, goal)


def accelerated(equation: FixedPointEquation, distances: Distances, goal: Goal) -> Task[Outcome]:
    """The first shadow of ``P_FixT z0``, found by least squares."""
    P_1, z = equation.family.affine[0], equation.affine.lift(goal.x0)
    z, _, sigma, _, gap = yield from equation.solve(z, goal.viewed(lambda z: P_1([z[0]])[0], z))
    x = yield P_1, z[0]
    del z
    fit = yield from distances.solve(x, goal, sigma, 0.0 if gap else math.inf)
    return verdict(fit, equation.family, goal)


def iterated(
    relaxation: float, equation: FixedPointEquation, distances: Distances, goal: Goal
) -> Task[Outcome]:
    """The paper's iteration, ``z ← z + λ (T z - z)``.

    Successive steps differ by ``λ (I - T)`` times the earlier one, which shows the small
    singular values. Steps that stop shrinking mean a small angle or no common point, and
    least squares, run once on the side, says which.
    """
    engine, Z, family, tracker = equation.affine, equation.domain, equation.family, goal.tracker
    z, v, size = engine.lift(goal.x0), None, math.inf
    sigma, earlier, suspect = 1.0, math.inf, not family.is_linear
    while True:
        x = yield from engine.shadow(z)
        last, last_size, v = v, size, engine.multiply(engine.scheme.D, x)
        size = Z.norm(v)
        if last is not None:
            change = Z.norm(Z.update((1.0, last), (-1.0, v))) / (relaxation * last_size)
            sigma = min(sigma, max(change, goal.eps))
        goal.step(x[0], error := equation.margin * goal.guarded(size, sigma))
        if not size or last_size <= size <= STEPS_AT_FLOOR * family.floor(goal):
            return verdict((yield from distances.solve(x[0], goal)), family, goal)
        if goal.halted or (error <= goal.tolerance and last is not None):
            return verdict((yield from distances.solve(x[0], goal, sigma, math.inf)), family, goal)
        if suspect and tracker.steps & (tracker.steps - 1) == 0:
            if tracker.steps >= FIRST_SUSPECT and size > SLOW * earlier:
                suspect, own = False, Tracker(family.space, goal.x0, False, tracker.maxiter)
                side = Goal(goal.x0, own, goal.rtol, goal.atol)
                if (fit := (yield from distances.solve(family.space.copy(x[0]), side))).gap:
                    goal.start_from(fit.x)
                    return verdict(fit, family, goal)
            earlier = size
        z = Z.update((1.0, z), (relaxation, v))
