"""A band Cholesky factor, which LAPACK computes many times faster an entry than a sparse one."""

from contextlib import nullcontext

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..spaces import Array
from ..threads import one_blas_thread
from . import factor
from .base import Gram, Preconditioner, Price, Stage
from .fill import positions

#: Above this half-width LAPACK works by blocks, for which BLAS starts threads that only slow it.
UNBLOCKED = 31


def stage(gram: Gram, order: Array, width: int) -> Stage:
    """For a definite matrix that has this half-width when taken in `order`."""
    entries = order.size * (width + 1)
    size = gram.matrix.data.itemsize * entries
    price = Price(entries * (2e-9 + 4e-11 * width), 5e-9 * entries, size)
    return Stage("band factor", price, lambda: _build(gram, order, width))


def _build(gram: Gram, order: Array, width: int) -> Preconditioner:
    G, position = gram.matrix, positions(order)
    row, column = np.repeat(position, np.diff(G.indptr)), position[G.indices]
    lower = np.flatnonzero(row >= column)
    packed = np.zeros(order.size * (width + 1), G.dtype)
    packed[(row + width * column)[lower]] = G.data[lower]
    decompose, substitute = get_lapack_funcs(("pbtrf", "pbtrs"), dtype=G.dtype)
    with one_blas_thread() if width > UNBLOCKED else nullcontext():
        L, failed = decompose(packed.reshape(order.size, -1).T, lower=True, overwrite_ab=True)
    if failed:
        raise np.linalg.LinAlgError(f"pivot {failed} is not positive")
    return factor.from_substitution(gram, lambda b: substitute(L, b, lower=True)[0], order, L.size)
