"""Group means."""

from ...effects import Groups, Means, Refinement, SchurMatrix
from ...krylov import Goal, Outcome, Projection, run
from ...spaces import Arrays, Block
from ...threads import Once
from .base import Complement, Form, Formula, Solved


class GroupMeans(Formula):
    """The vectors that are constant within groups, in a space with no mass matrix."""

    space: Arrays

    def __init__(self, space: Arrays, groups: Groups) -> None:
        super().__init__(space, means := Means(groups, space.weights), means.noise)
        self._groups = groups

    def complement(self) -> Form:
        return ZeroMeans(self.space, [self._groups], Complement(self))


class ZeroMeans(Solved):
    """The vectors whose mean is zero in each group of some factors. One factor has a `formula`."""

    space: Arrays

    def __init__(self, space: Arrays, factors: list[Groups], formula: Form | None = None) -> None:
        super().__init__(space)
        self.factors, self._formula = factors, formula
        self._matrix: Once[SchurMatrix] = Once()

    @property
    def method(self) -> str:
        return "projector" if self._formula else "fixed-effects"

    def project(self, block: Block) -> Projection:
        return self._formula.project(block) if self._formula else super().project(block)

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        if self._formula:
            return self._formula.solve(goals)
        matrix = self._matrix.get(lambda: SchurMatrix(self.factors, self.space))
        return run(Refinement(matrix, goal).solve() for goal in goals)
