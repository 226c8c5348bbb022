"""Fixed coordinates and rows as one form."""

from functools import partial

import numpy as np

from ..krylov import Goal, Outcome, Projection
from ..spaces import Array, Arrays, Block, Vectors
from ..spaces.matrices import filled, selection
from ..subspaces.forms import Coordinates, Form, Rows
from ..systems import Matrix
from ..systems.stacking import eliminate, stack


def merge_coordinates(forms: list[Coordinates], X: Arrays) -> Coordinates | None:
    """One form that fixes all that these do, or None if they disagree."""
    if len(forms) == 1:
        return forms[0]
    free, values = forms[0].free, forms[0].values
    for U in forms[1:]:
        if values is not None or not U.is_linear:
            values, new = (np.zeros(free.size) if v is None else v for v in (values, U.values))
            if not np.array_equal(values[both := ~(free | U.free)], new[both]):
                return None
            values = np.where(U.free, values, new)
        free = free & U.free
    return Coordinates(X, free, values, max(U.data_eps for U in forms))


def merge_rows(forms: list[Rows], mask: Coordinates | None, X: Arrays) -> Form:
    """One system with the rows of all, from which the fixed coordinates are eliminated."""
    data_eps = max([U.data_eps for U in forms] + [mask.data_eps if mask else 0.0])
    matrix, b = stack([(U.matrix, U.b) for U in forms], X)
    if mask is None:
        return Rows(matrix, b, data_eps)
    if not mask.free.any():  # there is no space left to solve in, so keep them as rows
        fixed = Matrix(selection(~mask.free), X)
        return Rows(*stack([(matrix, b), (fixed, mask.values)], X), data_eps)
    free = np.flatnonzero(mask.free)
    system, loss = eliminate((matrix, b), free, mask.values, mask.direction.free_space)
    rows = Rows(*system, data_eps)
    return Eliminated(mask.space.holding(rows.space), mask, rows, free, loss)


class Eliminated(Form):
    """Fixed coordinates, and rows in the space of the `free` ones.

    The projection on a subset of an affine set `V` is that of the projection on `V`. So the start
    is projected on the fixed coordinates first, and what remains is a problem in the free ones.
    """

    def __init__(self, X: Vectors, mask: Form, rows: Form, free: Array, loss: float) -> None:
        super().__init__(X, [mask, rows])
        self.is_linear, self.threaded = rows.is_linear, rows.threaded
        self._free, self._loss = free, loss
        if not self.is_linear:
            self._direction = Eliminated(X, mask.direction, rows.direction, free, 0.0)

    def project(self, block: Block) -> Projection:
        (mask, rows), free = self.parts, self._free
        block = mask.project(block).points
        found = rows.project([x[free] for x in block])
        pairs = zip(block, found.points, strict=True)
        return found._replace(points=[filled(x, free, y) for x, y in pairs])

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        (mask, rows), free = self.parts, self._free
        block = mask.project([goal.x0 for goal in goals]).points
        pairs = zip(goals, block, strict=True)
        inner = [goal.viewed(partial(filled, x, free), x[free]) for goal, x in pairs]
        for goal in inner:
            goal.start_from(goal.x0)
        return [
            found._replace(x=filled(x, free, found.x), error=found.error + self._loss)
            for x, found in zip(block, rows.solve(inner), strict=True)
        ]
