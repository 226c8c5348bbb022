"""What every form offers, and the forms that need no data of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from ...krylov import (
    Accuracy,
    Aim,
    BlockMap,
    Projected,
    Projection,
    Pulse,
    project_by_solving,
)
from ...spaces import Array, Block, Vector, Vectors
from ...spaces.matrices import product
from ...threads import Once, cached
from .closed import Closed


class Form(Closed):
    """A closed linear or affine subspace. A subclass writes `project`, or derives from `Solved`."""

    is_linear = True
    parts: tuple[Form, ...]
    #: An affine form sets or computes this.
    _direction: Any

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        """Project the columns of a matrix into a new one, in a space with no mass matrix.

        Forms override this with block operations. With data for each column, it may give up, and
        say so by an accuracy of one: each column then needs a solve of its own.
        """
        if self.columns:
            return Projected(Z.copy(), Accuracy(1.0))
        if self.is_linear:
            points, accuracy, _ = self.project(list(np.ascontiguousarray(Z.T)), aim.pulse)
            return Projected(np.stack(points, axis=1), accuracy)
        P, accuracy, _ = self.direction.project_columns(Z, aim)  # P x = P 0 + (P x - P 0)
        (anchor,), more, _ = self.project([np.zeros(len(Z), Z.dtype)], aim.pulse)
        return Projected(np.add(P, anchor[:, None], out=P), accuracy.worst(more))

    @property
    def direction(self) -> Self:
        """The parallel linear subspace."""
        return self if self.is_linear else self._direction

    def containing(self, point: Vector) -> Form:
        """Give the parallel set that contains a point."""
        return self.direction.through([point], 0.0)

    @property
    def iterates(self) -> bool:
        """Whether each projection is a long iteration, which no factor will shorten."""
        return any(part.iterates for part in self.parts)

    def leaves(self) -> Sequence[Form]:
        return [self]

    def pieces(self) -> Sequence[Form]:
        """Forms whose intersection this is, and which are cheaper to project on."""
        return [self]

    def complement(self) -> Form:
        return Complement(self)

    def through(self, points: Block, data_eps: float) -> Form:
        """Through one point, or one for each column."""
        return Translate(self, points, data_eps)


class Solved(Form):
    """A form whose projector is an iteration. A subclass writes `solve`."""

    #: The tolerance of a projection; None stands for all that rounding allows.
    rtol: float | None = None
    widen = False

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        return project_by_solving(self, block, self.rtol or 0.0, self.widen, pulse)


class Formula(Form):
    """A linear subspace with a projector of this package's, whose relative error is `noise`."""

    #: The same on all columns of a matrix at once, if that is written.
    on_columns: Callable[[Array], Array] | None = None

    def __init__(self, space: Vectors, apply: BlockMap, noise: float = 0.0) -> None:
        super().__init__(space)
        self.apply, self._accuracy = apply, Accuracy(noise)

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        return Projection(self.apply(block), self._accuracy)

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        if self.on_columns is None:
            return super().project_columns(Z, aim)
        return Projected(self.on_columns(Z), self._accuracy)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.apply == other.apply

    def __hash__(self) -> int:
        return hash(self.apply)


class Complement(Form):
    """``I - P``."""

    def __init__(self, form: Form) -> None:
        super().__init__(form.space, [form])
        self.threaded = form.threaded
        #: What a planner has put in its place.
        self.stand_in: Once[Form] = Once()
        self._piece: Once[Form] = Once()

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        found = self.parts[0].project(block, pulse)
        pairs = zip(block, found.points, strict=True)
        return found._replace(points=[self.space.update((-1.0, p), (1.0, x)) for x, p in pairs])

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        P, accuracy, _ = self.parts[0].project_columns(Z, aim._replace(wants_multiplier=False))
        return Projected(np.subtract(Z, P, out=P), accuracy)

    def pieces(self) -> Sequence[Form]:
        """The complement of an intersection is a sum, which may have become one simple form."""
        first, *others = self.parts[0].pieces()
        return [self] if others or first is self.parts[0] else [self._piece.get(first.complement)]

    def complement(self) -> Form:
        return self.parts[0]


class Translate(Form):
    """``v + P(x - v)``, for a point `v`."""

    is_linear = False

    def __init__(self, direction: Form, points: Block, data_eps: float) -> None:
        super().__init__(direction.space.holding(points[0]), [direction])
        self._direction, self._points, self.threaded = direction, points, direction.threaded
        self.magnitude, self.data_eps = max(map(direction.space.norm, points)), data_eps
        self.columns = len(points) if len(points) > 1 else 0

    @property
    def points(self) -> Array:
        """The points that it was moved through, as rows in double precision."""
        return np.array(self._points, np.result_type(*self._points, float))

    @cached
    def point(self) -> Array:
        """The point nearest zero, in a space of arrays; or a row with that of each column."""
        points = self.points
        points -= np.array(self.direction.project(list(points)).points)
        return points if self.columns else points[0]

    def along(self, direction: Any) -> Form:
        """Give the same set as equations, from rows that have its direction."""
        b = product(direction.matrix.K, self.points.T).T
        return direction.parallel(b if self.columns else b[0], self.data_eps)

    def column(self, j: int) -> Translate:
        return Translate(self.direction, [self._points[j]], self.data_eps) if self.columns else self

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        X, v = self.space, self.space.cast(self._points[0], block[0])
        found = self.direction.project([X.combine((1.0, x), (-1.0, v)) for x in block], pulse)
        return found._replace(points=[X.update((1.0, p), (1.0, v)) for p in found.points])

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        V = np.array(self._points, Z.dtype).T
        P, accuracy, _ = self.direction.project_columns(Z - V, Aim(aim.pulse))
        P += V
        X: Any = self.space
        errors = max(accuracy.noise, X.eps(Z)) * X.column_norms(V)  # the points may be far away
        return Projected(P, accuracy.plus(X, errors, Z, P))

    def probe_on(self, starts: Callable[[], Iterable[Vector]]) -> int:
        X, v = self.space, self._points[0]
        return self.direction.probe_on(
            lambda: (X.combine((1.0, x), (-1.0, X.cast(v, x))) for x in starts())
        )


def columns_of(data: Array | None) -> int:
    return len(data) if data is not None and data.ndim > 1 else 0


def as_columns(data: Array) -> Array:
    """Give data, flat or with a row for each column of the start, as one column or as those."""
    return np.atleast_2d(data).T
