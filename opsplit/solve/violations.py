"""How far a point is from each of some convex sets, and the way to reduce that."""

import math
from typing import NamedTuple

from ..convex.forms import beyond
from ..krylov import Goal
from ..spaces import Vector
from .problem import Problem


class Violation(NamedTuple):
    """The distances from `x` to the sets, and the gradient of half their squares."""

    x: Vector
    distances: list[float]
    gradient: Vector
    #: The norm of the gradient, and its rounding error.
    slope: float
    floor: float

    @property
    def gap(self) -> float:
        return math.hypot(*self.distances)


def violation(problem: Problem, goal: Goal, x: Vector) -> Violation:
    """Measure a point against the sets as given, with each intersection taken apart."""
    X, forms = problem.space, problem.leaves(goal.column)
    gradient, distances, noise = X.combine((0.0, x)), [], goal.eps
    for U in forms:
        normal, distance, own = beyond(U, x, problem.pulse)
        gradient, noise = X.update((1.0, gradient), (1.0, normal)), max(noise, own)
        distances.append(distance)
    problem.count(len(forms))
    return Violation(x, distances, gradient, X.norm(gradient), noise * goal.scale)
