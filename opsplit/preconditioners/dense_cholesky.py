"""A dense Cholesky factor."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..spaces import Array, Block
from ..threads import one_blas_thread
from .base import Preconditioner, Price, Stage

#: Below this order, idle BLAS threads spin for longer than they work, and slow the others.
THREADED_ORDER = 3000
#: A matrix with a unit diagonal that needs a larger shift is indefinite by more than rounding.
LARGEST_SHIFT = 1e-4


def stage(form: Callable[[], Array], order: int, shift: float, forming: float = 0.0) -> Stage:
    """`form` takes `forming` seconds to make the matrix, which is not changed."""
    price = Price(forming + 1e-11 * order**3, 3e-9 * order**2, 24 * order**2)
    return Stage("dense factor", price, lambda: _build(form(), shift))


def _build(G: Array, shift: float) -> Preconditioner:
    """A shift grows until it outweighs the rounding in `G`."""
    threads = one_blas_thread if len(G) < THREADED_ORDER else nullcontext
    while True:
        try:
            shifted = np.array(G.T.conj(), order="F")  # the same matrix, with no transposing copy
            shifted[np.diag_indices(len(G))] += shift
            with threads():
                L = cho_factor(shifted, lower=True, overwrite_a=True, check_finite=False)
            break
        except np.linalg.LinAlgError:
            shift *= 100
            if not 0 < shift <= LARGEST_SHIFT:
                raise

    def apply(block: Block) -> Block:
        with threads():
            solution = cho_solve(L, np.array(block).T, check_finite=False)
        return list(np.ascontiguousarray(solution.T))

    return Preconditioner("factor", apply, 1e-9 * G.size, True, shift)
