"""Approximate inverses of sparse Hermitian matrices."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve, get_lapack_funcs
from scipy.sparse.linalg import splu

from ..policy import dense_rows
from ..spaces import Block
from ..spaces.fused import Array
from ..spaces.inputs import by_parts
from ..threads import one_blas_thread
from .fill import SYMMETRIC, minimum_degree
from .tasks import BlockMap


@dataclass(frozen=True)
class Gram:
    """A Hermitian CSR matrix with a full diagonal, whose inverse preconditions a problem.

    If the matrix is larger than the problem, the leading block of its inverse does.
    """

    matrix: Any
    #: What was added to the diagonal of a possibly singular matrix.
    shift: float = 0.0
    #: Whether it is the problem's own matrix, but for the shift.
    exact: bool = True
    #: A vector that the matrix nearly annihilates, for multigrid.
    smooth: Array | None = None
    #: False for a saddle-point matrix.
    definite: bool = True


@dataclass(frozen=True)
class Preconditioner:
    """An approximate inverse; by default the identity."""

    apply: BlockMap | None = None
    name: str = "lsqr"
    #: Whether it is the inverse of the problem's matrix plus `shift`, up to rounding.
    exact: bool = False
    shift: float = 0.0
    #: The modelled cost of one application.
    seconds: float = 0.0

    def amplification(self, sigma: float) -> float:
        """``1 / s`` for the smallest singular value `s` of `A`, if this inverts ``A Aᴴ``.

        `sigma` is that of the preconditioned `A`: ``s / sqrt(s² + shift)`` for an exact inverse.
        An inexact one shows an `s` below the shift only by a very small `sigma`.
        """
        sigma = min(sigma, 1.0)
        if self.exact:
            return max(1.0, math.sqrt((1 - sigma * sigma) / self.shift) / sigma)
        return 1 / sigma / (math.sqrt(self.shift) if self.shift and sigma < 1e-2 else 1.0)


def factor(gram: Gram, order: Array | None = None, thin: bool = False) -> Preconditioner:
    """A sparse factor, in `order` or else by minimum degree. A `thin` one needs no panels."""
    G = gram.matrix
    if order is None and dense_rows(np.diff(G.indptr)).any():
        order = minimum_degree(G)
    if order is not None:
        G = G[order][:, order]
    real = G.dtype.kind != "c"
    ordering = "MMD_AT_PLUS_A" if order is None else "NATURAL"
    narrow = {"relax": 1, "panel_size": 1} if thin else {}
    lu = splu(G.T if real else G.tocsc(), permc_spec=ordering, **narrow, **SYMMETRIC)
    return _direct(gram, lu.solve, order, lu.nnz)


def band(gram: Gram, order: Array, width: int) -> Preconditioner:
    """A band factor, which LAPACK computes many times faster an entry than a sparse one."""
    G, position = gram.matrix, np.empty(order.size, np.intp)
    position[order] = np.arange(order.size)
    row, column = np.repeat(position, np.diff(G.indptr)), position[G.indices]
    lower = np.flatnonzero(row >= column)
    packed = np.zeros(order.size * (width + 1), G.dtype)
    packed[(row + width * column)[lower]] = G.data[lower]
    decompose, substitute = get_lapack_funcs(("pbtrf", "pbtrs"), dtype=G.dtype)
    with one_blas_thread() if order.size * width > 50_000 else nullcontext():
        L, failed = decompose(packed.reshape(order.size, -1).T, lower=True, overwrite_ab=True)
    if failed:  # rounding has made it indefinite, which the sparse factor tolerates
        return factor(gram)
    return _direct(gram, lambda b: substitute(L, b, lower=True)[0], order, L.size)


def _direct(
    gram: Gram, substitute: Callable[[Array], Array], order: Array | None, entries: int
) -> Preconditioner:
    """The solves with a factor of the matrix taken in `order`."""
    total, dtype = gram.matrix.shape[0], gram.matrix.dtype

    def solve(rows: Array) -> Array:
        if order is None:
            return substitute(rows.T).T
        solution = np.empty_like(rows)
        solution[:, order] = substitute(rows.take(order, axis=1).T).T
        return solution

    def apply(block: Block) -> Block:
        n = block[0].size
        rows = np.zeros((len(block), total), np.result_type(block[0], dtype))
        rows[:, :n] = block
        solution = solve(rows) if dtype.kind == "c" else by_parts(solve, rows)
        return list(np.ascontiguousarray(solution[:, :n]))

    return Preconditioner(apply, "factor", gram.exact, gram.shift, 2e-9 * entries)


def cholesky(G: Array, shift: float) -> Preconditioner:
    """A dense factor. The shift grows until it outweighs the rounding in `G`."""
    threads = one_blas_thread if len(G) < 3000 else nullcontext  # idle ones spin, and slow others
    while True:
        try:
            shifted = np.array(G, order="F")
            shifted[np.diag_indices(len(G))] += shift
            with threads():
                L = cho_factor(shifted, overwrite_a=True, check_finite=False)
            break
        except np.linalg.LinAlgError:
            shift *= 100

    def apply(block: Block) -> Block:
        with threads():
            solution = cho_solve(L, np.array(block).T, check_finite=False)
        return list(np.ascontiguousarray(solution.T))

    return Preconditioner(apply, "factor", True, shift, 1e-9 * G.size)


def multigrid(pyamg: ModuleType, gram: Gram) -> Preconditioner:
    """One V-cycle of smoothed aggregation, set up without random numbers."""
    G = gram.matrix
    # pyamg sorts its matrix in place, so it gets a copy of every array.
    G = sp.csr_array((G.data.copy(), G.indices.astype("i"), G.indptr.astype("i")), G.shape)
    hierarchy = pyamg.smoothed_aggregation_solver(
        G,
        B=gram.smooth,
        strength=None,
        smooth=("jacobi", {"weighting": "local"}),
        improve_candidates=None,
        max_coarse=500,
        keep=False,
    )
    levels = [
        (level.A.tocsr(), level.P.tocsr(), level.R.tocsr()) for level in hierarchy.levels[:-1]
    ]
    coarsest = factor(Gram(sp.csr_array(hierarchy.levels[-1].A))).apply
    assert coarsest is not None
    sweep: Callable[..., None] = pyamg.relaxation.relaxation.gauss_seidel

    def cycle(b: Array, depth: int = 0) -> Array:
        if depth == len(levels):
            return coarsest([b])[0]
        A, P, R = levels[depth]
        x = np.zeros_like(b)
        sweep(A, x, b, sweep="forward")
        x += P @ cycle(R @ (b - A @ x), depth + 1)
        sweep(A, x, b, sweep="backward")
        return x

    def apply(block: Block) -> Block:
        return [by_parts(cycle, b) for b in block]

    return Preconditioner(apply, "multigrid", False, gram.shift, 8e-9 * G.nnz)
