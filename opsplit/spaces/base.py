"""The interface between solvers and vectors."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Vector = Any
Block = list[Vector]
Term = tuple[float, Vector]


class Space(ABC):
    """A Hilbert space: it owns the inner product and the vector arithmetic.

    Users call `inner` and `norm`. The underscored methods are what solvers use, on *working
    vectors*, whose form is the space's own choice: `_load` makes them from what a user passes.
    Solvers need only real scalars, since a complex space is also a real one.
    """

    dtype: np.dtype[Any] = np.dtype(np.float64)

    #: The dimension, or None if it is infinite.
    size: int | None = None

    #: Whether this process shows progress.
    _speaks = True

    #: What to use in this space in place of a matrix or a mask, as a sentence to append.
    _instead = ""

    def inner(self, x: Any, y: Any) -> complex:
        """The inner product of two vectors, conjugate-linear in `x`."""
        value = complex(self._inner(self._load_one(x, "x"), self._load_one(y, "y")))
        return value if value.imag else value.real

    def norm(self, x: Any) -> float:
        """The norm of a vector."""
        return self._norm(self._load_one(x, "x"))

    @abstractmethod
    def _load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Any]]:
        """Check a user's vector or columns.

        Returns working vectors, which may share memory with `x` and so must not be updated, and
        the function that puts such a block back in the layout of `x`.
        """

    @abstractmethod
    def _inner(self, x: Vector, y: Vector) -> complex:
        """The inner product of working vectors."""

    @abstractmethod
    def _combine(self, *terms: Term) -> Vector:
        """The sum of ``a * x`` over terms ``(a, x)``, as a new vector."""

    @abstractmethod
    def _random(self, rng: np.random.Generator, eps: float | None = None) -> Vector:
        """A generic vector, in the precision whose rounding error is `eps`, or the space's."""

    @abstractmethod
    def _call(self, function: Callable[[Any], Any], x: Vector, name: str) -> Vector:
        """Call a user's function on a copy of `x`; check, and take a copy of, what it returns."""

    def _trial(self, rng: np.random.Generator, eps: float | None = None) -> Vector:
        """A random vector that any user's projector can be expected to handle."""
        return self._random(rng, eps)

    def _update(self, *terms: Term) -> Vector:
        """Like `_combine`, but free to overwrite the first term's vector."""
        return self._combine(*terms)

    def _overwrite(self, spare: Vector, *terms: Term) -> Vector:
        """Like `_combine`, but free to overwrite `spare`, which is no term's vector."""
        return self._combine(*terms)

    def _dot(self, x: Vector, y: Vector) -> float:
        """The real part of the inner product."""
        return self._inner(x, y).real

    def _dots(self, xs: Block, ys: Block) -> float:
        """The sum of `_dot` over pairs, which a distributed space reduces at once."""
        return sum(map(self._dot, xs, ys))

    def _norm(self, x: Vector) -> float:
        return math.sqrt(max(self._dot(x, x), 0.0))

    def _copy(self, x: Vector) -> Vector:
        return self._combine((1.0, x))

    def _eps(self, x: Vector) -> float:
        """The relative rounding error of arithmetic on `x`."""
        return float(np.finfo(self.dtype).eps)

    def _cast(self, x: Vector, like: Vector) -> Vector:
        """`x` in the precision of `like`, possibly `x` itself."""
        return x

    def _widen(self, x: Vector) -> Vector:
        """`x` in double precision, if the space is; possibly `x` itself."""
        return x

    def _roughness(self, x: Vector) -> float:
        """By how much the norm of rounding errors in `x` can exceed ``eps * ‖x‖``."""
        return 1.0

    def _splits(self, x: Vector) -> bool:
        """Whether a user's function gets `x` in two parts, and `_conjugates` can test it."""
        return False

    def _conjugates(self, function: Callable[[Any], Any]) -> bool:
        """Whether a function takes complex vectors, but not as it takes their parts."""
        return False

    def _holding(self, x: Any) -> Space:
        """This space, made complex if `x`, a vector or a matrix, is."""
        return self

    def _any(self, flag: bool) -> bool:
        """Whether any process that shares the vectors raised the flag."""
        return flag

    def _agreeing(self, action: Callable[[], T]) -> T:
        """Do something that may fail, so that it fails in every process or in none."""
        return action()

    def _confirm(self, settings: dict[str, Any]) -> None:  # noqa: B027
        """Raise ValueError unless every process has the same settings."""

    def _join(self, other: Space) -> Space | None:
        """The space that holds the vectors of both, or None if they are different spaces."""
        return self if self == other else None

    def _load_one(self, x: Any, name: str) -> Vector:
        block, _ = self._load(x, name)
        if len(block) != 1:
            raise ValueError(f"{name} has {len(block)} columns; expected one vector of {self}")
        return block[0]

    def _store_one(self, x: Vector) -> Any:
        """A working vector as users see it."""
        return x
