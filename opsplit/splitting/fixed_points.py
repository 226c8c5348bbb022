"""``Fix T``, projected on by iterative least squares."""

from __future__ import annotations

import math

from ..krylov import Goal, LeastSquares, Task, run
from ..policy import GUARD, data_slack
from ..result import Status, failure
from ..spaces import Block, Blocks, Stack, Vector
from ..subspaces import AffineSubspace, ClosedSet, Subspace
from ..subspaces.family import Family
from .engine import Engine, Scheme


class FixedPointEquation(LeastSquares):
    """``(T - I) w = z - T z``, whose solution of least norm gives ``P_FixT z = z + w``.

    For affine sets the left side has the linear part of `T`, and the right side `T` itself.
    """

    def __init__(self, scheme: Scheme, family: Family) -> None:
        self.family = family
        self.linear = Engine(scheme, family.space, family.linear)
        self.affine = Engine(scheme, family.space, family.affine)
        self.domain = self.codomain = Blocks([family.space] * (len(family) - 1))
        self.margin = math.sqrt(len(family))

    def forward(self, block: Block) -> Block:
        return run(map(self.linear.displacement, block))

    def adjoint(self, block: Block) -> Block:
        return run(map(self.linear.displacement_adjoint, block))

    def residual(self, z: Vector) -> Task[Vector]:
        return self.domain._update((-1.0, (yield from self.affine.displacement(z))))

    def noise(self, eps: float) -> float:
        return self.family.noise(eps)

    def rounding(self, goal: Goal) -> float:
        return self.family.rounding(goal)


class _Settled(ClosedSet):
    """What the linear and the affine ``Fix T`` share."""

    def _set_up(self, scheme: Scheme, family: Family, lifted: Stack) -> None:
        self._equation, self._lifted = FixedPointEquation(scheme, family), lifted
        self._parts, self._magnitude = tuple(family.sets), family.magnitude

    def _apply(self, block: Block) -> Block:
        return self._apply_by_solving(block, widen=True)

    def _solve(self, goal: Goal) -> Task[None]:
        equation, goal.view = self._equation, self._lifted.join
        z = equation.domain._copy(self._lifted.split(goal.x0))
        sigma, gap = yield from equation.solve(z, goal)
        if goal.guarded(gap, sigma) <= max(
            goal.acceptable, data_slack(equation.family.data_eps) * goal.scale / GUARD
        ):
            return
        if self.direction is self:
            goal.error = math.inf
            return
        cause = f"T has no fixed point, and moves each point by {gap:.3g} or more"
        point = self.space._store_one(goal.point())
        raise failure(Status.INCONSISTENT, point, cause, error=goal.error, gap=gap)


class FixedPoints(_Settled, Subspace):
    """``Fix T = ker(I - T)``, for the directions of the sets."""

    def __init__(self, scheme: Scheme, family: Family, lifted: Stack) -> None:
        Subspace.__init__(self, lifted.space)
        self._set_up(scheme, Family([U.direction for U in family.sets], family.space), lifted)


class AffineFixedPoints(_Settled, AffineSubspace):
    """``Fix T = a + Fix L``, for the linear part `L` of `T`."""

    def __init__(self, scheme: Scheme, family: Family, lifted: Stack) -> None:
        self._parallel_to(FixedPoints(scheme, family, lifted), lifted.space)
        self._set_up(scheme, family, lifted)

    def _shortfall(self, scale: float, tolerance: float) -> float:
        return math.hypot(*[U._shortfall(scale, tolerance) for U in self._parts])
