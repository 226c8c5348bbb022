"""The spaces that users name, and the way between each and the `Vectors` that it holds."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, SupportsIndex, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .arithmetic import Block, Term, Vector
from .arrays import Arrays
from .covariance import CovarianceArrays, with_covariance
from .fused import Array
from .inputs import as_dims
from .labels import axes_of, vector_axes
from .matrices import MatrixLike
from .vectors import Vectors
from .weighted import WeightedArrays

Shape: TypeAlias = SupportsIndex | Sequence[SupportsIndex]

#: The methods of `Vectors` that a subclass of `Space` writes, with an underscore before each.
HOOKS = ("load", "inner", "combine", "update", "random", "call")
_public_classes: dict[type, type[BuiltIn]] = {}


class Space(ABC):
    """A Hilbert space. A subclass writes five methods, which ``docs/contributing.md`` describes."""

    dtype: np.dtype[Any] = np.dtype(np.float64)
    #: The dimension, or None if it is infinite.
    size: int | None = None

    def inner(self, x: Vector, y: Vector) -> complex:
        """The inner product of two vectors, conjugate-linear in `x`."""
        X = vectors_of(self)
        value = complex(X.inner(X.load_one(x, "x"), X.load_one(y, "y")))
        return value if value.imag else value.real

    def norm(self, x: Vector) -> float:
        """The norm of a vector."""
        X = vectors_of(self)
        return X.norm(X.load_one(x, "x"))

    @abstractmethod
    def _load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Any]]: ...
    @abstractmethod
    def _inner(self, x: Vector, y: Vector) -> complex: ...
    @abstractmethod
    def _combine(self, *terms: Term) -> Vector: ...
    @abstractmethod
    def _random(self, rng: np.random.Generator, eps: float | None = None) -> Vector: ...
    @abstractmethod
    def _call(self, function: Callable[[Any], Any], x: Vector, name: str) -> Vector: ...

    def _update(self, *terms: Term) -> Vector:
        return self._combine(*terms)


SpaceLike: TypeAlias = Space | Shape


def _passed_on(name: str) -> Any:
    return lambda self, *args, **keywords: getattr(self._held, name)(*args, **keywords)


class BuiltIn(Space):
    """A space of this package. A subclass declares the attributes that it shows of its vectors."""

    _load, _inner, _combine, _update, _random, _call = map(_passed_on, HOOKS)

    def __init_subclass__(cls, holds: type[Vectors] | None = None) -> None:
        if holds:
            _public_classes[holds] = cls

    def __init__(self, vectors: Vectors) -> None:
        self._held, self.dtype, self.size = vectors, vectors.dtype, vectors.size
        for name in _public_classes.get(type(vectors), BuiltIn).__annotations__:
            setattr(self, name, getattr(vectors, name))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._held == other._held

    def __hash__(self) -> int:
        return hash((self.size, self.dtype))

    def __repr__(self) -> str:
        return repr(self._held)


class Euclidean(BuiltIn, holds=Arrays):
    """Real or complex arrays with the usual inner product.

    Parameters
    ----------
    dims
        The shape of one vector, or its length.
    dtype
        Single or double precision, real or complex.
    """

    dims: tuple[int, ...]
    weights = mass = covariance = None

    def __init__(self, dims: Shape, dtype: DTypeLike = float) -> None:
        super().__init__(Arrays(dims, dtype))


class Weighted(BuiltIn, holds=WeightedArrays):
    """Arrays with the inner product ``sum(weights * conj(x) * y)``, or ``xᴴ mass y``.

    Parameters
    ----------
    weights
        Positive quadrature weights, in the shape of one vector.
    mass
        A symmetric (or Hermitian) positive definite matrix: sparse, dense or an operator.
    covariance
        The inverse of `mass`, in the same forms. Equations then need only products with it.
    dims
        The shape of one vector, if not that of `weights` or flat.
    dtype
        Pass ``complex`` for complex vectors.
    """

    dims: tuple[int, ...]
    weights: Array | None = None
    mass: MatrixLike | None = None
    covariance: MatrixLike | None = None

    def __init__(
        self,
        weights: ArrayLike | None = None,
        *,
        mass: MatrixLike | None = None,
        covariance: MatrixLike | None = None,
        dims: Shape | None = None,
        dtype: DTypeLike = float,
    ) -> None:
        if sum(each is not None for each in (weights, mass, covariance)) != 1:
            raise TypeError("Weighted takes exactly one of weights, mass and covariance")
        if covariance is None:
            held = WeightedArrays(weights, mass, dims, dtype)
        else:
            held = with_covariance(covariance, dims, dtype)
        held.axes = vector_axes(weights, "weights")
        for matrix, name in ((mass, "mass"), (covariance, "covariance")):
            held.axes += axes_of(matrix, name, "unknowns", "unknowns")
        super().__init__(held)


_public_classes[CovarianceArrays] = Weighted


class _UserVectors(Vectors):
    """Those of a direct subclass of `Space`. `vectors_of` fills in the methods."""

    load = inner = combine = random = call = cast(Any, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _UserVectors) and self.owner == other.owner

    def __repr__(self) -> str:
        return repr(self.owner)


def as_space(space: SpaceLike) -> Space:
    """A space as it is; an int or a shape as `Euclidean`."""
    return space if isinstance(space, Space) else Euclidean(as_dims(space, "space"))


def vectors_of(space: SpaceLike | Vectors) -> Vectors:
    """What a space holds; with the methods that a user's subclass has written, if it is one."""
    if isinstance(space, Vectors):
        return space
    space = as_space(space)
    held = space._held if isinstance(space, BuiltIn) else None
    if held is not None and type(space) is _public_classes.get(type(held), BuiltIn):
        return held
    X = _UserVectors() if held is None else copy.copy(held)
    for name in HOOKS:
        if getattr(type(space), f"_{name}") is not getattr(BuiltIn, f"_{name}"):
            setattr(X, name, getattr(space, f"_{name}"))
    X.owner, X.dtype, X.size = space, space.dtype, space.size
    return X


def public(vectors: Vectors) -> Space:
    """The space that holds these vectors."""
    if (owner := vectors.owner) is not None and vectors == vectors_of(owner):
        return owner
    space = copy.copy(owner) or object.__new__(_public_classes.get(type(vectors), BuiltIn))
    BuiltIn.__init__(space, vectors)
    return space
