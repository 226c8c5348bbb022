"""The rows of a matrix or an operator: as equations, or as a span."""

from functools import partial

from ...krylov import Goal, Outcome, Projection
from ...spaces import Array, Arrays, Block, Vector
from ...systems import Matrix, RightSide
from .base import Complement, Solved


class Rows(Solved):
    """The solutions of ``A x = b``, where None stands for zero."""

    space: Arrays

    def __init__(self, matrix: Matrix, b: Array | None = None, data_eps: float = 0.0) -> None:
        super().__init__(matrix.space if b is None else matrix.space.holding(b))
        self.matrix, self.b, self.data_eps, self.is_linear = matrix, b, data_eps, b is None
        self.uncertainty = matrix.rounding.uncertainty
        self.threaded = matrix.explicit and matrix.space.mass is None
        self._solver = matrix if b is None else RightSide(matrix, b, data_eps)
        self._direction = None if b is None else Rows(matrix)

    @property
    def method(self) -> str:
        return self.matrix.method

    def project(self, block: Block) -> Projection:
        return self.matrix.project(block) if self.is_linear else super().project(block)

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        return self._solver.solve(goals)

    def __repr__(self) -> str:
        return f"<{'NullSpace' if self.is_linear else 'Equations'} in {self.space!r}>"


class Span(Complement):
    """The span of the columns of `B`, given the `Matrix` of inner products with them."""

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(Rows(matrix))
        self.matrix = matrix

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        inner = [goal.viewed(partial(self._rest, goal.x0), goal.x0) for goal in goals]
        pairs = zip(goals, self.matrix.solve(inner), strict=True)
        return [found._replace(x=self._rest(goal.x0, found.x)) for goal, found in pairs]

    def _rest(self, x0: Vector, x: Vector) -> Vector:
        return self.space.combine((1.0, x0), (-1.0, self.space.cast(x, x0)))
