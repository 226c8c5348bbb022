"""The least-squares point of many blocks with orthonormal rows, as that of one sparse system."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...krylov import Evidence, Goal, Task
from ...spaces import euclidean
from ...subspaces.forms import Rows
from ...systems import Matrix
from ..planning.blocks import Orthonormal
from ..problem import Problem, Proposal, Verdict


def suits(problem: Problem) -> bool:
    """Tell whether every set is such a block."""
    return all(isinstance(U, Orthonormal) for U in problem.plan.solved)


def propose(problem: Problem, goal: Goal, best: Verdict) -> Task[Proposal]:
    """Solve the stacked rows by least squares."""
    blocks: Any = problem.plan.solved
    X: Any = problem.space
    A = sp.vstack([U.W for U in blocks], format="csr")
    b = np.concatenate([np.zeros(U.W.shape[0]) if U.c is None else U.c for U in blocks])
    found = yield Rows(Matrix(A, X.holding(A)), b).solve, goal
    left = euclidean(1).norm(A @ found.x - b)
    return Proposal(found.x, Evidence(1.0, 0.0, True, left), least_error=found.error)
