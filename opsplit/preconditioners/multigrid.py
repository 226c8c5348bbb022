"""One V-cycle of algebraic multigrid.

It smooths by one Jacobi sweep each way. That takes a fifth more steps than Gauss–Seidel, at under
half the cost of a sweep. Ruge–Stüben coarsening takes fewer steps on plane grids, but twice the
set-up, and fails on rough coefficients just as aggregation does.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..spaces import Array
from . import sparse_lu
from .base import SHIFT, Gram, Preconditioner, Price, Stage
from .coarsening import coarsen
from .laplacian import Laplacian

#: A level of at most this order is factored.
COARSEST = 600
#: What counts as a strong edge on the finest level, and on the others, whose rows are longer.
STRENGTH, COARSE_STRENGTH = 0.4, 0.2
#: The weight of a Jacobi sweep, relative to the absolute row sums. Any under 2 converges.
JACOBI = 1.6


class _Level(NamedTuple):
    A: Any
    #: The prolongation from the next level, and its transpose.
    P: Any
    R: Any
    #: The weights of a Jacobi sweep.
    weights: Array

    def residual(self, x: Array, b: Array) -> Array:
        r = self.A @ x
        return np.subtract(b, r, out=r)


def stage(pyamg: ModuleType | None, laplacian: Laplacian) -> Stage:
    entries = laplacian.matrix.nnz * (4 if laplacian.small_world else 1)
    price = Price((1e-7 if pyamg else 2.4e-7) * entries, 2e-7 * entries, 80 * entries)
    return Stage("multigrid", price, lambda: _build(pyamg, laplacian))


def _build(pyamg: ModuleType | None, laplacian: Laplacian) -> Preconditioner:
    A, levels = laplacian.matrix, list[_Level]()
    while A.shape[0] > COARSEST:
        sums = np.add.reduceat(np.abs(A.data), A.indptr[:-1])
        P, coarse = coarsen(A, sums, COARSE_STRENGTH if levels else STRENGTH, pyamg)
        # A node with no edge is solved for exactly.
        levels.append(_Level(A, P, P.T, np.where(np.diff(A.indptr) > 1, JACOBI, 1.0) / sums))
        A = _definite(coarse)
    coarsest = sparse_lu.build(Gram(A)).apply
    assert coarsest is not None

    def cycle(b: Array) -> Array:
        way_down = []
        for level in levels:
            x = level.weights * b
            way_down.append((level, x, b))
            b = level.R @ level.residual(x, b)
        (correction,) = coarsest([b])
        for level, x, b in reversed(way_down):
            x += level.P @ correction
            correction = level.residual(x, b)
            correction *= level.weights
            correction += x
        return correction

    entries = sum(level.A.nnz + level.P.nnz for level in levels)
    return laplacian.preconditioner("multigrid", cycle, 2.5e-9 * entries)


def _definite(A: Any) -> Any:
    """A coarse matrix, clear of the rounding in its product, and with no zero on its diagonal."""
    diagonal = A.diagonal()
    lift = np.where(diagonal > 0, SHIFT * diagonal, np.abs(diagonal).max() or 1.0)
    return A + sp.diags_array(lift, format="csr")
