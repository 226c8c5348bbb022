"""Least squares to a bound on the error, checked on the true residual."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from ..policy import rank_cutoff
from ..spaces import Block, Space, Vector
from .goal import Goal
from .lsqr import lsqr
from .state import State, least_error
from .tasks import Task


class LeastSquares(ABC):
    """The minimiser of ``‖b - A x‖`` nearest a start, for an `A` made of projectors."""

    domain: Space
    codomain: Space
    #: By how much the residual must undercut the goal, for a later check in another norm.
    margin = 1.0

    @abstractmethod
    def forward(self, block: Block) -> Block: ...

    @abstractmethod
    def adjoint(self, block: Block) -> Block: ...

    @abstractmethod
    def residual(self, x: Vector) -> Task[Vector]:
        """``b - A x``."""

    @abstractmethod
    def noise(self, eps: float) -> float:
        """The relative error of a product."""

    @abstractmethod
    def rounding(self, goal: Goal) -> float:
        """The error of a residual."""

    def measure(self, x: Vector, goal: Goal) -> Task[float]:
        """``‖b - A x‖``."""
        return self.codomain._norm((yield from self.residual(x)))

    def solve(
        self, x: Vector, goal: Goal, sigma: float = 1.0, gradient: float = 0.0
    ) -> Task[tuple[float, float]]:
        """Run LSQR from `x`, which it overwrites, and again while the true residual asks for it.

        `sigma` is the smallest singular value seen before, and `gradient` bounds ``‖Aᴴ(b - A x)‖``
        from below, or is infinite if another solver vouches for `x`.

        Returns the smallest singular value seen since; and the residual if it is well above
        rounding and no step can reduce it, or else zero. The goal's error is then the distance to
        the least-squares point.
        """
        previous, state = math.inf, None
        while True:
            goal.rescale(x)
            size, rounding = (yield from self.measure(x, goal)), self.rounding(goal)
            known = min(goal.bound, sigma)
            if state and state.exhausted and state.residual > 30 * rounding:
                goal.error = (rounding + state.gradient / known) / known
                return sigma, size
            # A finished run has met the guard on its own residual, which is free of rounding.
            at_floor = size <= rounding
            trusted = at_floor or (state and not goal.halted)
            goal.error = max(
                size / known if trusted else goal.guarded(size, sigma), rounding / known
            )
            if not state:
                goal.error = max(goal.error, least_error(size, gradient, rounding))
            if goal.error <= goal.tolerance or goal.halted or at_floor or size >= previous / 2:
                return sigma, 0.0
            previous, state = size, (yield from self._run(x, goal, sigma))
            x, sigma = state.x, min(sigma, state.sigma)

    def _run(self, x: Vector, goal: Goal, sigma: float) -> Task[State]:
        rounding = self.rounding(goal)

        def stop(state: State) -> bool:
            error = self.margin * goal.guarded(state.residual, min(sigma, state.sigma))
            goal.advance(state.x, error)
            if goal.halted or state.residual <= rounding / 2:
                return True
            return (
                max(error, least_error(state.residual, state.gradient, rounding)) <= goal.tolerance
            )

        r = yield from self.residual(x)
        cutoff = rank_cutoff(goal.eps, self.noise(goal.eps))
        X, Y = self.domain, self.codomain
        return (yield from lsqr(X, Y, self.forward, self.adjoint, x, r, stop, cutoff=cutoff))
