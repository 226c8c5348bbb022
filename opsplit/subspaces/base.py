"""Linear and affine subspaces."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NoReturn

from ..krylov import Goal, Task, run
from ..policy import default_rtol, is_single
from ..result import Status, failure
from ..spaces import Block, Space, Vector, as_space
from ..spaces.inputs import data_eps
from . import ledger
from .operator import SpaceOperator

CONJUGATES = (
    "{} is declared in a real space, so it gets the real and imaginary parts of a complex vector "
    "in turn, but it treats a whole one differently; declare it in Euclidean(shape, complex)"
)


class ClosedSet:
    """What linear and affine subspaces share.

    A set defines `_apply` if its projector is a formula, or `_solve` and
    an `_apply` that calls `_apply_by_solving` if it is an iteration.
    """

    space: Space
    #: The parallel linear subspace.
    direction: Subspace
    #: The sets whose projectors this one calls.
    _parts: tuple[ClosedSet, ...] = ()
    #: Whether the projector runs no user code and frees the GIL for long enough to use a thread.
    _threaded = False
    #: The size of the data that places an affine set, if it can exceed that of the answer.
    _magnitude = 0.0
    #: The rounding of that data, relative to its size, if it was given in low precision.
    _data_eps = 0.0
    #: The relative error of the projector, for each precision: known for good, and seen in solves
    #: that ran outside any ledger.
    _errors: dict[float, float] = {}
    _seen: dict[float, float] = {}

    def project(self, x: Any) -> Any:
        """The point of the set nearest to `x`, or to each of its columns."""
        block, store = self.space._load(x, "x")
        return store(self._checked(block, store))

    def _checked(self, block: Block, store: Callable[[Block], Any]) -> Block:
        """Project, and raise if the set is empty or an inner solve fell short."""
        X, eps = self.space, self.space._eps(block[0])
        with ledger.keeping() as notes:
            projected = X._agreeing(lambda: self._apply(block))
            for x, p in zip(block, projected, strict=True) if self.direction is not self else ():
                scale = max(X._norm(x), X._norm(p))
                if gap := self._shortfall(scale, default_rtol(eps) * scale):
                    cause = f"the equations have no solution (least-squares residual {gap:.6g})"
                    error = self._noise(eps) * scale
                    raise failure(
                        Status.INCONSISTENT, store(projected), cause, error=error, gap=gap
                    )
        if X._any(notes.miss is not None):
            error, status, cause = notes.miss or (math.inf, Status.STALLED, "on another rank")
            raise failure(status, store(projected), cause, error=error, gap=error)
        return projected

    def _apply(self, block: Block) -> Block:
        """Project working vectors, into new ones."""
        raise NotImplementedError

    def _solve(self, goal: Goal) -> Task[None]:
        """Project the goal's start, and leave the point and its error in the goal."""
        goal.advance((yield self._apply, goal.x0), 0.0)
        goal.error = self._noise(goal.eps) * max(goal.scale, self._magnitude)

    def _apply_by_solving(
        self, block: Block, rtol: float | None = None, widen: bool = False
    ) -> Block:
        """Solve to `rtol`, or by default to rounding, and note the accuracy reached.

        With `widen`, single precision is worked on in double if the space is, since its floor
        would rise by the conditioning at each level of nesting.
        """
        X, eps = self.space, self.space._eps(block[0])
        aim, limit = rtol or (eps if is_single(eps) else 0.0), rtol or default_rtol(eps)
        starts = map(X._widen, block) if widen else block
        goals = [Goal(X, x, linear=self.direction is self, rtol=aim, leeway=limit) for x in starts]
        run(map(self._solve, goals))
        points = [X._cast(goal.point(), block[0]) for goal in goals]
        for goal, point in zip(goals, points, strict=True):
            scale = max(goal.scale, self._magnitude)
            if not goal.error <= limit * scale:
                self._report(goal, point)
            self._note(eps, min(goal.error / scale, 1.0) if scale else 0.0)
        return [X._copy(p) if p is x else p for p, x in zip(points, block, strict=True)]

    def _report(self, goal: Goal, point: Vector) -> None:
        cause = f"the projector of {self!r} reached an error of only {goal.error:.1e}"
        cause += f", as {goal.cause}" if goal.cause else ""
        miss = ledger.Miss(goal.error, goal.halted or Status.STALLED, cause)
        if (notes := ledger.current()) is None:
            point = self.space._store_one(point)
            raise failure(miss.status, point, cause, error=goal.error, gap=goal.error)
        if notes.miss is None or notes.miss.error < miss.error:
            notes.miss = miss

    @property
    def _method(self) -> str:
        """What `Result.method` says when this set is projected on alone."""
        return self._parts[-1]._method if self._parts else "projector"

    def _pieces(self) -> list[ClosedSet]:
        """Sets whose intersection this is, and which are cheaper to project on."""
        return [self]

    def _record(self, eps: float, error: float) -> None:
        """Keep an error that every projection has."""
        if error > self._errors.get(eps, 0.0):
            self._errors = {**self._errors, eps: error}

    def _note(self, eps: float, error: float) -> None:
        """Keep the error of one solve."""
        if (notes := ledger.current()) is None:
            self._seen = {**self._seen, eps: max(error, self._seen.get(eps, 0.0))}
        else:
            notes.errors[id(self), eps] = max(error, notes.errors.get((id(self), eps), 0.0))

    def _noise(self, eps: float) -> float:
        """The relative error of the projector, on vectors whose rounding error is `eps`."""
        notes = ledger.current()
        seen = self._seen.get(eps, 0.0) if notes is None else notes.errors.get((id(self), eps), 0.0)
        return max(eps, seen, self._errors.get(eps, 0.0), *[U._noise(eps) for U in self._parts])

    def _uncertainty(self) -> float:
        """By how much the set itself is in doubt. Smaller angles to other sets mean nothing."""
        return max((U._uncertainty() for U in self._parts), default=0.0)

    def _shortfall(self, scale: float, tolerance: float) -> float:
        """For a set that is empty beyond the tolerance, its least-squares residual; else zero."""
        return 0.0

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.space!r}>"


class Subspace(ClosedSet, SpaceOperator):
    """A closed linear subspace, which is its orthogonal projector: ``U @ x`` projects.

    A subclass passes its space to ``super().__init__`` and writes ``_project(x)``. That gets one
    vector, which it may overwrite, and returns the projection.

    Parameters
    ----------
    space
        A `Space`; an int or a shape means `Euclidean`.
    """

    #: Whether a real projector is known to extend to complex vectors part by part.
    _extends = False

    def __init__(self, space: Any) -> None:
        self.space = as_space(space)
        SpaceOperator.__init__(self, self.space, self.space)

    @property
    def direction(self) -> Subspace:  # type: ignore[override]
        """The subspace itself, so that linear and affine sets can be treated alike."""
        return self

    def complement(self) -> Subspace:
        """The orthogonal complement."""
        return Complement(self)

    def through(self, point: Any) -> AffineSubspace:
        """The parallel affine subspace that contains `point`."""
        return AffineSubspace(self, point)

    def _project(self, x: Any) -> Any:
        if not self._is_custom:
            return self.project(x)
        raise NotImplementedError(f"{type(self).__name__} must define _project(self, x)")

    @property
    def _is_custom(self) -> bool:
        return type(self)._apply is Subspace._apply

    @cached_property
    def _label(self) -> str:
        """Its name in errors. Kept, since describing a weighted space reads all the weights."""
        return f"the projector of {self!r}"

    def _apply(self, block: Block) -> Block:
        X, name = self.space, self._label
        if not self._extends and X._splits(block[0]):
            if X._conjugates(self._project):
                raise ValueError(CONJUGATES.format(name))
            self._extends = True
        return [X._call(self._project, x, name) for x in block]

    def _forward(self, block: Block) -> Block:
        return self._checked(block, lambda points: self.space._store_one(points[0]))

    _backward = _forward


class Complement(Subspace):
    """``I - P``."""

    def __init__(self, subspace: Subspace) -> None:
        super().__init__(subspace.space)
        self.subspace = subspace
        self._parts, self._threaded = (subspace,), subspace._threaded

    def complement(self) -> Subspace:
        return self.subspace

    def _apply(self, block: Block) -> Block:
        pairs = zip(block, self.subspace._apply(block), strict=True)
        return [self.space._update((-1.0, p), (1.0, x)) for x, p in pairs]


class AffineSubspace(ClosedSet):
    """The translate of a subspace that contains a point.

    Parameters
    ----------
    direction
        The parallel `Subspace`, kept as `direction`.
    point
        Any point of the set.
    """

    def __init__(self, direction: Subspace, point: Any) -> None:
        if not isinstance(direction, Subspace):
            raise TypeError(f"direction is {direction!r:.60}; expected a Subspace")
        X = direction.space
        self._point = X._copy(X._load_one(point, "point"))
        self._parallel_to(direction, X._holding(self._point))
        self._magnitude = X._norm(self._point)
        self._data_eps = max(data_eps(point), data_eps(self._point))

    def __matmul__(self, x: Any) -> NoReturn:
        raise TypeError("an affine set is not a linear operator; use .project(x)")

    def _parallel_to(self, direction: Subspace, space: Space) -> None:
        self.direction, self.space = direction, space
        self._parts, self._threaded = (direction,), direction._threaded

    def _apply(self, block: Block) -> Block:
        """``v + P(x - v)``."""
        X, v = self.space, self.space._cast(self._point, block[0])
        projected = self.direction._apply([X._combine((1.0, x), (-1.0, v)) for x in block])
        return [X._update((1.0, p), (1.0, v)) for p in projected]


def as_sets(subspaces: Any, name: str = "subspaces") -> tuple[list[ClosedSet], Space]:
    """Check a collection of sets, and find the one space that they share."""
    sets = listed(subspaces, name)
    space = sets[0].space
    for i, U in enumerate(sets):
        if (joined := space._join(U.space)) is None:
            raise ValueError(
                f"{name}[{i}] is in the space {U.space}, but those before it are in {space}; "
                "expected one space, with the same shape and inner product"
            )
        space = joined
    return sets, space


def listed(subspaces: Any, name: str = "subspaces") -> list[ClosedSet]:
    """One or more sets as a list."""
    if isinstance(subspaces, ClosedSet):
        return [subspaces]
    if not isinstance(subspaces, Iterable):
        raise TypeError(f"{name} is {subspaces!r:.60}; expected a list of subspaces")
    sets = list(subspaces)
    if not sets:
        raise ValueError(f"{name} is empty; expected at least one subspace")
    for i, U in enumerate(sets):
        if not isinstance(U, ClosedSet):
            raise TypeError(
                f"{name}[{i}] is of type {type(U).__name__}; expected a Subspace or an "
                "AffineSubspace. Wrap a linear projector in Projector, or a matrix in NullSpace "
                "or Range. Other resolvents work only with a splitting's iterate"
            )
    return sets
