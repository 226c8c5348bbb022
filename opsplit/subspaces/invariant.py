"""The vectors that a group of isometries leaves unchanged."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..krylov import Projection
from ..spaces import EPS, Array, Arrays, Block, SpaceLike, WeightedArrays, array_space, vectors_of
from ..spaces.matrices import Products, is_operator
from ..systems import Matrix, Rounding, read_matrix
from ..systems.isometry import DEFECT_MARGIN
from .base import Described
from .custom import Map, as_function
from .forms import Form, Formula, Rows, Span
from .forms.user import CONJUGATES
from .generators import Generator, is_indices


class Invariant(Described):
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

    def __init__(self, generators: Map | Iterable[Map], space: SpaceLike | None = None) -> None:
        given: Any = generators
        given = [given] if callable(given) or is_operator(given) or sp.issparse(given) else [*given]
        X = _space_of(given, space)
        maps = [Generator(g, X, f"generators[{i}]") for i, g in enumerate(given)]
        signed = [g.signed for g in maps if g.signed is not None]
        # As equations it merges with others, and their rank is then judged together.
        form = _averaging(signed, X) if len(signed) == len(maps) else Rows(_differences(maps, X))
        conjugating = [g.name for g in maps if g.conjugates]
        super().__init__(_RealOnly(form, conjugating[0]) if conjugating else form)


class _RealOnly(Form):
    """Refuses the complex vectors that a generator would treat differently from their parts."""

    space: Arrays

    def __init__(self, form: Form, generator: str) -> None:
        super().__init__(form.space, [form])
        self._generator = generator

    def project(self, block: Block) -> Projection:
        if self.space.splits(block[0]):
            raise ValueError(CONJUGATES.format(self._generator))
        return self.parts[0].project(block)


def _space_of(generators: list[Any], space: Any) -> Arrays:
    X = None if space is None else vectors_of(space)
    for g in generators:
        if is_indices(g, X.size if X else None):
            X = array_space(X, np.shape(g), float, "a generator")
        elif is_operator(g) or not callable(g):
            X = as_function(g if hasattr(g, "shape") else np.asarray(g), X)[1]
    if not (isinstance(X, Arrays) and X.is_whole):
        raise TypeError(f"space is {X}; expected a space of whole arrays, or its shape")
    return X


def _averaging(signed: list[tuple[Array, Array]], X: Arrays) -> Form:
    if len(signed) == 1 and not isinstance(X, WeightedArrays) and _is_involution(*signed[0]):
        source, sign = signed[0]
        return Formula(X, partial(_mirrored, X, source, sign if sign.min() < 0 else None))
    B = _orbits(signed, X.size)
    if X.mass is not None:
        return Span(read_matrix(B, X, spans=True))
    weighted = B if X.weights is None else sp.diags_array(X.weights) @ B
    mean = sp.csr_array(sp.diags_array(1 / abs(weighted).sum(axis=0)) @ weighted.T)
    return Formula(X, partial(_averaged, B, mean))


def _mirrored(X: Arrays, source: Array, sign: Array | None, block: Block) -> Block:
    images = [x.take(source, mode="clip") for x in block]
    for image in images if sign is not None else ():
        image *= sign
    return [X.update((0.5, g), (0.5, x)) for g, x in zip(images, block, strict=True)]


def _averaged(basis: Any, mean: Any, block: Block) -> Block:
    return [(basis @ (mean @ x)).astype(x.dtype, copy=False) for x in block]


def _differences(maps: list[Generator], X: Arrays) -> Matrix:
    """``g - I`` for each generator, stacked. Its errors are relative to `g`, whose norm is one."""
    if all(g.matrix is not None for g in maps):
        K = sp.vstack([g.matrix - sp.eye_array(X.size) for g in maps], format="csr")
    else:
        shape = len(maps) * X.size, X.size
        K = Products(shape, X.dtype, partial(_moves, maps, X), partial(_moves_adjoint, maps, X))
    defect = max(g.defect for g in maps)
    threshold = DEFECT_MARGIN * max(defect, 10 * EPS)
    error = max(g.adjoint_error for g in maps)
    rounding = Rounding(
        rcond=threshold, threshold=threshold, uncertainty=defect, product_error=error, derived=True
    )
    return Matrix(K, X, rounding=rounding)


def _moves(maps: list[Generator], X: Arrays, x: Array) -> Array:
    x = x.astype(X.result_dtype(x.dtype))
    return np.concatenate([g.apply(x) - x for g in maps])


def _moves_adjoint(maps: list[Generator], X: Arrays, y: Array) -> Array:
    parts = y.reshape(len(maps), -1).astype(X.result_dtype(y.dtype))
    return np.sum([g.adjoint(u) - u for g, u in zip(maps, parts, strict=True)], axis=0)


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
