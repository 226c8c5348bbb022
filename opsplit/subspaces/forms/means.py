"""Group means."""

import numpy as np
import scipy.sparse as sp

from ...effects import Groups, Means, Refinement, SchurMatrix, indicator
from ...krylov import Goal, Outcome, Projection, Pulse, run
from ...spaces import Array, Arrays, Block
from ...systems import Matrix
from ...threads import Once
from .base import Complement, Form, Formula, Solved
from .rows import Rows
from .ties import Link, Ties, first_of_each


class GroupMeans(Ties):
    """The vectors that are constant within groups, in a space with no mass matrix."""

    space: Arrays

    def __init__(self, space: Arrays, groups: Groups) -> None:
        Formula.__init__(self, space, means := Means(groups, space.weights), means.noise)
        self._groups, self.on_columns = groups, means.of_columns

    def leaders(self) -> Link:
        return Link(first_of_each(self._groups.codes), np.ones(self.space.size, np.int8))

    def complement(self) -> Form:
        return ZeroMeans(self.space, [self._groups], Complement(self))


class ZeroMeans(Solved):
    """The vectors whose mean is zero in each group of some factors. One factor has a `formula`."""

    space: Arrays

    def __init__(self, space: Arrays, factors: list[Groups], formula: Form | None = None) -> None:
        super().__init__(space)
        self.factors, self._formula = factors, formula
        self._rows: Once[Rows] = Once()
        self._matrix: Once[SchurMatrix] = Once()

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

    def project_columns(self, Z: Array, pulse: Pulse = None, rtol: float = 0.0) -> Projection:
        return (self._formula or self.as_rows()).project_columns(Z, pulse, rtol)

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        if self._formula:
            return self._formula.solve(goals)
        matrix = self._matrix.get(lambda: SchurMatrix(self.factors, self.space))
        return run(Refinement(matrix, goal).solve() for goal in goals)
