"""A space as the solvers see it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .arithmetic import Arithmetic, Block, Vector
from .labels import Axis
from .precision import Precision
from .ranks import Ranks


class Vectors(Arithmetic, Precision):
    """Arithmetic on *working vectors*, and the way between those and what users pass."""

    #: The dimension, or None if it is infinite.
    size: int | None = None
    ranks = Ranks()
    #: Whether vectors are NumPy arrays that this process holds whole.
    is_whole = False
    #: What to use in this space in place of a matrix or a mask, as a sentence to append.
    advice = ""
    #: The `Space` that this stands for, if that is of a user's own class.
    owner: Any = None
    #: The pandas labels of what defines it.
    axes: tuple[Axis, ...] = ()

    @property
    def rough(self) -> Vectors:
        """The same vectors, with a norm that is no larger, and is cheap."""
        return self

    @property
    def light(self) -> Any:
        """A mask of the other entries, if a few have weights that dwarf theirs; else None."""
        return None

    @abstractmethod
    def load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Any]]:
        """Check a user's vector or columns.

        Returns working vectors, which may share memory with `x` and so must not be updated, and
        the function that puts such a block back in the layout of `x`.
        """

    @abstractmethod
    def random(self, rng: np.random.Generator, eps: float | None = None) -> Vector:
        """A generic vector, in the precision whose rounding error is `eps`, or the space's."""

    @abstractmethod
    def call(self, function: Callable[[Any], Any], x: Vector, name: str) -> Vector:
        """Call a user's function on a copy of `x`; check, and take a copy of, what it returns."""

    def load_columns(self, x: Any, name: str) -> tuple[Any, Callable[[Any], Any]] | None:
        """Many columns as one matrix, and the way back. None if they are to be taken one by one."""
        return None

    def load_one(self, x: Any, name: str) -> Vector:
        block, _ = self.load(x, name)
        if len(block) != 1:
            raise ValueError(f"{name} has {len(block)} columns; expected one vector of {self}")
        return block[0]

    def store(self, x: Vector) -> Any:
        """A working vector as users see it."""
        return x

    def smooth_random(self, rng: np.random.Generator, eps: float | None = None) -> Vector:
        """A random vector that any user's projector can be expected to handle."""
        return self.random(rng, eps)

    def holding(self, x: Any) -> Vectors:
        """This space, made complex if `x`, a vector or a matrix, is."""
        return self

    def join(self, other: Vectors) -> Vectors | None:
        """The space that holds the vectors of both, or None if they are different spaces."""
        return self if self == other else None
