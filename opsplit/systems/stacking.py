"""Several systems as one, and a system with some unknowns fixed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces import EPS, Array, Arrays
from ..spaces.matrices import (
    Products,
    filled,
    in_double,
    index_type,
    is_operator,
    product,
    unguarded_product,
)
from .matrix import Matrix
from .probing import probe_lengths, row_scale
from .rounding import Rounding
from .rows import reciprocal, row_norms

#: What is left of a unit row is rounding up to this, or to so many times the noise seen in it.
NEGLIGIBLE, NOISE_MARGIN = 100 * EPS, 10

#: A matrix and its right-hand side, which is None for zero.
System = tuple[Matrix, Array | None]


def stack(systems: Sequence[System], space: Arrays) -> System:
    """The rows of all, which are of one `Matrix.kind`."""
    parts, sides = [], []
    for matrix, b in systems:
        K, b = matrix.K, np.zeros(matrix.K.shape[0], "f") if b is None else b
        if (known := matrix.rounding).rcond and known.threshold not in (0, known.rcond):
            factor = known.rcond / known.threshold
            K = _restricted(K, factor) if is_operator(K) else factor * in_double(K)
            b = factor * in_double(b)
        parts.append(K)
        sides.append(b)
    solver = min({each.solver for each, _ in systems}, key=("iterative", "direct", "auto").index)
    rounding = Rounding.of_stack([matrix.rounding for matrix, _ in systems])
    b = np.concatenate(sides) if any(b is not None for _, b in systems) else None
    return Matrix(_stacked(parts), space, solver, rounding=rounding), b


def eliminate(system: System, free: Array, values: Array | None, X: Arrays) -> tuple[System, float]:
    """The system in the entries `free`, which make the space `X`, with the others at `values`.

    Also returns the error that moving the values to the right-hand side causes.
    """
    matrix, b = system
    K, rounding = matrix.K, matrix.rounding
    if values is not None:
        b = (0.0 if b is None else b) - product(K, in_double(values))
    K, scale, shortest = (_free_matrix if matrix.explicit else _free_operator)(K, free, rounding)
    loss = 0.0 if values is None else EPS * float(np.abs(values).max()) / float(shortest)
    rounding = replace(rounding, derived=not matrix.explicit)
    reduced = Matrix(K, X.holding(K), matrix.solver, rounding=rounding)
    return (reduced, None if b is None else scale * b), loss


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
    kept = left > _negligible(rounding)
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


def _stacked(parts: list[Any]) -> Any:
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
