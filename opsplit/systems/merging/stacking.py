"""Several systems as one, and a system with some unknowns fixed.

Each is made from the matrices alone. It then takes any right sides to its own, and its multipliers
back. Both may have a first axis of columns. A right side of None stands for zero.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...spaces import EPS, Array, Arrays
from ...spaces.matrices import (
    Products,
    filled,
    in_double,
    index_type,
    is_operator,
    product,
    unguarded_product,
)
from ..matrix import Matrix
from ..reading.probing import probe_lengths, row_scale
from ..reading.rounding import Rounding
from ..rows import reciprocal, row_norms

#: What is left of a unit row is rounding up to this, or to so many times the noise seen in it.
NEGLIGIBLE, NOISE_MARGIN = 100 * EPS, 10


class Stacked:
    """The rows of some matrices, which are of one `Matrix.kind`."""

    def __init__(self, matrices: Sequence[Matrix], space: Arrays) -> None:
        self._factors = [_factor(matrix.rounding) for matrix in matrices]
        self._counts = [matrix.K.shape[0] for matrix in matrices]
        parts = [
            K
            if factor == 1
            else _restricted(K, factor)
            if is_operator(K)
            else factor * in_double(K)
            for K, factor in zip((each.K for each in matrices), self._factors, strict=True)
        ]
        solver = min({each.solver for each in matrices}, key=("iterative", "direct", "auto").index)
        rounding = Rounding.of_stack([matrix.rounding for matrix in matrices])
        self.matrix = Matrix(stacked(parts), space, solver, rounding=rounding)

    def side(self, sides: Sequence[Array | None]) -> Array | None:
        if not (given := [b for b in sides if b is not None]):
            return None
        columns, parts = max(b.shape[:-1] for b in given), []
        for b, factor, count in zip(sides, self._factors, self._counts, strict=True):
            b = np.zeros(count, "f") if b is None else b if factor == 1 else factor * in_double(b)
            parts.append(np.broadcast_to(b, (*columns, count)) if columns else b)
        return np.concatenate(parts, axis=-1)

    def multipliers(self, y: Array) -> list[Array]:
        parts = np.split(y, np.cumsum(self._counts[:-1], dtype=int), axis=-1)
        return [factor * part for factor, part in zip(self._factors, parts, strict=True)]


def _factor(known: Rounding) -> float:
    """What makes the threshold of a matrix its `rcond`."""
    return known.rcond / known.threshold if known.rcond and known.threshold else 1.0


class Reduced:
    """A system in the entries `free`, which make the space `X`, with the others fixed."""

    def __init__(self, whole: Matrix, free: Array, X: Arrays) -> None:
        restrict = _free_matrix if whole.explicit else _free_operator
        K, self._scale, self._shortest = restrict(whole.K, free, whole.rounding)
        rounding = replace(whole.rounding, derived=not whole.explicit)
        self._K, self.matrix = whole.K, Matrix(K, X.holding(K), whole.solver, rounding=rounding)

    def side(self, b: Array | None, values: Array | None) -> Array | None:
        b = moved_over(self._K, b, values)
        return None if b is None else self._scale * b

    def loss(self, values: Array | None) -> Any:
        """The error that moving the values to the right side causes, in each column."""
        return 0.0 if values is None else EPS * in_double(np.abs(values).max(-1)) / self._shortest

    def multiplier(self, y: Array) -> Array:
        return self._scale * y


def moved_over(K: Any, b: Array | None, point: Array | None) -> Array | None:
    """``b - K point``."""
    return b if point is None else (0.0 if b is None else b) - product(K, in_double(point).T).T


def _negligible(rounding: Rounding) -> float:
    if rounding.rcond is not None:
        return rounding.threshold
    return max(NEGLIGIBLE, NOISE_MARGIN * rounding.noise)


def _free_matrix(K: Any, free: Array, rounding: Rounding) -> tuple[Any, Array, float]:
    """The free columns of the rows scaled to unit length, that scale, and the shortest row left.

    What is left of a row is dropped if it is rounding, which scaling would make a constraint.
    With `rcond`, which speaks of the rows as given, they are not scaled.
    """
    K = sp.csr_array(K)
    unit = reciprocal(row_norms(K, in_double(np.abs(K.data))))
    scale = np.ones_like(unit) if rounding.threshold else unit
    K = K[:, free]
    left = row_norms(K, in_double(np.abs(K.data)))
    kept = scale * left > _negligible(rounding)
    K.data = K.data * np.repeat(scale * kept, np.diff(K.indptr))
    K.eliminate_zeros()
    return K, scale, (unit * left)[kept].min(initial=1.0)


def _free_operator(K: Any, free: Array, rounding: Rounding) -> tuple[Any, Array, float]:
    """The same, with lengths estimated from products."""
    rng, (m, n) = np.random.default_rng(0), K.shape
    found = probe_lengths(partial(product, K), lambda: rng.standard_normal(n), Y := Arrays(m))
    scale = np.ones(m) if rounding.threshold else row_scale(K, found, Arrays(n), Y, rounding)
    image = _restricted(K, scale, free).matvec
    left = np.max([abs(image(rng.standard_normal(free.size))) for _ in range(4)], axis=0)
    # Unlike an entry of a matrix, a product is rounded relative to its whole row.
    noise = max(rounding.noise, rounding.eps, found.noise(scale, Y))
    kept = left > _negligible(replace(rounding, noise=noise))
    return _restricted(K, scale * kept, free), scale, left[kept].min(initial=1.0)


def _restricted(K: Any, scale: Array | float, free: Array | None = None) -> Products:
    """An operator with its rows scaled, and only the columns `free`, if those are given."""
    m, n = K.shape

    def forward(x: Array) -> Array:
        x = x.copy() if free is None else filled(np.zeros(n, x.dtype), free, x)
        return scale * unguarded_product(K, x)

    def adjoint(y: Array) -> Array:
        x = unguarded_product(K, scale * y, adjoint=True)
        return x.copy() if free is None else x.take(free, mode="clip")

    return Products((m, n if free is None else free.size), np.dtype(K.dtype), forward, adjoint)


def stacked(parts: list[Any]) -> Any:
    """Stack matrices or operators, one above the other."""
    if len(parts) == 1:
        return parts[0]
    shape = sum(A.shape[0] for A in parts), parts[0].shape[1]
    if any(map(is_operator, parts)):
        ends = np.cumsum([A.shape[0] for A in parts[:-1]])
        return Products(
            shape,
            np.result_type(*{A.dtype for A in parts}),
            lambda x: np.concatenate([product(A, x) for A in parts]),
            lambda y: reduce(np.add, map(partial(product, adjoint=True), parts, np.split(y, ends))),
        )
    if not any(map(sp.issparse, parts)):
        return np.vstack(parts)
    parts = [A if sp.issparse(A) else sp.csr_array(A) for A in parts]
    data, indices = (np.concatenate([getattr(A, a) for A in parts]) for a in ("data", "indices"))
    counts = np.concatenate([[0], *[A.indptr[1:] - A.indptr[:-1] for A in parts]])
    return sp.csr_array((data, indices, np.cumsum(counts, dtype=index_type(data.size))), shape)
