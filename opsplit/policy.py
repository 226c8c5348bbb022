"""What ``method="auto"`` chooses, and the precisions that every layer judges by.

`opsplit.solve.plan` carries it out:

1. Masks are merged, and their coordinates eliminated from the matrices, or else from sparse spans.
2. Explicit matrices of one precision and `rcond` are stacked, and so are matrix-free ones.
3. Complements of `GroupConstant` become one fixed-effects problem.
4. If one set is left, it is projected on. Otherwise CG runs on the sum of the ``I - P_i``
   *inside* one of the sets, which needs the same calls a step and fewer steps.

The solver of a matrix is chosen in `opsplit.systems.matrix`.
"""

from __future__ import annotations

import numpy as np

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)
HALF_EPS = float(np.finfo(np.float16).eps)

#: Singular values up to this are always assumed possible, whether or not they have shown in the
#: residual. It costs two digits on easy problems, and holds the error of an unseen component
#: within ten tolerances down to angles of 1e-3.
GUARD = 5e-3

MAXITER = 100_000

#: Vectors shorter than this are not worth a thread.
THREADED_SIZE = 100_000


def is_single(eps: float) -> bool:
    return eps > 1e-10


def default_rtol(eps: float) -> float:
    return 1e-4 if is_single(eps) else 1e-8


def rank_cutoff(eps: float, noise: float = 0.0) -> float:
    """The singular value below which an operator of norm one counts as singular."""
    return max(eps**0.75, 30 * noise)


def data_slack(data_eps: float) -> float:
    """The relative gap that data rounded to `data_eps` can open between sets that should meet."""
    return min(30 * data_eps, data_eps**0.75)


def is_gap(gap: float, forgiven: float, scale: float, eps: float) -> bool:
    """Whether a gap is more than is forgiven, and than the rounding of vectors of size `scale`.

    When the start is zero and a right-hand side is the noise left by arithmetic on numbers near
    one, `scale` is itself that noise. Data of any other size is judged against its own size.
    """
    return gap > max(forgiven, eps**0.75 * scale) and not 1e-18 < max(gap, scale) < 1e-13
