"""Linear and affine subspaces."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence, ValuesView
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np

from ..forks import solving
from ..krylov import Gap, default_rtol
from ..result import Status, failure
from ..spaces import Array, Block, Space, SpaceLike, Vector, Vectors, as_space, public, vectors_of
from ..spaces.inputs import plain
from ..spaces.precision import data_eps
from ..threads import cached
from .forms import Checks, Form, Formula, UserProjector
from .operator import SpaceOperator


class ClosedSet:
    """What linear and affine subspaces share."""

    space: Space

    def _as_form(self) -> Form:
        """The set's description of itself."""
        raise NotImplementedError

    def project(self, x: Vector) -> Vector:
        """The point of the set nearest to `x`, or to each of its columns."""
        form = self._as_form()
        if loaded := form.space.load_columns(x, "x"):
            return loaded[1](_checked_columns(form, *loaded))
        block, store = form.space.load(x, "x")
        return store(_checked(form, block, store))

    def __repr__(self) -> str:
        name = "Subspace" if type(self) is Described else type(self).__name__
        return f"<{name} in {self.space!r}>"


class Subspace(ClosedSet, SpaceOperator):
    """A closed linear subspace, which is its orthogonal projector: ``U @ x`` projects.

    A subclass passes its space to ``super().__init__`` and writes ``_project(x)``. That gets one
    vector, which it may overwrite, and returns the projection.

    Parameters
    ----------
    space
        A `Space`; an int or a shape means `Euclidean`.
    """

    def __init__(self, space: SpaceLike) -> None:
        self.space = as_space(space)
        SpaceOperator.__init__(self, X := vectors_of(self.space), X)

    @property
    def direction(self) -> Subspace:
        """The subspace itself, so that linear and affine sets can be treated alike."""
        return self

    def complement(self) -> Subspace:
        """The orthogonal complement."""
        return Complement(self)

    def through(self, point: Vector) -> AffineSubspace:
        """The parallel affine subspace that contains `point`."""
        return AffineSubspace(self, point)

    def _project(self, x: Any) -> Any:
        if isinstance(self._as_form(), UserProjector):
            raise NotImplementedError(f"{type(self).__name__} must define _project(self, x)")
        return self.project(x)

    def _as_form(self) -> Form:
        """Made anew each time: keeping it would be a reference cycle."""
        X, apply = vectors_of(self.space), getattr(type(self), "_apply", None)
        if apply:  # a formula on working vectors
            return Formula(X, apply.__get__(self))
        return UserProjector(X, self._project, self.__dict__.setdefault("_probed", Checks()))

    def _matmat(self, X: Any, pool: Any = None) -> Any:
        loaded = self._domain.load_columns(plain(X, "X"), "X")
        return _checked_columns(self._as_form(), *loaded) if loaded else super()._matmat(X)

    def _apply_map(self, block: Block, adjoint: bool = False) -> Block:
        return _checked(self._as_form(), block, lambda points: self._domain.store(points[0]))


class Described(Subspace):
    """A subspace that is described by a form, which it keeps. Most built-in ones derive from it."""

    def __init__(self, form: Form) -> None:
        super().__init__(public(form.space))
        self.__form = form

    @classmethod
    def of(cls, form: Form) -> Self:
        """One of this class, without its constructor."""
        Described.__init__(subspace := object.__new__(cls), form)
        return subspace

    def _as_form(self) -> Form:
        return self.__form


class Complement(Described):
    """``I - P``."""

    def __init__(self, subspace: Subspace) -> None:
        super().__init__(form_of(subspace).complement())
        self.subspace = subspace

    def complement(self) -> Subspace:
        return self.subspace


class AffineSubspace(ClosedSet):
    """The translate of a subspace that contains a point.

    Parameters
    ----------
    direction
        The parallel `Subspace`, kept as `direction`.
    point
        Any point of the set.
    """

    #: The class of `direction`, where that is made from the form.
    _linear: type[Described] = Described

    def __init__(self, direction: Subspace, point: Vector) -> None:
        if not isinstance(direction, Subspace):
            raise TypeError(f"direction is {direction!r:.60}; expected a Subspace")
        form, self.direction = form_of(direction), direction
        v = form.space.copy(form.space.load_one(point, "point"))
        self._keep(form.through(v, max(data_eps(point), data_eps(v))))

    @classmethod
    def of(cls, form: Form) -> Self:
        """One of this class, without its constructor."""
        return cls._keep(object.__new__(cls), form)

    def _keep(self, form: Form) -> Self:
        self.space, self.__form = public(form.space), form
        return self

    @cached
    def direction(self) -> Subspace:
        """The parallel linear subspace."""
        return self._linear.of(self.__form.direction)

    def _as_form(self) -> Form:
        return self.__form

    def __matmul__(self, x: Any) -> NoReturn:
        raise TypeError("an affine set is not a linear operator; use .project(x)")


AnySet: TypeAlias = Subspace | AffineSubspace
#: Any iterable will do, but an array is one too, and is the mistake that these types catch.
Sets: TypeAlias = AnySet | Sequence[AnySet] | Iterator[AnySet] | ValuesView[AnySet]


def form_of(U: ClosedSet) -> Form:
    return U._as_form()


def set_of(form: Form) -> AnySet:
    return Described.of(form) if form.is_linear else AffineSubspace.of(form)


@solving()
def _checked(form: Form, block: Block, store: Callable[[Block], Any]) -> Block:
    """Project, and raise if the set is empty or an inner solve fell short."""
    X, eps = form.space, form.space.eps(block[0])
    points, accuracy, _ = X.ranks.agreeing(lambda: form.project(block))
    accuracy = accuracy.agreed(X.ranks)
    for x, p in zip(block, points, strict=True) if accuracy.gaps else ():
        scale = max(X.norm(x), X.norm(p))
        if gap := Gap.total(accuracy.gaps, scale, default_rtol(eps) * scale):
            cause = f"the equations have no solution (least-squares residual {gap:.6g})"
            error = max(accuracy.noise, eps) * scale
            raise failure(Status.INCONSISTENT, store(points), cause, error=error, gap=gap)
    accuracy.require(lambda: store(points))
    return points


@solving()
def _checked_columns(form: Form, Z: Array, store: Callable[[Array], Any]) -> Array:
    """The same for the columns of a matrix. An affine set has ``P x = P 0 + (P x - P 0)``."""
    (P,), accuracy, _ = form.direction.project_columns(Z)
    if not form.is_linear:

        def moved(block: Block) -> Any:
            return store(P + block[0][:, None])

        P += _checked(form, [np.zeros(len(Z), Z.dtype)], moved)[0][:, None]
    accuracy.require(lambda: store(P))
    return P


def as_forms(subspaces: Any, name: str = "subspaces") -> tuple[list[Form], Vectors]:
    """Check a collection of sets, and find their forms and the one space that they share."""
    forms = list(map(form_of, listed(subspaces, name)))
    space = forms[0].space
    for i, U in enumerate(forms):
        if (joined := space.join(U.space)) is None:
            raise ValueError(
                f"{name}[{i}] is in the space {U.space}, but those before it are in {space}; "
                "expected one space, with the same shape and inner product"
            )
        space = joined
    return forms, space


def listed(subspaces: Any, name: str = "subspaces") -> list[Any]:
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
