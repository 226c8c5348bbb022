"""What every form offers, and the forms that need no data of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from ...causes import Cause, Reason
from ...krylov import (
    Accuracy,
    Aim,
    BlockMap,
    Goal,
    Outcome,
    Projected,
    Projection,
    Pulse,
    project_by_solving,
)
from ...spaces import Array, Block, Vector, Vectors
from ...spaces.matrices import product
from ...threads import Once, cached
from .memo import Memo

#: A projector's error of over so many roundings is named as the cause of a stall.
NOISY = 1e5


def inexact(noise: float, eps: float) -> Cause | None:
    """Name a projector's relative error as a cause, if it is far above rounding."""
    return Reason.INEXACT(noise) if noise > NOISY * eps else None


class Form:
    """A closed linear or affine subspace. A subclass writes `project`, or derives from `Solved`.

    Forms keep factors, but nothing of the vectors that they have projected. An affine one may have
    data for each of several `columns`, along a first axis. It is then not projected on as a whole:
    `solve` takes a goal for each column, and `column` gives the form of one.
    """

    is_linear = True
    #: An affine form sets or computes this.
    _direction: Any
    #: Whether projecting runs no user code, and frees the GIL for long enough to use a thread.
    threaded = False
    #: Where to keep what is merged with it, if it is one of a series with new data.
    memo: Memo | None = None
    #: The length of its multiplier, which `solve` then finds. None if that is the normal itself.
    order: int | None = None

    def __init__(self, space: Vectors, parts: Sequence[Form] = ()) -> None:
        """`parts` are the forms whose projectors this one calls."""
        self.space, self.parts = space, tuple(parts)
        #: The size of the data that places an affine set, if it can exceed that of the answer.
        self.magnitude: float = max([0.0] + [part.magnitude for part in parts])
        #: The rounding of that data, relative to its size, if it was given in low precision.
        self.data_eps: float = max([0.0] + [part.data_eps for part in parts])
        #: By how much the set itself is in doubt. Smaller angles to other sets mean nothing.
        self.uncertainty: float = max([0.0] + [part.uncertainty for part in parts])
        #: Zero if its data serve any number.
        self.columns: int = max([0] + [part.columns for part in parts])

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        """Project working vectors, into new ones, as accurately as rounding allows.

        Pass `pulse` on to any solve that this takes.
        """
        raise NotImplementedError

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

    def distance(self, x: Vector) -> float | None:
        """Measure the distance from `x`, if that is far cheaper than projecting it."""
        return None

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        """Project each goal's start, to its tolerance."""
        if self.columns:
            return [self.column(j).solve([goal])[0] for j, goal in enumerate(goals)]
        points, accuracy, _ = self.project([goal.x0 for goal in goals], goals[0].tracker.pulse)
        noise, miss, gaps, _ = accuracy.agreed(self.space.ranks)
        X, outcomes = self.space, []
        # A probe's error is that on random vectors. A second projection shows that on these.
        again = self.project(points).points if self.has_defect(goals[0].eps) else None
        for j, (goal, x) in enumerate(zip(goals, points, strict=True)):
            goal.step(x, 0.0)
            size = max(goal.scale, self.magnitude)
            moved = X.norm(X.update((1.0, again[j]), (-1.0, x))) if again and size else 0.0
            error = max(max(noise, goal.eps) * size, moved)
            cause = inexact(error / size if moved else noise, goal.eps)
            outcomes.append(goal.outcome(x, error, cause)._replace(gaps=gaps, miss=miss))
        return outcomes

    @property
    def direction(self) -> Self:
        """The parallel linear subspace."""
        return self if self.is_linear else self._direction

    @property
    def gauge(self) -> Vectors:
        """The space in whose norm its own solves take their scale."""
        return self.space

    def containing(self, point: Vector) -> Form:
        """Give the parallel set that contains a point."""
        return self.direction.through([point], 0.0)

    def column(self, j: int) -> Self:
        """With the data of one column."""
        return self

    def normals(self, y: Array) -> Block:
        """For a multiplier in each row of `y`."""
        raise NotImplementedError

    def shown(self, y: Array, is_flat: bool, has_axis: bool) -> Any:
        """The same multipliers as the user gets them. None if the user gets the normals."""
        return None

    @property
    def method(self) -> str:
        """What `Result.method` says when this is projected on alone."""
        return self.parts[-1].method if self.parts else "projector"

    @property
    def iterates(self) -> bool:
        """Whether each projection is a long iteration, which no factor will shorten."""
        return any(part.iterates for part in self.parts)

    def pieces(self) -> Sequence[Form]:
        """Forms whose intersection this is, and which are cheaper to project on."""
        return [self]

    @property
    def is_users(self) -> bool:
        """Whether it calls a projector of the user's."""
        return any(part.is_users for part in self.parts)

    def probe(self, eps: float, rtol: float = 0.0) -> int:
        """Check each user's projector in it, at a precision and a tolerance. Counts the calls."""
        return sum(part.probe(eps, rtol) for part in self.parts)

    def has_defect(self, eps: float) -> bool:
        """Whether probes have shown a user's projector in it to be inexact, beyond rounding."""
        return any(part.has_defect(eps) for part in self.parts)

    def probe_on(self, starts: Callable[[], Iterable[Vector]]) -> int:
        """After `probe`, test the users' projectors that act on these starts. Returns the calls."""
        parts = self.parts if self.is_linear else ()
        return sum(part.probe_on(starts) for part in parts if part.space == self.space)

    def absolute_error(self, eps: float, scale: float) -> tuple[float, int]:
        """Of a user's projector in it on vectors of this norm, and the calls made to find that."""
        found = [part.absolute_error(eps, scale) for part in self.parts]
        return max([0.0] + [error for error, _ in found]), sum(calls for _, calls in found)

    def complement(self) -> Form:
        return Complement(self)

    def through(self, points: Block, data_eps: float) -> Form:
        """Through one point, or one for each column."""
        return Translate(self, points, data_eps)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.space!r}>"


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

    @cached
    def point(self) -> Array:
        """The point nearest zero, in a space of arrays; or a row with that of each column."""
        points = np.array(self._points, np.result_type(*self._points, float))
        points -= np.array(self.direction.project(list(points)).points)
        return points if self.columns else points[0]

    def along(self, direction: Any) -> Form:
        """Give the same set as equations, from rows that have its direction."""
        b = product(
            direction.matrix.K, np.array(self._points, np.result_type(*self._points, float)).T
        ).T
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
