"""Product spaces."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .arrays import ArraySpace, Euclidean
from .base import Block, Space, Term, Vector
from .inputs import is_operator
from .weighted import Weighted


class Blocks(Space):
    """The product of any spaces. A vector is a list, with one vector of each."""

    def __init__(self, factors: Sequence[Space]) -> None:
        self.factors = tuple(factors)
        self.dtype = np.result_type(*{factor.dtype for factor in factors})
        self._power = all(X is factors[0] for X in factors)
        self._speaks = factors[0]._speaks

    def _load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Any]]:
        count = len(self.factors)
        if not isinstance(x, list | tuple) or len(x) != count:
            raise ValueError(f"{name} is {x!r:.60}; expected a list of {count} vectors")
        parts = [X._load_one(x[i], f"{name}[{i}]") for i, X in enumerate(self.factors)]
        return [same_dtype(parts)], lambda block: self._store_one(block[0])

    def _store_one(self, x: Vector) -> Any:
        return [X._store_one(part) for X, part in zip(self.factors, x, strict=True)]

    def _inner(self, x: Vector, y: Vector) -> complex:
        return sum(X._inner(a, b) for X, a, b in zip(self.factors, x, y, strict=True))

    def _dot(self, x: Vector, y: Vector) -> float:
        return self.factors[0]._dots(x, y) if self._power else self._inner(x, y).real

    def _norm(self, x: Vector) -> float:
        if 1e-20 < (square := self._dot(x, x)) < math.inf:
            return math.sqrt(square)
        return math.hypot(*[X._norm(part) for X, part in zip(self.factors, x, strict=True)])

    def _combine(self, *terms: Term) -> Vector:
        return [X._combine(*[(a, x[i]) for a, x in terms]) for i, X in enumerate(self.factors)]

    def _update(self, *terms: Term) -> Vector:
        return [X._update(*[(a, x[i]) for a, x in terms]) for i, X in enumerate(self.factors)]

    def _eps(self, x: Vector) -> float:
        return self.factors[0]._eps(x[0])

    def _any(self, flag: bool) -> bool:
        return self.factors[0]._any(flag)

    def _random(self, rng: np.random.Generator, eps: float | None = None) -> Vector:
        return same_dtype([X._random(rng, eps) for X in self.factors])

    def _trial(self, rng: np.random.Generator, eps: float | None = None) -> Vector:
        return same_dtype([X._trial(rng, eps) for X in self.factors])

    def _agreeing(self, action: Callable[[], Any]) -> Any:
        return self.factors[0]._agreeing(action)

    def _call(self, function: Callable[[Any], Any], x: Vector, name: str) -> Vector:
        returned = function(self._store_one(self._copy(x)))
        return self._copy(self._load_one(returned, f"the output of {name}"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blocks) and self.factors == other.factors

    def __hash__(self) -> int:
        return len(self.factors)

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

    def __init__(self, factors: Sequence[Space]) -> None:
        arrays = [X for X in factors if isinstance(X, Euclidean | Weighted)]
        self._edges = list(pairwise(accumulate((X.size for X in arrays), initial=0)))
        self.space = _stacked(arrays) if len(arrays) == len(factors) else Blocks(factors)

    def split(self, z: Vector) -> Block:
        """The blocks of a working vector, sharing its memory."""
        return z if isinstance(self.space, Blocks) else [z[i:j] for i, j in self._edges]

    def join(self, parts: Block) -> Vector:
        return parts if isinstance(self.space, Blocks) else np.concatenate(parts)


def _stacked(factors: Sequence[ArraySpace]) -> Space:
    size = sum(X.size for X in factors)
    alike = len({X.dims for X in factors}) == 1
    dims = (len(factors), *factors[0].dims) if alike else (size,)
    dtype = np.result_type(*{X.dtype for X in factors})
    if all(isinstance(X, Euclidean) for X in factors):
        return Euclidean(dims, dtype)
    if any(is_operator(X.mass) for X in factors):
        return Weighted(mass=_BlockMass(factors), dims=dims, dtype=dtype)
    masses = [
        sp.diags_array(X._lower(np.ones(X.size))) if X.mass is None else X.mass for X in factors
    ]
    return Weighted(mass=sp.block_diag(masses, format="csr"), dims=dims, dtype=dtype)


class _BlockMass(LinearOperator):
    """The block-diagonal mass operator of a product."""

    def __init__(self, factors: Sequence[ArraySpace]) -> None:
        self.factors = tuple(factors)
        self.edges = np.cumsum([X.size for X in factors])
        dtypes = {X.mass.dtype for X in factors if X.mass is not None}
        super().__init__(np.result_type(float, *dtypes), (self.edges[-1],) * 2)

    def _matvec(self, z: Any) -> Any:
        parts = np.split(z.ravel(), self.edges[:-1])
        return np.concatenate([X._lower(x) for X, x in zip(self.factors, parts, strict=True)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _BlockMass) and self.factors == other.factors

    def __hash__(self) -> int:
        return len(self.factors)
