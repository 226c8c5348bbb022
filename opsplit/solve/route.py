"""How one column gets to its goal. Each method runs first; `Distances` then judges its point."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..krylov import Goal, Task
from ..policy import is_gap
from ..spaces import Space, Vector
from ..splitting import MalitskyTam, Ryu
from ..splitting.fixed_points import FixedPointEquation
from ..subspaces import ClosedSet
from ..subspaces.family import Family
from .blocks import compromise, suits_compromise
from .distances import Distances, SumOfComplements
from .plan import simplify

SPLITTINGS = {"ryu": Ryu, "malitsky-tam": MalitskyTam}
METHODS = ("auto", "cg", *SPLITTINGS)


class Route:
    """A method on some sets. It keeps what it merges and factors, for any number of columns.

    `relaxation` is None for an accelerated splitting.
    """

    def __init__(
        self,
        sets: Sequence[ClosedSet],
        space: Space,
        method: str = "auto",
        relaxation: float | None = None,
        merge: bool = True,
    ) -> None:
        self._method, self._relaxation = method, relaxation
        self.given = self.family = Family(sets, space)
        #: For each given set, the members of `family` that stand for it.
        self._members = [[i] for i in range(len(sets))]
        if method == "auto" and merge:
            merged, self._members = simplify(sets, space)
            if len(merged) != len(sets) or any(
                U is not V for U, V in zip(merged, sets, strict=True)
            ):
                self.family = Family(merged, space)
        elif method in SPLITTINGS and len(sets) == 1:
            self.family = Family([sets[0]] * 2, space)
        self._alone = method == "auto" and len(self.family) == 1
        self._solves = 0
        self._distances = Distances(self.family)
        self._given_distances = (
            self._distances if self.family is self.given else Distances(self.given)
        )
        if method in SPLITTINGS:
            scheme = SPLITTINGS[method]._tables(len(self.family))
            self._equation = FixedPointEquation(scheme, self.family)
        else:
            self._sum = SumOfComplements(self.family, inside=method == "auto")

    @property
    def method(self) -> str:
        if self._alone:
            return self.family.sets[0]._method
        return "cg" if self._method == "auto" else self._method

    @property
    def calls(self) -> int:
        return self._solves + sum(family.calls for family in {self.family, self.given})

    def solve(self, goal: Goal) -> Task[bool]:
        """Leave the point, its error and distances in the goal. True if the sets do not meet."""
        x0 = goal.x0
        apart = yield from self._solve(goal)
        goal.x, goal.x0, goal.view = goal.point(), x0, None
        if self._add_residuals(self.family, goal) or apart:
            if self.family is self.given:
                return True
            # The least-squares point depends on how the sets were given.
            apart = yield from self._reconcile(goal)
            return self._add_residuals(self.given, goal) or apart
        found = goal.distances
        goal.distances = [math.hypot(*[found[i] for i in each]) for each in self._members]
        return False

    @staticmethod
    def _add_residuals(family: Family, goal: Goal) -> bool:
        """Add each set's least-squares residual to its distance. True if one counts as empty."""
        residuals = [U._shortfall(goal.scale, 0.0) for U in family.sets]
        goal.distances = list(map(math.hypot, goal.distances, residuals))
        return any(residuals) and any(
            U._shortfall(goal.scale, goal.acceptable) for U in family.sets
        )

    def _solve(self, goal: Goal) -> Task[bool]:
        X = self.family.space
        if self._alone:
            self._solves += 1
            yield from self.family.sets[0]._solve(goal)
            goal.distances = [goal.error]
            return False
        if self._relaxation is not None:
            return (yield from self._iterate(goal, self._relaxation))
        if self._method in SPLITTINGS:
            z = self._equation.affine.lift(goal.x0)
            goal.x, goal.view = z, lambda z: self.family.affine[0]([z[0]])[0]
            sigma, gap = yield from self._equation.solve(z, goal)
            x = goal.x = yield self.family.affine[0], goal.x[0]
            goal.view = None
            del z
            return (
                yield from _judge(self._distances, x, goal, sigma, 0.0, 0.0 if gap else math.inf)
            )
        state = yield from self._sum.solve(goal)
        sigma = min(state.sigma, 1.0)
        floor = self.family.rounding(goal) / sigma
        allowed = goal.tolerance / 2 if goal.tolerance > floor else 10 * floor
        if state.drift > allowed and not goal.halted:  # no later step could undo it: start again
            return (yield from _judge(self._distances, X._copy(goal.x0), goal, sigma))
        gradient = 0.0 if state.exhausted else state.gradient
        return (yield from _judge(self._distances, state.x, goal, sigma, state.drift, gradient))

    def _iterate(self, goal: Goal, relaxation: float) -> Task[bool]:
        """The paper's iteration, ``z ← z + λ (T z - z)``.

        Successive steps differ by ``λ (I - T)`` times the earlier one, which shows the small
        singular values. Steps that stop shrinking mean a small angle or no common point, and
        least squares, run once on the side, says which.
        """
        engine, Z = self._equation.affine, self._equation.domain
        z, v, size = engine.lift(goal.x0), None, math.inf
        sigma, earlier, suspect = 1.0, math.inf, not self.family.is_linear
        while True:
            x = yield from engine.shadow(z)
            last, last_size, v = v, size, engine.multiply(engine.scheme.D, x)
            size = Z._norm(v)
            if last is not None:
                change = Z._norm(Z._update((1.0, last), (-1.0, v))) / (relaxation * last_size)
                sigma = min(sigma, max(change, goal.eps))
            goal.advance(x[0], self._equation.margin * goal.guarded(size, sigma))
            rounding = self.family.rounding(goal) if size >= last_size else 0.0
            if size <= 100 * rounding or not size:  # the steps are rounding
                return (yield from _judge(self._distances, x[0], goal))
            if goal.halted or (goal.error <= goal.tolerance and last is not None):
                return (yield from _judge(self._distances, x[0], goal, sigma, 0.0, math.inf))
            if suspect and goal.steps & (goal.steps - 1) == 0:
                if goal.steps >= 8 and size > 0.8 * earlier:
                    suspect, side = False, goal.fork()
                    apart = yield from _judge(self._distances, engine.space._copy(x[0]), side)
                    if side.stuck:
                        goal.x, goal.error, goal.distances = side.x, side.error, side.distances
                        return apart
                earlier = size
            z = Z._update((1.0, z), (relaxation, v))

    def _reconcile(self, goal: Goal) -> Task[bool]:
        """The least-squares point of the sets as given."""
        goal.cause = ""
        if suits_compromise(self.given):
            compromise(self.given, goal)
            return _is_apart(math.hypot(*goal.distances), goal, self.given)
        return (yield from _judge(self._given_distances, self.given.space._copy(goal.x0), goal))


def _judge(
    distances: Distances,
    x: Vector,
    goal: Goal,
    sigma: float = 1.0,
    drift: float = 0.0,
    gradient: float = 0.0,
) -> Task[bool]:
    """Measure the true distances of `x`, and improve it if they ask for that.

    Every method keeps ``x - x0`` orthogonal to the intersection, so `x` has the same limit as the
    start. Returns whether the sets are shown not to meet.
    """
    sigma, gap = yield from distances.solve(x, goal, sigma, gradient)
    goal.error, goal.stuck = goal.error + drift, gap > 0
    if sigma < 1e-2:
        goal.cause = f"the sets meet at an angle near {sigma:.0e}"
    if (noise := distances.noise(goal.eps)) > 1e5 * goal.eps:
        goal.cause = f"a projector is accurate to only {noise:.0e}"
    if gap and distances.family.is_linear:
        is_noise = gap <= 1e3 * distances.rounding(goal)
        goal.error = max(goal.error, goal.guarded(gap, sigma) if is_noise else math.inf)
        goal.cause = "an angle is too small to resolve, or a projector is not orthogonal"
        return False
    return _is_apart(gap, goal, distances.family)


def _is_apart(gap: float, goal: Goal, family: Family) -> bool:
    """Whether a gap that cannot be closed is more than the tolerance or rounding forgives."""
    tolerated = min(goal.acceptable, math.sqrt(goal.eps) * goal.scale)
    forgiven = max(tolerated, 30 * family.data_eps * max(goal.scale, family.magnitude))
    return is_gap(gap, forgiven, goal.scale, goal.eps)
