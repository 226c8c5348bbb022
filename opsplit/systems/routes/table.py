"""Which route a system takes. Nothing else chooses."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...krylov import Outcome, Task
from ...spaces import SINGLE_EPS
from ..attempt import Attempt, Proposal
from ..judge import judge
from ..rows import UnitRows
from . import direct, fit, lsqr, potentials

#: Multiplications in a QR factor: so few that it beats any sparse set-up; few enough where only it
#: can judge the rank; and as many as about a hundred steps on a dense matrix of that size.
TINY_QR, NEEDED_QR, LARGEST_QR = 1e5, 1e9, 2e9
#: A matrix keeps its form while the share of it that is filled lies between these.
SPARSE_SHARE, DENSE_SHARE = 1 / 20, 1 / 4


class Route(NamedTuple):
    """A row of the table."""

    name: str
    propose: Callable[[Attempt], Task[Proposal]]
    applies: Callable[[Attempt], object]


ROUTES = [
    Route("qr", direct.by_qr, lambda a: a.system.qr),
    Route("start", direct.the_start, lambda a: a.r is None),
    Route("fit", fit.propose, lambda a: a.is_suspect),
    Route("potentials", potentials.propose, lambda a: a.network and a.bound and not a.used.exact),
    Route("lsqr", lsqr.propose, lambda a: True),
]


def solve(attempt: Attempt) -> Task[Outcome]:
    """Run the first route that applies, and again, until the judge gives an outcome."""
    while True:
        route = next(route for route in ROUTES if route.applies(attempt))
        verdict = yield from judge(attempt, (yield from route.propose(attempt)))
        if isinstance(verdict, Outcome):
            return verdict
        attempt = verdict


def in_best_form(K: Any) -> Any:
    """Give a matrix as an array if it is tiny or well filled, and otherwise as a CSR matrix."""
    is_sparse = not isinstance(K, np.ndarray)
    filled = (K.nnz if is_sparse else np.count_nonzero(K)) / max(math.prod(K.shape), 1)
    if qr_work(K) <= TINY_QR or filled >= (DENSE_SHARE if is_sparse else SPARSE_SHARE):
        return K.toarray() if is_sparse else K
    return K if is_sparse else sp.csr_array(K)


def takes_qr(rows: UnitRows) -> bool:
    """Tell whether rows get a QR factor: if dense and not wide and large, or for their rank."""
    (m, n), work = rows.K.shape, qr_work(rows.K)
    is_needed = rows.grading is not None or rows.truncates or rows.rounding.eps > SINGLE_EPS
    if not isinstance(rows.K, np.ndarray):
        return is_needed and work <= NEEDED_QR
    return is_needed or rows.domain.mass is not None or m > n or work <= LARGEST_QR


def qr_work(K: Any) -> int:
    """Count the multiplications in a QR factor, roughly."""
    m, n = K.shape
    return m * n * min(m, n)
