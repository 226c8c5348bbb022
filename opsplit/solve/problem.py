"""What the routes and the judge of one solve share, and what passes between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..causes import Cause
from ..krylov import Evidence, Goal, Miss, Outcome, Pulse, Task, Tracker
from ..spaces import Vector, Vectors
from ..splitting.fixed_points import FixedPointEquation
from ..splitting.schemes import TABLES
from ..subspaces.forms import Family, Form
from ..threads import cached
from .distances import Distances
from .options import Options
from .planning.blocks import compacted
from .planning.plan import Plan, as_given, simplified
from .sums import SumOperator, Terms


class Proposal(NamedTuple):
    """A point that a route proposes, with what the route has learnt about it."""

    x: Vector
    #: About the stacked ``I - P_i``. The default claims nothing.
    evidence: Evidence = Evidence()
    #: How far rounding may have moved the point along the intersection, where no distance shows it.
    drift: float = 0.0
    #: The route's own estimate of the error, if it knows of more than the distances show.
    least_error: float = 0.0
    #: If the evidence is about the residuals of `Problem.terms`: by how much those count.
    gain: float = 0.0


class Verdict(NamedTuple):
    """What the judge makes of a proposal."""

    x: Vector
    error: float = math.inf
    cause: Cause | None = None
    #: To each solved form: as measured, or else upper bounds.
    distances: Sequence[float] = ()
    is_measured: bool = False
    #: Whether the sets are seen not to meet.
    is_apart: bool = False
    #: Whether they may not, since a route has ended at its aim, but far from them.
    is_suspect: bool = False
    #: The worst of the solves inside this one.
    miss: Miss | None = None
    #: That of a lone form, if it was asked for and found.
    multiplier: Vector = None
    #: Whether no route could do better.
    is_final: bool = False
    #: Whether the next route may go on from `x`, and not from the start.
    is_near: bool = False
    #: Whether it is about the sets as given, because the merged ones do not meet.
    is_as_given: bool = False
    #: The least singular value seen, and the drift in `x`.
    sigma: float = 1.0
    drift: float = 0.0

    @property
    def gap(self) -> float:
        return math.hypot(*self.distances)

    @property
    def seems_apart(self) -> bool:
        return self.is_apart or self.is_suspect


class Problem:
    """A plan and its options, with the projectors and sums on it. Each is made when first used.

    Columns share these, so that their calls are gathered into blocks.
    """

    def __init__(self, plan: Plan, X: Vectors, options: Options, pulse: Pulse) -> None:
        self.plan, self.space, self.options, self.pulse = plan, X, options, pulse
        #: Whether it is one form, whose own projector or solver gives the answer.
        self.is_alone = options.method == "auto" and len(plan.solved) == 1
        self._projections: dict[Tracker, Outcome] = {}
        self._calls, self._others = 0, dict[int, Problem]()
        self._given: dict[int, Sequence[Form]] = {}
        #: If it is on the sets as given: the same problem on the merged ones.
        self.merged: Problem | None = None

    @cached
    def family(self) -> Family:
        return Family(self.plan.solved, self.space, pulse=self.pulse, origin=self.plan.origin)

    @cached
    def distances(self) -> Distances:
        return Distances(self.family)

    @cached
    def sum(self) -> SumOperator:
        """``Σ (I - P_i)``; for ``"auto"``, within the first set."""
        return SumOperator.of_projectors(self.family, may_restrict=self.options.method == "auto")

    @cached
    def terms(self) -> Terms | None:
        """The forms as terms of one sum, if some should enter by their residuals."""
        is_free = self.options.method == "auto" and self.plan.is_simplified and not self.is_alone
        plan = self.plan
        return Terms.of(plan.solved, self.space, self.pulse, plan.origin) if is_free else None

    @cached
    def equation(self) -> FixedPointEquation:
        return FixedPointEquation(TABLES[self.options.method], self.family)

    def projection(self, goal: Goal) -> Task[Outcome]:
        """Project a goal's start on the lone form, once."""
        return self._projections.get(goal.tracker) or (yield self._project, goal)

    def _project(self, goals: list[Goal]) -> list[Outcome]:
        (U,) = self.plan.solved
        self.count(len(goals) * (1 + U.has_defect(goals[0].eps)))
        outcomes = U.solve(goals)
        self._projections.update(zip([goal.tracker for goal in goals], outcomes, strict=True))
        return outcomes

    def column(self, j: int) -> Problem:
        """Pose it with the data of one column. A lone form solves for all at once."""
        if self.is_alone or not self.plan.columns:
            return self
        if j not in self._others:
            self._others[j] = Problem(self.plan.column(j), self.space, self.options, self.pulse)
        return self._others[j]

    def given(self, j: int) -> Sequence[Form]:
        """Give the sets as given, with the data of one column, in their cheapest forms."""
        if (j := j * bool(self.plan.columns)) not in self._given:
            self._given[j] = compacted([U.column(j) for U in self.plan.given], self.space)
        return self._given[j]

    def as_given(self, j: int) -> Problem:
        """Pose one column on the sets as given, on which the least-squares point depends."""
        X, plan = self.space, as_given(self.given(j))
        given = Problem(plan, X, self.options._replace(method="cg"), self.pulse)
        given.merged = self
        if self.plan.columns:
            forms = [U.column(j) for U in self.plan.given]
            given.merged = Problem(
                simplified(forms, X, memo=self.plan.memo), X, self.options, self.pulse
            )
        return given

    def count(self, calls: int) -> None:
        """Add calls of projectors that were not made through its family."""
        self._calls += calls

    @property
    def calls(self) -> int:
        """The projector calls so far."""
        parts = [vars(self).get("family"), vars(self).get("terms"), *self._others.values()]
        return self._calls + sum([part.calls for part in parts if part])

    @property
    def method(self) -> str:
        """What `Result.method` says."""
        if self.is_alone:
            return self.plan.solved[0].method
        return "cg" if self.options.method == "auto" else self.options.method
