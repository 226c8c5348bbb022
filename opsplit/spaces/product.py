"""Product spaces."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arithmetic import Block, Term, Vector
from .arrays import Arrays
from .matrices import is_operator
from .vectors import Vectors
from .weighted import WeightedArrays


class Blocks(Vectors):
    """The product of any spaces. A vector is a list, with one vector of each."""

    def __init__(self, factors: Sequence[Vectors]) -> None:
        self.factors = tuple(factors)
        self.dtype = np.result_type(*{factor.dtype for factor in factors})
        self._power = all(X is factors[0] for X in factors)
        self.ranks = factors[0].ranks

    def load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Any]]:
        count = len(self.factors)
        if not isinstance(x, list | tuple) or len(x) != count:
            raise ValueError(f"{name} is {x!r:.60}; expected a list of {count} vectors")
        parts = [X.load_one(x[i], f"{name}[{i}]") for i, X in enumerate(self.factors)]
        return [same_dtype(parts)], lambda block: self.store(block[0])

    def store(self, x: Vector) -> Any:
        return [X.store(part) for X, part in zip(self.factors, x, strict=True)]

    def inner(self, x: Vector, y: Vector) -> complex:
        return sum(X.inner(a, b) for X, a, b in zip(self.factors, x, y, strict=True))

    def dot(self, x: Vector, y: Vector) -> float:
        return self.factors[0].dots(x, y) if self._power else self.inner(x, y).real

    def norm(self, x: Vector) -> float:
        if 1e-20 < (square := self.dot(x, x)) < math.inf:
            return math.sqrt(square)
        return math.hypot(*[X.norm(part) for X, part in zip(self.factors, x, strict=True)])

    def combine(self, *terms: Term) -> Vector:
        return [X.combine(*[(a, x[i]) for a, x in terms]) for i, X in enumerate(self.factors)]

    def update(self, *terms: Term) -> Vector:
        return [X.update(*[(a, x[i]) for a, x in terms]) for i, X in enumerate(self.factors)]

    def eps(self, x: Vector) -> float:
        return self.factors[0].eps(x[0])

    def random(self, rng: np.random.Generator, eps: float | None = None) -> Vector:
        return same_dtype([X.random(rng, eps) for X in self.factors])

    def smooth_random(self, rng: np.random.Generator, eps: float | None = None) -> Vector:
        return same_dtype([X.smooth_random(rng, eps) for X in self.factors])

    def call(self, function: Callable[[Any], Any], x: Vector, name: str) -> Vector:
        returned = function(self.store(self.copy(x)))
        return self.copy(self.load_one(returned, f"the output of {name}"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blocks) and self.factors == other.factors

    def __repr__(self) -> str:
        return " × ".join(map(repr, self.factors))


def same_dtype(parts: Block) -> Block:
    """Arrays promoted to one dtype; other vectors as they are."""
    if not all(isinstance(part, np.ndarray) for part in parts):
        return parts
    dtype = np.result_type(*{part.dtype for part in parts})
    return [part.astype(dtype, copy=False) for part in parts]


class Stack:
    """A product as users see it: one array, first block first, or else a list of vectors."""

    def __init__(self, factors: Sequence[Vectors]) -> None:
        arrays = [X for X in factors if isinstance(X, Arrays) and X.is_whole]
        self._edges = list(pairwise(accumulate((X.size for X in arrays), initial=0)))
        self.space = _stacked(arrays) if len(arrays) == len(factors) else Blocks(factors)

    def split(self, z: Vector) -> Block:
        """The blocks of a working vector, sharing its memory."""
        return z if isinstance(self.space, Blocks) else [z[i:j] for i, j in self._edges]

    def join(self, parts: Block) -> Vector:
        return parts if isinstance(self.space, Blocks) else np.concatenate(parts)


def _stacked(factors: Sequence[Arrays]) -> Vectors:
    size = sum(X.size for X in factors)
    alike = len({X.dims for X in factors}) == 1
    dims = (len(factors), *factors[0].dims) if alike else (size,)
    dtype = np.result_type(*{X.dtype for X in factors})
    if not any(isinstance(X, WeightedArrays) for X in factors):
        return Arrays(dims, dtype)
    if any(is_operator(X.mass) for X in factors):
        field = np.result_type(float, *{X.mass.dtype for X in factors if X.mass is not None})
        return WeightedArrays(None, _BlockMass(tuple(factors), (size, size), field), dims, dtype)
    masses = [
        sp.diags_array(X.times_mass(np.ones(X.size))) if X.mass is None else X.mass for X in factors
    ]
    return WeightedArrays(None, sp.block_diag(masses, format="csr"), dims, dtype)


@dataclass(frozen=True)
class _BlockMass:
    """The block-diagonal mass operator of a product."""

    factors: tuple[Arrays, ...]
    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def matvec(self, z: Any) -> Any:
        parts = np.split(z, np.cumsum([X.size for X in self.factors[:-1]]))
        return np.concatenate([X.times_mass(x) for X, x in zip(self.factors, parts, strict=True)])
