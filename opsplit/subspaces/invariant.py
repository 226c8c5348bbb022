"""The vectors that a group of isometries leaves unchanged."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..krylov import EXACT, Projection, Pulse
from ..spaces import (
    EPS,
    NEAR_FLOOR,
    Array,
    Arrays,
    Block,
    SpaceLike,
    array_space,
    vectors_of,
)
from ..spaces.matrices import Products, is_operator
from ..systems import Matrix, Rounding, read_matrix
from ..systems.reading.isometry import DEFECT_MARGIN
from .base import Described
from .custom import Map, as_function
from .forms import Form, Formula, Link, Rows, Span, Ties
from .forms.ties import leaders
from .forms.user import CONJUGATES
from .generators import Generator, is_indices


class Invariant(Described):
    """The vectors with ``g(x) == x`` for each generator `g`. The group is never listed.

    Permutations and sign flips are recognised in any form, and are projected on by averaging over
    orbits. A function is averaged over its cycle. Other isometries take a solve, whose rank is
    judged at the accuracy to which they are isometries, so a rotation may be given to a few
    decimals.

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
        links = [Link(*g.signed) for g in maps if g.signed is not None]
        form = _averaging(links, X) if len(links) == len(maps) else _cyclic(maps, X)
        # As equations it merges with others, and their rank is then judged together.
        form = form or Rows(_differences(maps, X))
        conjugating = [g.name for g in maps if g.conjugates]
        super().__init__(_RealOnly(form, conjugating[0]) if conjugating else form)


class _RealOnly(Form):
    """Refuses the complex vectors that a generator would treat differently from their parts."""

    space: Arrays

    def __init__(self, form: Form, generator: str) -> None:
        super().__init__(form.space, [form])
        self._generator = generator

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        if self.space.splits(block[0]):
            raise ValueError(CONJUGATES.format(self._generator))
        return self.parts[0].project(block, pulse)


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


def _averaging(links: list[Link], X: Arrays) -> Form:
    if X.mass is None:
        return Ties(X, links)
    return Span(read_matrix(leaders(links, X.size).basis(), X, spans=True))


def _cyclic(maps: list[Generator], X: Arrays) -> Form | None:
    """If each generator can be averaged over, and one would otherwise need its adjoint."""
    if all(g.matrix is not None for g in maps) or not all(g.signed or g.closes for g in maps):
        return None
    links = [Link(*g.signed) for g in maps if g.signed]
    means = [_averaging(links, X)] if links else []
    for g in maps:
        if not g.signed:
            means.append(Formula(X, g.average, max(g.adjoint_error, EPS * math.sqrt(g.cycle))))
    product, x = _InTurn(X, means), X.random(np.random.default_rng(0), EPS)
    if len(means) == 1:
        return means[0]
    # A product of projectors that lands in the intersection is the projector on it.
    (y,), accuracy, _ = product.project([x])
    limit = NEAR_FLOOR * max(accuracy.noise, EPS) * X.norm(x)
    if all(X.norm(g.apply(y) - y) <= limit for g in maps):
        return product
    return _Pieces(Rows(_differences(maps, X)), means)


class _InTurn(Form):
    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        accuracy = EXACT
        for part in self.parts:
            block, own, _ = part.project(block, pulse)
            accuracy = accuracy.worst(own)
        return Projection(block, accuracy)


class _Pieces(Form):
    """A form that a planner should replace by others, whose intersection it is."""

    def __init__(self, whole: Form, pieces: list[Form]) -> None:
        super().__init__(whole.space, [whole])
        self._pieces = pieces

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        return self.parts[0].project(block, pulse)

    def pieces(self) -> list[Form]:
        return self._pieces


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
