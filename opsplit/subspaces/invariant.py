"""The vectors that a group of isometries leaves unchanged."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator

from ..policy import EPS
from ..spaces import ArraySpace, Block, Euclidean, as_space
from ..spaces.arrays import array_space
from ..spaces.fused import Array
from ..spaces.inputs import as_matrix, is_operator
from ..systems import Matrix, Rounding, solve_mass
from ..systems.isometry import DEFECT_MARGIN, LARGEST_DEFECT
from .base import CONJUGATES, ClosedSet, Subspace
from .custom import Projector
from .equations import NullSpace, Range

LONGEST_CYCLE = 1000
#: In a space up to this size, a generator's matrix is formed, which gives its exact adjoint.
FORMED_SIZE = 300


class Invariant(Subspace):
    """The vectors with ``g(x) == x`` for each generator `g`. The group is never listed.

    Permutations and sign flips are recognised in any form, and are projected on by averaging over
    orbits. Other isometries take a solve, whose rank is judged at the accuracy to which they are
    isometries, so a rotation may be given to a few decimals.

    Parameters
    ----------
    generators
        Each an array of indices `p`, for ``x.ravel()[p]``, or a linear isometry: a function, a
        matrix or an operator. A function that is no signed permutation has no known adjoint, so
        it must return to the identity within 1,000 applications.
    space
        Inferred unless all generators are functions.
    """

    space: ArraySpace

    def __init__(self, generators: Any, space: Any = None) -> None:
        single = callable(generators) or is_operator(generators) or sp.issparse(generators)
        generators = [generators] if single else list(generators)
        X = _space_of(generators, space)
        super().__init__(X)
        maps = [_Generator(g, X, f"generators[{i}]") for i, g in enumerate(generators)]
        signed = [g.signed for g in maps if g.signed is not None]
        self._conjugating = [g.name for g in maps if g.conjugates]
        self._mirror: tuple[Array, Array | None] | None = None
        if len(signed) < len(maps):
            self._parts = (NullSpace(_differences(maps, X)),)
        elif len(signed) == 1 and isinstance(X, Euclidean) and _is_involution(*signed[0]):
            source, sign = signed[0]
            self._mirror = source, (sign if sign.min() < 0 else None)
        elif X.mass is not None:
            self._parts = (Range(_orbits(signed, X.size), X),)
        else:
            B = self._basis = _orbits(signed, X.size)
            weighted = B if X.weights is None else sp.diags_array(X.weights) @ B
            self._mean = sp.csr_array(sp.diags_array(1 / abs(weighted).sum(axis=0)) @ weighted.T)

    def _pieces(self) -> list[ClosedSet]:
        """As equations it merges with others, and their rank is then judged together."""
        is_matrix = self._parts and isinstance(self._parts[0], NullSpace)
        return list(self._parts) if is_matrix and not self._conjugating else [self]

    def _apply(self, block: Block) -> Block:
        if self._conjugating and self.space._splits(block[0]):
            raise ValueError(CONJUGATES.format(self._conjugating[0]))
        if self._parts:
            return self._parts[0]._apply(block)
        if self._mirror is None:
            return [(self._basis @ (self._mean @ x)).astype(x.dtype, copy=False) for x in block]
        source, sign = self._mirror
        images = [x.take(source, mode="clip") for x in block]
        for image in images if sign is not None else ():
            image *= sign
        return [self.space._update((0.5, g), (0.5, x)) for g, x in zip(images, block, strict=True)]


def _is_indices(g: Any, size: int | None) -> bool:
    if callable(g) or is_operator(g) or sp.issparse(g):
        return False
    g = np.asarray(g)
    return g.dtype.kind in "iu" and (g.ndim == 1 or g.size == size)


def _space_of(generators: list[Any], space: Any) -> ArraySpace:
    X = None if space is None else as_space(space)
    for g in generators:
        if _is_indices(g, X.size if X else None):
            X = array_space(X, np.shape(g), float, "a generator")
        elif is_operator(g) or not callable(g):
            X = Projector(g if hasattr(g, "shape") else np.asarray(g), X).space
    if not (isinstance(X, ArraySpace) and X._local):
        raise TypeError(f"space is {X}; expected a space of whole arrays, or its shape")
    return X


class _Generator:
    """An isometry: as ``sign * x[source]`` if it is one of those, and with its adjoint if not."""

    def __init__(self, g: Any, X: ArraySpace, name: str) -> None:
        self.signed: tuple[Array, Array] | None
        self.adjoint: Callable[[Array], Array]
        self.apply: Callable[[Array], Array]
        self.space, self.name = X, name
        #: Its entries, if they are known.
        self.matrix: Any = None
        #: By how much it misses being an isometry, and its adjoint being exact.
        self.defect = self.adjoint_error = 0.0
        self.conjugates = (
            callable(g) and not is_operator(g) and X.dtype.kind != "c" and X._conjugates(g)
        )
        if _is_indices(g, X.size):
            self.signed = np.array(g, np.intp).ravel(), np.ones(X.size, np.int8)
            if not _is_permutation(self.signed[0]):
                raise ValueError(f"{name} is not a permutation of 0 to {X.size - 1}")
        else:
            function = Projector(g if callable(g) or hasattr(g, "shape") else np.asarray(g), X)
            self.apply = partial(X._call, function._project, name=name)
            self.signed = self._as_signed_permutation()
        if self.signed is not None:
            source, sign = self.signed
            self.matrix = sp.csr_array((sign, source, np.arange(X.size + 1)), (X.size, X.size))
            self.apply, self.adjoint = self.matrix.dot, self.matrix.T.dot
        else:
            self._find_adjoint(g)

    def _as_signed_permutation(self) -> tuple[Array, Array] | None:
        X = self.space
        image = self.apply(np.arange(1, X.size + 1).astype(X._promote(np.dtype(float))))
        source = np.minimum(np.rint(np.abs(image)), X.size + 1).astype(np.intp) - 1
        sign = np.sign(image.real).astype(np.int8)
        if not _is_permutation(source):
            return None
        x = X._random(np.random.default_rng(0), 0.0)
        return (source, sign) if np.abs(self.apply(x) - sign * x[source]).max() < 1e-14 else None

    def _find_adjoint(self, g: Any) -> None:
        X, flat = self.space, Euclidean(self.space.size)
        x = X._random(np.random.default_rng(0), 0.0)
        image = self.apply(x)
        euclidean, own = (abs(Y._norm(image) / Y._norm(x) - 1) for Y in (flat, X))
        limit = max(LARGEST_DEFECT, float(np.finfo(X.dtype).eps) ** 0.5)
        if min(euclidean, own) > limit:
            raise ValueError(f"{self.name} is not an isometry: it changes a norm by {own:.1e}")
        is_euclidean = euclidean <= max(own, 1e3 * EPS)
        if is_operator(g):
            self.adjoint = g.rmatvec
        elif not callable(g):
            self.matrix = sp.csr_array(as_matrix(g, self.name))
        else:
            self.adjoint_error = self._find_cycle(x, image, min(euclidean, own))
            self.adjoint = self._inverse if is_euclidean else self._lowered_inverse
            if X.size <= FORMED_SIZE and X.dtype.kind != "c":
                self.matrix = sp.csr_array(np.array([self.apply(e) for e in np.eye(X.size)]).T)
        if self.matrix is not None:
            self.adjoint, self.adjoint_error = self.matrix.T.conj().dot, 0.0
        # Errors of either sign cancel in a norm, but not in a vector.
        if is_euclidean:
            back = self.adjoint(image)
        else:
            (back,) = solve_mass(X, [self.adjoint(X._lower(image))])
        # The largest error, since a norm would dilute that of a few entries.
        self.defect = float(np.abs(back - x).max() / np.abs(x).max())
        if not self.defect <= 10 * limit:
            raise ValueError(f"{self.name} is not an isometry: g* g is off by {self.defect:.1e}")

    def _find_cycle(self, x: Array, image: Array, stretch: float) -> float:
        """Returns by how much it fails to close, which its change of a norm may excuse."""
        least = float(np.finfo(self.space.dtype).eps) ** 0.5
        for self.cycle in range(1, LONGEST_CYCLE + 1):
            limit = max(least, min(LARGEST_DEFECT, 1e3 * self.cycle * stretch))
            if (miss := float(np.linalg.norm(image - x) / np.linalg.norm(x))) <= limit:
                return miss
            image = self.apply(image)
        raise ValueError(
            f"{self.name} is a function that does not return to the identity within "
            f"{LONGEST_CYCLE} applications; expected an operator with an adjoint in that case"
        )

    def _inverse(self, x: Array) -> Array:
        for _ in range(self.cycle - 1):
            x = self.apply(x)
        return x

    def _lowered_inverse(self, x: Array) -> Array:
        return self.space._lower(self._inverse(solve_mass(self.space, [x])[0]))


def _differences(maps: list[_Generator], X: ArraySpace) -> Matrix:
    """``g - I`` for each generator, stacked. Its errors are relative to `g`, whose norm is one."""
    K: Any = _Differences(maps, X)
    if all(g.matrix is not None for g in maps):
        K = sp.vstack([g.matrix - sp.eye_array(X.size) for g in maps], format="csr")
    defect = max(g.defect for g in maps)
    threshold = DEFECT_MARGIN * max(defect, 10 * EPS)
    error = max(g.adjoint_error for g in maps)
    rounding = Rounding(
        rcond=threshold, threshold=threshold, uncertainty=defect, product_error=error, derived=True
    )
    return Matrix(K, X, rounding=rounding)


class _Differences(LinearOperator):
    """The same, from products."""

    def __init__(self, maps: list[_Generator], X: ArraySpace) -> None:
        super().__init__(X.dtype, (len(maps) * X.size, X.size))
        self.maps, self.space = maps, X

    def _matvec(self, x: Array) -> Array:
        x = x.ravel().astype(self.space._promote(x.dtype))
        return np.concatenate([g.apply(x) - x for g in self.maps])

    def _rmatvec(self, y: Array) -> Array:
        parts = y.reshape(len(self.maps), -1).astype(self.space._promote(y.dtype))
        return np.sum([g.adjoint(u) - u for g, u in zip(self.maps, parts, strict=True)], axis=0)


def _is_permutation(source: Array) -> bool:
    return source.min() == 0 and source.max() == source.size - 1 and np.bincount(source).max() == 1


def _is_involution(source: Array, sign: Array) -> bool:
    return np.array_equal(source[source], np.arange(source.size)) and (sign[source] == sign).all()


def _orbits(signed: list[tuple[Array, Array]], n: int) -> Any:
    """A basis: one column of signs for each orbit that does not force itself to zero.

    Node `i` stands for ``x[i]`` and node ``n + i`` for ``-x[i]``; a generator joins equal ones.
    """
    nodes = np.arange(2 * n)
    images = [np.r_[source + n * (sign < 0), source + n * (sign > 0)] for source, sign in signed]
    edges = np.tile(nodes, len(images) + 1), np.concatenate([nodes, *images])
    graph = sp.coo_array((np.ones(edges[0].size, bool), edges), shape=(2 * n, 2 * n))
    plus, minus = connected_components(graph, directed=False)[1].reshape(2, n)
    free = np.flatnonzero(plus != minus)
    orbits, column = np.unique(np.minimum(plus, minus)[free], return_inverse=True)
    signs = np.where(plus < minus, 1.0, -1.0)[free]
    return sp.csr_array((signs, (free, column)), shape=(n, orbits.size))
