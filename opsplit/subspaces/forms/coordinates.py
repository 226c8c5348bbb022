"""Fixed coordinates."""

from __future__ import annotations

import numpy as np

from ...krylov import Aim, Projected, Projection, Pulse
from ...spaces import Array, Arrays, Block
from ...spaces.matrices import filled, selection
from ...systems import Matrix, solve_mass
from ...threads import Once, cached
from .base import Form, Translate, as_columns, columns_of
from .rows import Rows


class Coordinates(Form):
    """The vectors that equal `point`, or zero, outside the flat mask `free`."""

    space: Arrays

    def __init__(
        self, space: Arrays, free: Array, point: Array | None = None, data_eps: float = 0.0
    ) -> None:
        super().__init__(space if point is None else space.holding(point))
        self.free, self.point, self.data_eps, self.is_linear = free, point, data_eps, point is None
        self._direction = None if point is None else Coordinates(space, free)
        self._restriction: Once[Arrays] = Once()
        self._rows: Once[Rows] = Once()
        self.columns = columns_of(point)

    def parallel(self, point: Array | None, data_eps: float) -> Coordinates:
        """With other values, and the same direction."""
        if point is None:
            return self.direction
        form = Coordinates(self.direction.space, self.free, point, data_eps)
        form._direction = self.direction
        return form

    def column(self, j: int) -> Coordinates:
        point = self.point
        return self if point is None or point.ndim == 1 else self.parallel(point[j], self.data_eps)

    @property
    def free_space(self) -> Arrays:
        """The subspace as a space of its own, of the free entries."""
        return self._restriction.get(lambda: self.space.restricted(self.free))

    @property
    def values(self) -> Array | None:
        """`point`, with zeros in the free entries."""
        return None if self.point is None else self.point * ~self.free

    def as_rows(self) -> Rows:
        """Give the same set as rows of the identity."""
        fixed, own = ~self.free, self.direction
        rows = own._rows.get(lambda: Rows(Matrix(selection(fixed), own.space)))
        return rows.parallel(None if self.point is None else self.point[..., fixed], self.data_eps)

    def cleared(self, x: Array) -> Array:
        """`x`, with zeros written at the fixed entries."""
        return np.multiply(x, self.free, out=x) if self._few is None else filled(x, self._few, 0)

    @cached
    def _few(self) -> Array | None:
        """The fixed entries, if they are so few that indexing them beats a pass over all."""
        return np.flatnonzero(~self.free) if np.mean(self.free) > 0.8 else None

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        X, free = self.space, self.space.own_part(self.free)
        if X.covariance is not None:
            found = self.as_rows().project(block, pulse)
            values = 0.0 if self.point is None else X.cast(self.point, block[0])
            return found._replace(points=[np.where(free, x, values) for x in found.points])
        if self.point is not None and X.mass is not None:
            return Translate(self.direction, [self.values], 0.0).project(block)
        if self.point is not None:
            values = X.cast(X.own_part(self.point), block[0])
            return Projection([np.where(free, x, values) for x in block])
        masked = (
            [self.cleared(x.copy()) for x in block] if X.is_whole else [x * free for x in block]
        )
        if X.mass is not None and free.any():  # add the projection of what masking removed
            loads = [X.times_mass(x - p)[free] for x, p in zip(block, masked, strict=True)]
            for p, correction in zip(masked, solve_mass(self.free_space, loads), strict=True):
                p[free] += correction
        return Projection(masked)

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        if self.point is None:
            return Projected(Z * self.free[:, None])
        return Projected(np.where(self.free[:, None], Z, as_columns(self.point).astype(Z.dtype)))

    def complement(self) -> Form:
        X = self.space
        return Coordinates(X, ~self.free) if X.mass is None else super().complement()

    def through(self, points: Block, data_eps: float) -> Coordinates:
        return self.parallel(points[0] if len(points) == 1 else np.array(points), data_eps)
