"""``Fix T``, projected on by iterative least squares."""

import math
from collections.abc import Sequence

from ..krylov import GUARD, Goal, LeastSquares, Outcome, Task, data_slack, run
from ..result import Status, failure
from ..spaces import Block, Blocks, Stack, Vector, Vectors
from ..subspaces.forms import Family, Form, Solved
from .engine import Engine
from .scheme import Tables


class FixedPointEquation(LeastSquares):
    """``(T - I) w = z - T z``, whose solution of least norm gives ``P_FixT z = z + w``.

    For affine sets the left side has the linear part of `T`, and the right side `T` itself.
    """

    def __init__(self, tables: Tables, family: Family) -> None:
        self.family, scheme = family, tables(len(family))
        self.linear = Engine(scheme, family.space, family.linear)
        self.affine = Engine(scheme, family.space, family.affine)
        self.domain = self.codomain = Blocks([family.space] * (len(family) - 1))
        self.margin, self.noise, self.floor = math.sqrt(len(family)), family.noise, family.floor

    def forward(self, block: Block) -> Block:
        return run(map(self.linear.displacement, block))

    def adjoint(self, block: Block) -> Block:
        return run(map(self.linear.displacement_adjoint, block))

    def residual(self, z: Vector) -> Task[Vector]:
        return self.domain.update((-1.0, (yield from self.affine.displacement(z))))


class FixedPoints(Solved):
    """``Fix T``. For affine sets it is ``a + Fix L``, for the linear part `L` of `T`."""

    widen = iterates = True

    def __init__(self, tables: Tables, forms: Sequence[Form], X: Vectors, lifted: Stack) -> None:
        super().__init__(lifted.space, forms)
        self._tables, self._X, self._lifted = tables, X, lifted
        self.is_linear = all(U.is_linear for U in forms)
        if not self.is_linear:
            self._direction = FixedPoints(tables, [U.direction for U in forms], X, lifted)

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        equation = FixedPointEquation(
            self._tables, Family(self.parts, self._X, pulse=goals[0].tracker.pulse)
        )
        return run(self._solve(equation, goal) for goal in goals)

    def _solve(self, equation: FixedPointEquation, goal: Goal) -> Task[Outcome]:
        z = equation.domain.copy(self._lifted.split(goal.x0))
        fit = yield from equation.solve(z, goal.viewed(self._lifted.join, z))
        z, error = self._lifted.join(fit.x), fit.error
        forgiven = max(goal.acceptable, data_slack(self.data_eps) * goal.scale / GUARD)
        if not goal.guarded(fit.gap, fit.sigma) <= forgiven:
            if not self.is_linear:
                cause = f"T has no fixed point, and moves each point by {fit.gap:.3g} or more"
                point = self.space.store(z)
                raise failure(Status.INCONSISTENT, point, cause, error=error, gap=fit.gap)
            error = math.inf
        gaps = tuple(gap for seen in equation.family.accuracies() for gap in seen.gaps)
        return goal.outcome(z, error)._replace(gaps=gaps, miss=equation.family.worst().miss)
