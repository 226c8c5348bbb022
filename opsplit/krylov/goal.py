"""The tolerance and the step budget of one column."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..policy import GUARD, MAXITER
from ..result import Status
from ..spaces import Space, Vector


class Goal:
    """Reach ``‖x - exact‖ <= atol + rtol * max(‖x0‖, ‖x‖)`` within `maxiter` steps.

    The default asks for all that rounding allows, as inner solves do: the conditioning of the
    outer problem, by which they must be tighter, is not known beforehand.
    """

    def __init__(
        self,
        space: Space,
        x0: Vector,
        *,
        linear: bool,
        rtol: float = 0.0,
        atol: float = 0.0,
        maxiter: int = MAXITER,
        leeway: float = 0.0,
    ) -> None:
        self.space, self.x0, self.linear = space, x0, linear
        self.rtol, self.atol, self.maxiter = rtol, atol, maxiter
        self._leeway = leeway
        self.eps = space._eps(x0)
        self.start = self.scale = space._norm(x0)
        self.roughness = space._roughness(x0)
        #: The current iterate, how to get the point from it, and the estimate of that one's error.
        self.x = x0
        self.view: Callable[[Vector], Vector] | None = None
        self.error = math.inf
        self.steps = 0
        #: Why no more steps may be taken.
        self.halted: Status | None = None if maxiter else Status.MAXITER
        #: From the point to each set, when last measured.
        self.distances: list[float] = []
        #: Whether they were shown to be as small as they can be, and more than rounding.
        self.stuck = False
        #: A lower bound on the singular values, if the user knows one. It only ever adds caution.
        self.bound = 1.0
        #: What limited the accuracy, if more is known than that it was rounding.
        self.cause = ""

    @property
    def tolerance(self) -> float:
        return self.atol + self.rtol * self.scale

    @property
    def acceptable(self) -> float:
        """The tolerance, or for an inner solve that aims lower, what is good enough."""
        return max(self.tolerance, self._leeway * self.scale)

    def fork(self) -> Goal:
        """The same goal, with a budget of its own."""
        rtol, atol, maxiter = self.rtol, self.atol, self.maxiter
        return Goal(self.space, self.x0, linear=self.linear, rtol=rtol, atol=atol, maxiter=maxiter)

    def point(self) -> Vector:
        """The best point so far, in the precision of the start. It may be the iterate itself."""
        return self.space._cast(self.view(self.x) if self.view else self.x, self.x0)

    def rescale(self, x: Vector) -> None:
        """Take `x` as the iterate, and update the scale. Linear projections never raise it."""
        self.x = x
        if not self.linear:
            size = self.space._norm(point := self.point())
            self.scale = max(self.start, size)
            if size > self.start:
                self.roughness = self.space._roughness(point)

    def guarded(self, residual: float, sigma: float) -> float:
        """The error that a residual may hide, allowing for angles that have not shown yet."""
        return residual / min(sigma / 2, GUARD, self.bound)

    def advance(self, x: Vector, error: float) -> None:
        """Record a step. The scale changes slowly, so it is refreshed at powers of two."""
        self.x, self.error = x, error
        self.steps += 1
        if self.steps & (self.steps - 1) == 0:
            self.rescale(x)
        if self.steps >= self.maxiter:
            self.halted = Status.MAXITER
