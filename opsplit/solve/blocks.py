"""The least-squares point of many small blocks of equations that disagree.

The general way holds a whole vector for each set. But a block's distance is the norm of its
residual once its rows are orthonormal, so one sparse least-squares problem serves them all.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..krylov import Goal, run_one
from ..spaces import ArraySpace, Euclidean
from ..spaces.fused import Array
from ..subspaces import Equations
from ..subspaces.coordinates import selection
from ..subspaces.family import Family
from ..systems import Matrix
from ..systems.dense import DenseSystem
from ..systems.rows import MatrixRows
from .eliminate import coordinates_of
from .merge import is_coordinates, matrix_of


def suits_compromise(family: Family) -> bool:
    X = family.space
    if len(family) <= 16 or not isinstance(X, ArraySpace) or not X._local or X.mass is not None:
        return False
    matrices = [matrix_of(U) for U in family.sets if not is_coordinates(U)]
    return all(m and m.explicit and m.K.shape[0] * m.K.size <= 1e7 for m in matrices)


def compromise(family: Family, goal: Goal) -> None:
    """Leave the least-squares point, its error and its distances in the goal."""
    X = family.space
    assert isinstance(X, ArraySpace)
    root = np.ones(X.size) if X.weights is None else np.sqrt(X.weights)
    blocks, sides = zip(*[_orthonormal(U, root) for U in family.sets], strict=True)
    A, b = sp.vstack(blocks, format="csr"), np.concatenate(sides)
    system = Equations(Matrix(A, X._holding(A)), b)
    run_one(system._solve(goal))
    goal.x = goal.point()
    residuals = np.split(A @ goal.x - b, np.cumsum([side.size for side in sides[:-1]]))
    goal.distances = [Euclidean(1)._norm(r) for r in residuals]


def _orthonormal(U: Any, root: Array) -> tuple[Any, Array]:
    """The same constraints with rows that are orthonormal in the space."""
    if is_coordinates(U):
        fixed, values = coordinates_of(U)
        rows = selection(fixed)
        rows.data = root[fixed]
        return rows, root[fixed] * (0.0 if values is None else values[fixed])
    K = sp.csr_array(U.direction._matrix.K)
    used, column = np.unique(K.indices, return_inverse=True)
    if not used.size:
        return sp.csr_array((0, root.size)), np.zeros(0)
    compact = sp.csr_array((K.data, column, K.indptr), (K.shape[0], used.size)).toarray()
    compact = compact / root[used]
    X, rounding = Euclidean(used.size, compact.dtype), U.direction._matrix.rounding
    rounding = replace(rounding, threshold=rounding.threshold / root[used].max(), derived=True)
    block = Equations(Matrix(compact, X, rounding=rounding), getattr(U, "_b", 0.0))
    anchor = block._apply([np.zeros(used.size, np.result_type(block.space.dtype, float))])[0]
    system = block.direction._matrix.system
    if not isinstance(system, DenseSystem):
        system = DenseSystem(MatrixRows(compact, X, False, rounding))
    if block._repair.value:  # the block has no solution by itself: let it find that out too
        U._apply([np.zeros(root.size, anchor.dtype)])
    W = system.covectors
    pointers = np.arange(len(W) + 1) * used.size
    data = (W * root[used]).ravel(), np.tile(used, len(W)), pointers
    return sp.csr_array(data, (len(W), root.size)), W @ anchor
