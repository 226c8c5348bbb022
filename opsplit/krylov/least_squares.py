"""Least squares to a bound on the error, checked on the true residual."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ..spaces import NEAR_FLOOR, Vector, rank_cutoff
from .goal import Goal
from .lsqr import LinearMap, lsqr
from .state import State, least_error
from .tasks import Task


class Evidence(NamedTuple):
    """What a run on ``A x = b`` has learnt, by which a measured residual bounds the error."""

    #: The least singular value of `A` that it has seen.
    sigma: float = 1.0
    #: A lower bound on ``‖Aᴴ(b - A x)‖``, or infinity if the run has allowed for that itself.
    gradient: float = 0.0
    #: Whether its own residual, which is free of rounding, has met `Goal.guarded`.
    is_finished: bool = False
    #: Its residual, if no step could reduce that; else zero.
    irreducible: float = 0.0

    def shows_a_gap(self, floor: float) -> bool:
        """Tell whether the point is a least-squares one, with a residual well above rounding."""
        return self.irreducible > NEAR_FLOOR * floor

    def error(self, size: float, floor: float, goal: Goal) -> float:
        """Estimate the error of a point whose residual has this size, with rounding of `floor`."""
        sigma = min(goal.bound, self.sigma)
        if self.shows_a_gap(floor):
            return (floor + self.gradient / sigma) / sigma
        is_trusted = size <= floor or self.is_finished
        error = max(size / sigma if is_trusted else goal.guarded(size, self.sigma), floor / sigma)
        return error if self.is_finished else max(error, least_error(size, self.gradient, floor))


class Fit(NamedTuple):
    """A least-squares point, with an estimate of its error."""

    x: Vector
    error: float
    #: The least singular value seen.
    sigma: float
    #: The residual, if it is well above rounding and no step can reduce it; else zero.
    gap: float = 0.0


class LeastSquares(LinearMap):
    """The minimiser of ``‖b - A x‖`` nearest a start, for an `A` made of projectors."""

    #: For a precision, the relative error of a product; for a goal, the error of a residual.
    noise: Callable[[float], float]
    floor: Callable[[Goal], float]
    #: By how much the residual must undercut the goal, for a later check in another norm.
    margin = 1.0

    @abstractmethod
    def residual(self, x: Vector) -> Task[Vector]:
        """Compute ``b - A x``."""

    def solve(self, x: Vector, goal: Goal) -> Task[Fit]:
        """Run LSQR from `x`, which is overwritten, and again while that halves the residual."""
        previous, seen = math.inf, Evidence()
        while True:
            goal.start_from(x)
            size, floor = self.codomain.norm((yield from self.residual(x))), self.floor(goal)
            error, gap = seen.error(size, floor, goal), size * seen.shows_a_gap(floor)
            if gap or error <= goal.tolerance or goal.halted or not floor < size < previous / 2:
                return Fit(x, error, seen.sigma, gap)
            previous, (x, seen) = size, (yield from self.improve(x, goal, seen.sigma))

    def improve(self, x: Vector, goal: Goal, sigma: float) -> Task[tuple[Vector, Evidence]]:
        """Run LSQR once from `x`, which is overwritten. `sigma` is the least seen before."""

        def stop(state: State) -> bool:
            error = self.margin * goal.guarded(state.residual, min(sigma, state.sigma))
            goal.step(state.x, error)
            if goal.halted or state.residual <= floor / 2:
                return True
            return max(error, least_error(state.residual, state.gradient, floor)) <= goal.tolerance

        r = yield from self.residual(x)
        floor = self.floor(goal)
        state = yield from lsqr(self, x, r, stop, rank_cutoff(goal.eps, self.noise(goal.eps)))
        gradient, left = (state.gradient, state.residual) if state.exhausted else (math.inf, 0.0)
        return state.x, Evidence(min(sigma, state.sigma), gradient, not goal.halted, left)
