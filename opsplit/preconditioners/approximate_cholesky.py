"""Gao, Kyng and Spielman's approximate Cholesky factor, from the package approx-chol.

It eliminates nodes as a factor does, but samples each clique by a few edges. About 50 steps then
solve with any Laplacian, whatever its weights.
"""

from types import ModuleType

import numpy as np
import scipy.sparse as sp

from ..spaces.matrices import with_data
from .base import Preconditioner, Price, Stage
from .laplacian import Laplacian


def stage(package: ModuleType, laplacian: Laplacian) -> Stage:
    entries = laplacian.matrix.nnz * (2 if laplacian.small_world else 1)
    # The package aborts the process if an allocation fails, so the memory is twice that measured.
    price = Price(2.5e-7 * entries, 4e-7 * entries, 160 * entries)
    return Stage("approximate factor", price, lambda: _build(package, laplacian, 4e-9 * entries))


def _build(package: ModuleType, laplacian: Laplacian, seconds: float) -> Preconditioner:
    config = package.Config(seed=0, backend=package.Backend.Approximate())
    factor = package.factorize(_dominant(laplacian.matrix), config)
    return laplacian.preconditioner("approx-chol", factor.solve, seconds)


def _dominant(L: sp.csr_array) -> sp.csr_array:
    """The same row sums, or zero for a negative one, with no positive entry off the diagonal.

    The package asks for symmetry, which a scaled or assembled matrix has only to rounding.
    """
    ones, edges = np.ones(L.shape[0]), with_data(L, np.minimum(L.data, 0.0) / 2)
    edges = edges + edges.T
    degrees, excess = -(edges @ ones), L @ ones
    excess[excess < 1e-14 * degrees] = 0.0  # rounding, which would join each node to the ground
    return edges + sp.diags_array(degrees + excess, format="csr")
