"""A QR factor that reveals the rank, also of a matrix in mixed units."""

import math
from contextlib import nullcontext
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs, qr

from ..spaces import EPS, Array
from ..threads import one_blas_thread
from .rows import is_graded

#: LAPACK's workspace for each column, which allows for its blocked algorithms.
BLOCK = 66
#: Between these numbers of entries, BLAS starts threads that cost more than they save.
THREADED = 4000, 2e6


class Factor(NamedTuple):
    """``Q R`` of a largest independent set of columns, their indices, and their condition."""

    Q: Array
    R: Array
    kept: Array
    condition: float


def factor(C: Array, eps: float, graded: bool) -> Factor:
    """Of unit columns whose entries are rounded to `eps`. If `graded`, some rows are tiny."""
    with one_blas_thread() if THREADED[0] < C.size < THREADED[1] else nullcontext():
        if not graded and not _hides_rank(C, (plain := _factor(C, eps)).kept.size, eps):
            return plain
        return _factor_graded(C, eps)


def _factor(C: Array, eps: float) -> Factor:
    """Call LAPACK itself, since SciPy's `qr` takes several times as long on a small matrix.

    Under its diagonal, `R` holds the reflectors, which no solve reads.
    """
    geqp3, orgqr, _ = _routines(C.dtype.char)
    work = BLOCK * (C.shape[1] + 1)
    packed, order, tau, _, _ = geqp3(C, work)
    cutoff = eps * max(32.0, 8 * math.sqrt(tau.size)) * (4 if eps == EPS else 1)
    if not (rank := int(np.count_nonzero(np.abs(packed.diagonal()) > cutoff))):
        return Factor(packed[:, :0], packed[:0, :0], order[:0], 1.0)
    R, y = packed[:rank, :rank].copy("F"), np.zeros(rank)
    Q = orgqr(packed[:, :rank], tau[:rank], work, overwrite_a=True)[0]
    y[-1] = 1.0
    y = solve_triangular(R, y)  # inverse iteration, from the direction that pivoting points to
    z = solve_triangular(R, y, adjoint=True)
    return Factor(Q, R, order[:rank] - 1, max(1.0, math.sqrt((np.vdot(z, z) / np.vdot(y, y)).real)))


@cache
def _routines(char: str) -> tuple[Any, ...]:
    return tuple(get_lapack_funcs(("geqp3", "orgqr", "trtrs"), dtype=np.dtype(char)))


def _factor_graded(C: Array, eps: float) -> Factor:
    """When rows of `C` differ widely in size.

    The rank is read with the rows made alike. Householder QR with the rows sorted by size then
    has a small error in each row, relative to that row (Cox and Higham).
    """
    sizes = np.abs(C).max(axis=1)
    alike = C / np.where(sizes > 0, sizes, 1.0)[:, None]
    largest = np.abs(alike).max(axis=0)
    alike /= np.where(largest > 0, largest, 1.0)
    alike /= np.maximum(np.linalg.norm(alike, axis=0), 1.0)
    _, _, kept, condition = _factor(alike, eps)
    if kept.size < min(C.shape) and (unitless := _without_units(C)) is not None:
        *_, more, its_condition = _factor(unitless, eps)
        if more.size > kept.size:  # scaling can hide rank, but cannot make it
            kept, condition = more, its_condition
    by_size = np.argsort(-sizes)
    Q, R, order = qr(C[by_size][:, kept], mode="economic", pivoting=True, check_finite=False)
    cancellation = sizes[by_size][: kept.size] / np.maximum(np.abs(R.diagonal()), 1e-300)
    condition = max(condition, float(cancellation.max()))
    return Factor(Q[np.argsort(by_size)], R, kept[order], condition)


def _hides_rank(C: Array, rank: int, eps: float) -> bool:
    """Whether a matrix with entries of very unlike size has more rank in other units."""
    if rank == min(C.shape) or not is_graded(np.abs(C).ravel()):
        return False
    return (unitless := _without_units(C)) is not None and _factor(unitless, eps).kept.size > rank


def _without_units(C: Array) -> Array | None:
    """With unit columns, and entries of one size if a scale for each row and column can do that.

    The scales fit the logarithms of the entries by least squares (Curtis and Reid).
    """
    present = C != 0
    given = np.log(np.abs(C), where=present, out=np.zeros(C.shape))
    columns = np.zeros(C.shape[1])
    pattern, sums = present.astype(float), (given.sum(axis=1), given.sum(axis=0))
    counts = np.maximum(pattern.sum(axis=1), 1), np.maximum(pattern.sum(axis=0), 1)
    for _ in range(200):
        rows = (sums[0] - pattern @ columns) / counts[0]
        columns = (sums[1] - rows @ pattern) / counts[1]
    if np.abs(pattern * (given - rows[:, None] - columns)).max() > math.log(1e3):
        return None
    scaled = C * np.exp(-rows)[:, None] * np.exp(-columns)
    return scaled / np.linalg.norm(scaled, axis=0).clip(1e-300)


def solve_triangular(R: Array, b: Array, adjoint: bool = False) -> Array:
    if not b.size:
        return b
    return _routines("D" if "c" in (R.dtype.kind, b.dtype.kind) else "d")[2](R, b, 0, 2 * adjoint)[
        0
    ]
