"""Gao, Kyng and Spielman's approximate Cholesky factor, from the package approx-chol.

It eliminates nodes as a factor does, but samples each clique by a few edges. About 50 steps then
solve with any Laplacian, whatever its weights.
"""

from __future__ import annotations

from types import ModuleType

import numpy as np
import scipy.sparse as sp

from .base import Preconditioner, Price, Stage
from .laplacian import Laplacian


def stage(package: ModuleType, laplacian: Laplacian) -> Stage:
    entries = laplacian.matrix.nnz * (3 if laplacian.small_world else 1)
    # The package aborts the process if an allocation fails, so the memory is twice that measured.
    price = Price(2.5e-7 * entries, 4e-7 * entries, 160 * entries)
    return Stage("approximate factor", price, lambda: _build(package, laplacian, 4e-9 * entries))


def _build(package: ModuleType, laplacian: Laplacian, seconds: float) -> Preconditioner:
    config = package.Config(seed=0, backend=package.Backend.Approximate())
    factor = package.factorize(_dominant(laplacian.matrix), config)
    return laplacian.preconditioner("approx-chol", factor.solve, seconds)


def _dominant(L: sp.csr_array) -> sp.csr_array:
    """The same row sums, or zero for a negative one, with no positive entry off the diagonal.

    The package asks for exact symmetry, which a scaled or assembled matrix lacks.
    """
    upper = sp.triu(L, 1, format="csr")
    np.minimum(upper.data, 0.0, out=upper.data)
    edges, ones = upper + upper.T, np.ones(L.shape[0])
    degrees, excess = -(edges @ ones), L @ ones
    excess[excess < 1e-14 * degrees] = 0.0  # rounding, which would join each node to the ground
    return edges + sp.diags_array(degrees + excess, format="csr")
