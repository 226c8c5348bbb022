"""The least-squares point of many small blocks of equations that disagree.

The general way holds a whole vector for each set. But a block's distance is the norm of its
residual once its rows are orthonormal, so one sparse least-squares problem serves them all.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...krylov import Evidence, Goal, Task
from ...spaces import Array, Arrays
from ...spaces.matrices import selection
from ...subspaces.forms import Coordinates, Family, Form, Rows
from ...systems import Matrix
from ...systems.dense import QR
from ...systems.rows import MatrixRows
from ..problem import Problem, Proposal, Verdict

#: Up to so many sets, two vectors for each are affordable.
FEW = 16
#: The most multiplications in the dense QR factor of one block.
LARGEST_BLOCK_QR = 1e7


def suits(family: Family) -> bool:
    def is_small(U: Form) -> bool:
        if not isinstance(U, Rows) or U.matrix.dual or not U.matrix.explicit:
            return isinstance(U, Coordinates)
        return U.matrix.K.shape[0] * U.matrix.K.size <= LARGEST_BLOCK_QR

    X = family.space
    is_diagonal = isinstance(X, Arrays) and X.is_whole and X.mass is None
    return len(family) > FEW and is_diagonal and all(map(is_small, family.forms))


def propose(problem: Problem, goal: Goal, best: Verdict) -> Task[Proposal]:
    """Solve the stacked orthonormal rows by least squares."""
    X = problem.space
    assert isinstance(X, Arrays)
    root = np.ones(X.size) if X.weights is None else np.sqrt(X.weights)
    blocks, sides, _ = zip(*[_orthonormal(U, root) for U in problem.plan.solved], strict=True)
    A, b = sp.vstack(blocks, format="csr"), np.concatenate(sides)
    found = yield Rows(Matrix(A, X.holding(A)), b).solve, goal
    left = Arrays(1).norm(A @ found.x - b)
    return Proposal(found.x, Evidence(1.0, 0.0, True, left), least_error=found.error)


def _orthonormal(U: Any, root: Array) -> tuple[Any, Array, bool]:
    """The same constraints with rows that are orthonormal in the space; and whether they clash."""
    if isinstance(U, Coordinates):
        rows = selection(fixed := ~U.free)
        rows.data = root[fixed]
        return rows, root[fixed] * (0.0 if U.point is None else U.point[fixed]), False
    K = sp.csr_array(U.matrix.K)
    used, column = np.unique(K.indices, return_inverse=True)
    if not used.size:
        return sp.csr_array((0, root.size)), np.zeros(0), True
    compact = sp.csr_array((K.data, column, K.indptr), (K.shape[0], used.size)).toarray()
    compact = compact / root[used]
    X, rounding = Arrays(used.size, compact.dtype), U.matrix.rounding
    rounding = replace(rounding, threshold=rounding.threshold / root[used].max(), derived=True)
    block = Rows(Matrix(compact, X, rounding=rounding), U.b, U.data_eps)
    (anchor,), accuracy, _ = block.project([np.zeros(used.size, block.space.dtype)])
    W = (block.matrix.system.qr or QR(MatrixRows(compact, X, False, rounding))).covectors
    data = (W * root[used]).ravel(), np.tile(used, len(W)), np.arange(len(W) + 1) * used.size
    return sp.csr_array(data, (len(W), root.size)), W @ anchor, bool(accuracy.gaps)
