"""Running a plan, and from the forms that it solves back to those given."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from functools import partial

from ..krylov import Goal, Outcome, Pulse, Task, run
from ..spaces import Vectors
from ..splitting.fixed_points import FixedPointEquation
from ..splitting.schemes import TABLES
from ..subspaces.forms import Family
from ..threads import cached
from . import many_blocks, methods
from .distances import Distances, SumOfComplements
from .one_iteration import OneIteration
from .planning.plan import Plan
from .verdict import verdict, verdict_alone

log = logging.getLogger(__name__)


class Route:
    """One call's solve, of any number of columns. `relaxation` is None unless it is the paper's."""

    def __init__(
        self,
        plan: Plan,
        X: Vectors,
        method: str = "auto",
        relaxation: float | None = None,
        pulse: Pulse = None,
    ) -> None:
        self.plan, self.space, self._method, self._pulse = plan, X, method, pulse
        self._relaxation, self._by_column = relaxation, dict[int, Route]()
        self._is_direct = method == "auto" and len(plan.solved) == 1
        self._families = [family := Family(plan.solved, X, pulse=pulse)]
        is_mixed = method == "auto" and plan.is_simplified and not self._is_direct
        self._one = OneIteration.of(plan.solved, X, pulse) if is_mixed else None
        self._direct_solves, self._has_columns = 0, plan.columns > 0
        log.debug("plan: %s on %s, for %d sets", method, plan.solved, len(plan.given))
        self._run: Callable[[Distances, Goal], Task[Outcome]]
        if method not in TABLES:
            self._run = partial(methods.conjugate, SumOfComplements(family, method == "auto"))
        else:
            way = partial(methods.iterated, relaxation) if relaxation else methods.accelerated
            self._run = partial(way, FixedPointEquation(TABLES[method], family))

    @property
    def method(self) -> str:
        if self._is_direct:
            return self.plan.solved[0].method
        return "cg" if self._method == "auto" else self._method

    @property
    def calls(self) -> int:
        own = sum(each.calls for each in [self._one, *self._by_column.values()] if each)
        return own + self._direct_solves + sum(family.calls for family in self._families)

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        """With a distance to each given form, and with `gaps` only if they do not meet."""
        if self._is_direct:
            self._direct_solves += len(goals) * (1 + self.plan.solved[0].has_defect(goals[0].eps))
            outcomes = list(map(verdict_alone, self.plan.solved[0].solve(goals), goals))
        else:
            routes = map(self._of_column, range(len(goals)))
            outcomes = run(map(Route._iterate, routes, goals))
        return run(map(self._for_given, range(len(goals)), outcomes, goals))

    def _of_column(self, j: int) -> Route:
        if not self._has_columns:
            return self
        if j not in self._by_column:
            options = self.space, self._method, self._relaxation, self._pulse
            self._by_column[j] = Route(self.plan.column(j), *options)
        return self._by_column[j]

    def _iterate(self, goal: Goal) -> Task[Outcome]:
        found = (yield from self._one.solve(self._distances, goal)) if self._one else None
        return found or (yield from self._run(self._distances, goal))

    def _for_given(self, j: int, found: Outcome, goal: Goal) -> Task[Outcome]:
        if not found.gaps:
            each = [math.hypot(*[found.distances[i] for i in part]) for part in self.plan.members]
            found = found._replace(distances=tuple(each))
        elif self.plan.solved is not self.plan.given:
            # The least-squares point depends on how the sets were given.
            if many_blocks.suits(family := (given := self._of_column(j)._given).family):
                found = many_blocks.least_squares(family, goal)
            else:
                fit = yield from given.solve(self.space.copy(goal.x0), goal)
                found = verdict(fit, family, goal)
        return found._replace(x=self.space.cast(found.x, goal.x0))

    @cached
    def _distances(self) -> Distances:
        return Distances(self._families[0])

    @cached
    def _given(self) -> Distances:
        self._families.append(Family(self.plan.given, self.space, pulse=self._pulse))
        return Distances(self._families[-1])
