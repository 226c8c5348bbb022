"""All that a Krylov method needs of its vectors."""

import math
from abc import ABC, abstractmethod
from typing import Any

#: A working vector. Its type is its space's own choice.
Vector = Any
Block = list[Vector]
Term = tuple[float, Vector]


class Arithmetic(ABC):
    """Scalars are real, since a complex space is also a real one."""

    @abstractmethod
    def inner(self, x: Vector, y: Vector) -> complex: ...

    @abstractmethod
    def combine(self, *terms: Term) -> Vector:
        """The sum of ``a * x`` over terms ``(a, x)``, as a new vector."""

    def update(self, *terms: Term) -> Vector:
        """Like `combine`, but free to overwrite the first term's vector."""
        return self.combine(*terms)

    def overwrite(self, spare: Vector, *terms: Term) -> Vector:
        """Like `combine`, but free to overwrite `spare`, which is no term's vector."""
        return self.combine(*terms)

    def copy(self, x: Vector) -> Vector:
        return self.combine((1.0, x))

    def dot(self, x: Vector, y: Vector) -> float:
        """The real part of the inner product."""
        return self.inner(x, y).real

    def dots(self, xs: Block, ys: Block) -> float:
        """The sum of `dot` over pairs, which a distributed space reduces at once."""
        return sum(map(self.dot, xs, ys))

    def norm(self, x: Vector) -> float:
        return math.sqrt(max(self.dot(x, x), 0.0))
