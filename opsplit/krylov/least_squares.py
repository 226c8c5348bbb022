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


class Fit(NamedTuple):
    x: Vector
    #: Its distance from the least-squares point.
    error: float
    #: The smallest singular value seen.
    sigma: float
    #: The norm of each block of the residual.
    distances: list[float]
    #: The whole residual, if it is well above rounding and no step can reduce it; else zero.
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
        """``b - A x``."""

    def measure(self, x: Vector) -> Task[list[float]]:
        """The norms of the blocks of ``b - A x``, or of the whole."""
        return [self.codomain.norm((yield from self.residual(x)))]

    def solve(self, x: Vector, goal: Goal, sigma: float = 1.0, gradient: float = 0.0) -> Task[Fit]:
        """Run LSQR from `x`, which it overwrites, and again while that halves the true residual.

        `sigma` is the smallest singular value seen before, and `gradient` bounds ``‖Aᴴ(b - A x)‖``
        from below, or is infinite if another solver vouches for `x`.
        """
        previous, state = math.inf, None
        while True:
            goal.start_from(x)
            distances = yield from self.measure(x)
            size, floor = math.hypot(*distances), self.floor(goal)
            known = min(goal.bound, sigma)
            if state and state.exhausted and state.residual > NEAR_FLOOR * floor:
                return Fit(x, (floor + state.gradient / known) / known, sigma, distances, size)
            # A finished run has met the guard on its own residual, which is free of rounding.
            trusted = size <= floor or (state and not goal.halted)
            error = max(size / known if trusted else goal.guarded(size, sigma), floor / known)
            if not state:
                error = max(error, least_error(size, gradient, floor))
            if error <= goal.tolerance or goal.halted or size <= floor or size >= previous / 2:
                return Fit(x, error, sigma, distances)
            previous, state = size, (yield from self._run(x, goal, sigma, floor))
            x, sigma = state.x, min(sigma, state.sigma)

    def _run(self, x: Vector, goal: Goal, sigma: float, floor: float) -> Task[State]:
        def stop(state: State) -> bool:
            error = self.margin * goal.guarded(state.residual, min(sigma, state.sigma))
            goal.step(state.x, error)
            if goal.halted or state.residual <= floor / 2:
                return True
            return max(error, least_error(state.residual, state.gradient, floor)) <= goal.tolerance

        r = yield from self.residual(x)
        return (yield from lsqr(self, x, r, stop, rank_cutoff(goal.eps, self.noise(goal.eps))))
