"""Group means."""

import numpy as np
import scipy.sparse as sp

from ...effects import Groups, Means, Refinement, SchurMatrix, indicator
from ...krylov import Aim, Goal, Outcome, Projected, Projection, Pulse, run
from ...preconditioners import Kept
from ...spaces import Array, Arrays, Block
from ...spaces.matrices import filled
from ...systems import Matrix
from ...threads import Once, cached
from .base import Complement, Form, Formula, Solved
from .rows import Rows
from .ties import Link, Ties, first_of_each


class GroupMeans(Ties):
    """The vectors that are constant within groups, in a space with no mass matrix."""

    space: Arrays

    def __init__(self, space: Arrays, groups: Groups) -> None:
        Formula.__init__(self, space, means := Means(groups, space.weights), means.noise)
        self._groups, self.on_columns = groups, means.of_columns

    @cached
    def leaders(self) -> Link:
        return Link(first_of_each(self._groups.codes), np.ones(self.space.size, np.int8))

    def complement(self) -> Form:
        return ZeroMeans(self.space, [self._groups], Complement(self))


class ZeroMeans(Solved):
    """The vectors whose mean is zero in each group of some factors.

    A single factor needs no solve. Its `formula` can be passed, if it is at hand.
    """

    space: Arrays

    def __init__(self, space: Arrays, factors: list[Groups], formula: Form | None = None) -> None:
        if space.mass is not None:
            raise ValueError("group means are not orthogonal under a mass matrix; use Rows")
        super().__init__(space)
        self.factors, self._given = factors, formula
        self.order = sum(groups.counts.size for groups in factors)
        self._rows: Once[Rows] = Once()
        self._matrix: Kept[SchurMatrix] = Kept()

    @cached
    def _formula(self) -> Form | None:
        if self._given or len(self.factors) > 1:
            return self._given
        return Complement(GroupMeans(self.space, self.factors[0]))

    @property
    def method(self) -> str:
        return "projector" if self._formula else "fixed-effects"

    @property
    def iterates(self) -> bool:
        return not self._formula

    def as_rows(self) -> Rows:
        """One row for each group."""

        def build() -> Rows:
            sums = sp.vstack([indicator(groups).T for groups in self.factors], format="csr")
            return Rows(Matrix(sums, self.space, dual=True))

        return self._rows.get(build)

    def complement(self) -> Form:
        return self._formula.complement() if self._formula else super().complement()

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        return self._formula.project(block) if self._formula else super().project(block, pulse)

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        return (self._formula or self.as_rows()).project_columns(Z, Aim(aim.pulse, aim.rtol))

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        if self._formula:
            return list(map(self._with_means, self._formula.solve(goals), goals))
        matrix = self._matrix.get(lambda: SchurMatrix(self.factors, self.space))
        return run(Refinement(matrix, goal).solve() for goal in goals)

    def _with_means(self, found: Outcome, goal: Goal) -> Outcome:
        if not goal.wants_multiplier:
            return found
        removed, (groups,) = goal.x0 - found.x, self.factors
        return found._replace(
            multiplier=filled(np.zeros(groups.counts.size, removed.dtype), groups.codes, removed)
        )

    def split(self, y: Array) -> list[Array]:
        """The effects of each factor."""
        return np.split(
            y, np.cumsum([groups.counts.size for groups in self.factors[:-1]], dtype=int), axis=1
        )

    def normals(self, y: Array) -> Block:
        pairs = zip(self.factors, self.split(y), strict=True)
        first, *others = (effects.take(groups.codes, axis=1) for groups, effects in pairs)
        return list(sum(others, first))

    def shown(self, y: Array, is_flat: bool, has_axis: bool) -> Array:
        effects = self.factors[0].sorted(y)
        return effects.T if has_axis else effects[0]
