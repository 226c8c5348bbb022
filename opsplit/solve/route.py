"""From the sets as given to the sets that are solved, and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

from ..krylov import Goal, Task
from ..spaces import Space
from ..splitting import MalitskyTam, Ryu
from ..splitting.fixed_points import FixedPointEquation
from ..subspaces import ClosedSet
from ..subspaces.family import Family
from .blocks import compromise, suits_compromise
from .distances import Distances, SumOfComplements
from .methods import accelerated, conjugate, iterated
from .plan import simplify
from .verdict import is_apart, judge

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
        self._method = method
        self.given = self.family = Family(sets, space)
        #: For each given set, the members of `family` that stand for it.
        self._members = [[i] for i in range(len(sets))]
        if method == "auto" and merge:
            merged, self._members = simplify(sets, space)
            if list(map(id, merged)) != list(map(id, sets)):
                self.family = Family(merged, space)
        elif method in SPLITTINGS and len(sets) == 1:
            self.family = Family([sets[0]] * 2, space)
        self._alone = method == "auto" and len(self.family) == 1
        self._solves = 0
        self._distances, self._given_distances = Distances(self.family), Distances(self.given)
        self._run: Callable[[Distances, Goal], Task[bool]]
        if method in SPLITTINGS:
            equation = FixedPointEquation(SPLITTINGS[method]._tables(len(self.family)), self.family)
            if relaxation is None:
                self._run = partial(accelerated, equation)
            else:
                self._run = partial(iterated, equation, relaxation)
        else:
            self._run = partial(conjugate, SumOfComplements(self.family, inside=method == "auto"))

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
        if self._alone:
            self._solves += 1
            yield from self.family.sets[0]._solve(goal)
            goal.distances = [goal.error]
            return False
        return (yield from self._run(self._distances, goal))

    def _reconcile(self, goal: Goal) -> Task[bool]:
        """The least-squares point of the sets as given."""
        goal.cause = ""
        if suits_compromise(self.given):
            compromise(self.given, goal)
            return is_apart(math.hypot(*goal.distances), goal, self.given)
        return (yield from judge(self._given_distances, self.given.space._copy(goal.x0), goal))
