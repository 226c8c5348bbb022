"""Intersections, sums and products: the Anderson–Duffin formulas without their pseudoinverses."""

from __future__ import annotations

import math
from typing import Any

from .krylov import Goal, Task
from .result import InconsistentError
from .solve import project
from .solve.route import Route
from .spaces import Block, Space, Stack
from .subspaces import AffineSubspace, ClosedSet, Complement, Subspace, ledger
from .subspaces.base import as_sets, listed
from .subspaces.check import probe
from .threads import Once


class _Meet(ClosedSet):
    """What linear and affine intersections share."""

    def _set_up(self, sets: list[ClosedSet], rtol: float | None, check: bool) -> None:
        if rtol is not None and not 0 < rtol < 1:
            raise ValueError(f"rtol is {rtol}; expected a number in (0, 1), or None")
        self._parts, self._rtol, self._check = tuple(sets), rtol, check
        self._magnitude = max(U._magnitude for U in sets)
        self._planned: Once[Route] = Once()
        self._data_eps = max(U._data_eps for U in sets)

    @property
    def _route(self) -> Route:
        return self._planned.get(lambda: Route(self._members(), self.space))

    def _members(self) -> list[ClosedSet]:
        return list(self._parts)

    @property
    def _method(self) -> str:
        return self._route.method

    def _pieces(self) -> list[ClosedSet]:
        return self._route.family.sets

    def _apply(self, block: Block) -> Block:
        if self._check:
            probe(self, self.space._eps(self.space._widen(block[0])))
        return self._apply_by_solving(block, self._rtol, widen=True)

    def _solve(self, goal: Goal) -> Task[None]:
        if (yield from self._route.solve(goal)) and (notes := ledger.current()):
            notes.gaps[id(self)] = math.hypot(*goal.distances)

    def _shortfall(self, scale: float, tolerance: float) -> float:
        return notes.gaps.get(id(self), 0.0) if (notes := ledger.current()) else 0.0


class Intersection(_Meet, Subspace):
    """The intersection of subspaces, as a lazy subspace that keeps its factors between uses.

    If any member is affine, the result is an `AffineSubspace`, whose ``project`` raises
    `InconsistentError` if they do not meet.

    Parameters
    ----------
    subspaces
        One or more, of one space.
    rtol
        The accuracy of each projection. By default it is all that rounding allows, so that the
        intersection can serve inside other solves.
    check
        Whether to probe users' projectors at first use, as `project` does.
    """

    def __new__(cls, subspaces: Any = None, **options: Any) -> Any:
        if subspaces is None:  # unpickling
            return super().__new__(cls)
        sets, space = as_sets(subspaces)
        if any(U.direction is not U for U in sets):
            return _AffineIntersection(sets, space, **options)
        self = super().__new__(cls)
        self._parts, self.space = tuple(sets), space  # an iterator can be read only once
        return self

    def __init__(self, subspaces: Any, *, rtol: float | None = None, check: bool = True) -> None:
        sets, space = as_sets(self._parts or subspaces)
        Subspace.__init__(self, space)
        self._set_up(sets, rtol, check)


class _AffineIntersection(_Meet, AffineSubspace):
    def __init__(
        self, sets: list[ClosedSet], space: Space, *, rtol: float | None = None, check: bool = True
    ) -> None:
        self.space = space
        self._set_up(sets, rtol, check)
        self.direction = _Direction(self)

    def project(self, x: Any) -> Any:
        try:
            return super().project(x)
        except InconsistentError:  # let `project` report it, with each member's distance
            return project(x, self._parts, rtol=self._rtol, check=False).x


class _Direction(_Meet, Subspace):
    """The direction of an affine intersection, on the same factors."""

    def __init__(self, affine: _AffineIntersection) -> None:
        Subspace.__init__(self, affine.space)
        self._affine = affine
        self._set_up([U.direction for U in affine._parts], affine._rtol, affine._check)

    def _members(self) -> list[ClosedSet]:
        return [U.direction for U in self._affine._pieces()]


class Sum(Complement):
    """The closed sum of linear subspaces: ``U + V = (U⊥ ∩ V⊥)⊥``.

    The parameters are those of `Intersection`.
    """

    def __init__(self, subspaces: Any, *, rtol: float | None = None, check: bool = True) -> None:
        complements = [U.complement() for U in _linear(subspaces, "Sum")]
        super().__init__(Intersection(complements, rtol=rtol, check=check))


class Product(Subspace):
    """The Cartesian product of linear subspaces, each in a space of its own.

    A vector has dims ``(n, *dims)`` if the members have the same dims, and is otherwise flat,
    first block first. Where vectors are not arrays, it is a list.
    """

    def __init__(self, subspaces: Any) -> None:
        self._parts = tuple(_linear(subspaces, "Product"))
        self._stack = Stack([U.space for U in self._parts])
        super().__init__(self._stack.space)

    def complement(self) -> Subspace:
        return Product([U.direction.complement() for U in self._parts])

    def _apply(self, block: Block) -> Block:
        by_member = zip(*map(self._stack.split, block), strict=True)
        projected = [U._apply(list(x)) for U, x in zip(self._parts, by_member, strict=True)]
        return [self._stack.join(list(parts)) for parts in zip(*projected, strict=True)]


def _linear(subspaces: Any, name: str) -> list[Subspace]:
    sets = listed(subspaces)
    for i, U in enumerate(sets):
        if U.direction is not U:
            raise TypeError(
                f"subspaces[{i}] is affine; {name} expects linear ones. "
                f"Write {name}([U.direction for U in subspaces]).through(point)"
            )
    return [U.direction for U in sets]
