"""The rows of a matrix or an operator: as equations, or as a span."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...krylov import Aim, Goal, Outcome, Projected, Projection, Pulse
from ...spaces import Array, Arrays, Block, Vector, Vectors
from ...spaces.matrices import product, scale_rows
from ...systems import Matrix, RightSide
from ...systems.columns import project_columns
from .base import Complement, Form, Solved, columns_of


class Rows(Solved):
    """The solutions of ``A x = b``, where None stands for zero."""

    space: Arrays

    def __init__(
        self,
        matrix: Matrix,
        b: Array | None = None,
        data_eps: float = 0.0,
        direction: Rows | None = None,
    ) -> None:
        super().__init__(matrix.space if b is None else matrix.space.holding(b))
        self.matrix, self.b, self.data_eps, self.is_linear = matrix, b, data_eps, b is None
        self.uncertainty = matrix.rounding.uncertainty
        self.threaded = matrix.explicit and matrix.space.mass is None
        self.columns, self.order = columns_of(b), matrix.K.shape[0]
        self.side = None if b is None or self.columns else RightSide(matrix, b, data_eps)
        self._direction = None if b is None else direction or Rows(matrix)

    def parallel(self, b: Array | None, data_eps: float) -> Rows:
        """With another right side, and the same direction."""
        return self.direction if b is None else Rows(self.matrix, b, data_eps, self.direction)

    @property
    def gauge(self) -> Vectors:
        return self.matrix.gauge.holding(self.space.dtype)

    def containing(self, point: Vector) -> Form:
        if self.matrix.dual or not self.space.is_whole:
            return super().containing(point)
        return self.parallel(product(self.matrix.K, point), 0.0)

    def column(self, j: int) -> Rows:
        return (
            self if self.b is None or self.b.ndim == 1 else self.parallel(self.b[j], self.data_eps)
        )

    @property
    def method(self) -> str:
        return self.matrix.method

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        found = None if self.columns else self.matrix.by_formula(block, self.side)
        return found or super().project(block, pulse)

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        found = project_columns(self.matrix, self.b, self.data_eps, Z, aim)
        return found or super().project_columns(Z, aim)

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        if self.b is not None and self.columns:
            sides = [RightSide(self.matrix, b, self.data_eps) for b in self.b]
            return self.matrix.solve(goals, sides)
        return self.matrix.solve(goals, [self.side] * len(goals) if self.side else ())

    def normals(self, y: Array) -> Block:
        return self.matrix.normals(y)

    def shown(self, y: Array, is_flat: bool, has_axis: bool) -> Any:
        arranged = self.matrix.arranged
        return arranged and self.matrix.stored(arranged(y), is_flat, has_axis)

    @property
    def iterates(self) -> bool:
        return not self.matrix.explicit

    def complement(self) -> Form:
        return Span(self.matrix)

    def __repr__(self) -> str:
        return f"<{'NullSpace' if self.is_linear else 'Equations'} in {self.space!r}>"


class Span(Complement):
    """The span of the columns of `B`, given the `Matrix` of inner products with them."""

    def __init__(self, matrix: Matrix, rows: Rows | None = None) -> None:
        """`rows` are equations for the same set, if any are known."""
        super().__init__(Rows(matrix))
        self.matrix, self.rows = matrix, rows

    @property
    def sparse_basis(self) -> Any:
        """`B` as a CSR matrix, up to the size of its columns, if it is sparse."""
        matrix, X = self.matrix, self.matrix.space
        if not sp.issparse(matrix.K) or (X.mass is not None and not matrix.dual):
            return None
        return self.columns_matrix

    @property
    def columns_matrix(self) -> Any:
        """The same, whether an explicit `B` is sparse or not."""
        matrix, X = self.matrix, self.matrix.space
        B = sp.csr_array(matrix.K.T.conj(), dtype=np.result_type(matrix.K.dtype, float))
        # Unless it is dual, the matrix holds the columns multiplied by the weights.
        return B if matrix.dual or X.weights is None else scale_rows(B, X.weights.max() / X.weights)

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        inner = [goal.viewed(partial(self._rest, goal.x0), goal.x0) for goal in goals]
        pairs = zip(goals, self.matrix.solve(inner), strict=True)
        return [found._replace(x=self._rest(goal.x0, found.x)) for goal, found in pairs]

    def _rest(self, x0: Vector, x: Vector) -> Vector:
        return self.space.combine((1.0, x0), (-1.0, self.space.cast(x, x0)))
