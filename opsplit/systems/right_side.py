"""The right-hand side of ``A x = b``, and its least-squares repair if there is no solution."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..krylov import Gap, Goal, Outcome, Task, data_slack, run
from ..spaces import EPS, Array
from ..threads import Once
from .matrix import Matrix


class RightSide:
    """`b` has one entry for each row as given, and was rounded to `data_eps`, if that is not 0."""

    def __init__(self, matrix: Matrix, b: Array, data_eps: float) -> None:
        self.matrix, self.b, self.data_eps = matrix, b, data_eps
        self._scaled: Once[Array] = Once()
        self._repaired: Once[tuple[Array, Gap]] = Once()

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        return run(map(self._solve, goals)) if self.matrix.K.shape[0] else self.matrix.solve(goals)

    def _solve(self, goal: Goal) -> Task[Outcome]:
        system = self.matrix.system
        if self._repaired.value is None:
            found = yield from system.solve(self._scaled.get(self._scale), goal)
            if not found.gaps or goal.halted:
                return found._replace(gaps=())
        b, gap = self._repaired.get(self._move_into_range)
        return (yield from system.solve(b, goal))._replace(gaps=(gap,))

    def _scale(self) -> Array:
        rows = self.matrix.system.rows
        return (rows.scale * self.b).astype(np.result_type(self.b, rows.dtype))

    def _move_into_range(self) -> tuple[Array, Gap]:
        """Remove noise from the scaled rows, where it harms least; a real defect from the given."""
        rows, b = self.matrix.system.rows, self._scaled.get(self._scale)
        Y, beyond_range = rows.codomain, self._beyond_range(scaled=True)
        outside = beyond_range(b)
        gap = partial(Gap, defect=Y.norm(outside), size=Y.norm(b), data_eps=self.data_eps)
        if Y.norm(outside) <= max(math.sqrt(EPS), data_slack(self.data_eps)) * Y.norm(b):
            return b - outside, gap(Y.norm(outside / np.where(rows.scale > 0, rows.scale, np.inf)))
        given = self.b.astype(b.dtype)
        outside = self._beyond_range(scaled=False)(given)
        b = rows.scale * (given - outside)
        return b - beyond_range(b), gap(Y.norm(outside))

    def _beyond_range(self, scaled: bool) -> Callable[[Array], Array]:
        """The projector on the complement of the range, of the rows of unit length or as given."""
        rows = self.matrix.system.rows
        if rows.network is not None:
            return partial(rows.network.unreachable, row_scale=None if scaled else rows.scale)
        transposed = self.matrix.transposed(scaled)

        def project(b: Array) -> Array:
            points, accuracy, _ = transposed.project([b])
            accuracy.require(lambda: points)
            return points[0]

        return project
