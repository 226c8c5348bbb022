"""The Schur complement of fixed effects as a matrix, and its preconditioners."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..krylov import BlockMap
from ..preconditioners import Selector, candidates, dense_cholesky, diagonal, memory
from ..preconditioners.base import SHIFT, Gram, Preconditioner, Price, Stage, Stages
from ..spaces import EPS, Array, Arrays
from ..spaces.matrices import by_parts, selection
from .kernels import kernels_for
from .labels import Groups
from .schur import Schur

#: Smaller diagonal entries are raised to this, since dividing by them magnifies rounding.
SMALLEST_DIAGONAL = 1e-3


class SchurMatrix:
    """The preconditioners for a weakly connected panel. Nothing is formed until it is worth it.

    ``S = D* D - Bᵀ B``, where `B` tabulates the largest factor against the others.
    """

    def __init__(self, factors: list[Groups], space: Arrays) -> None:
        self.schur = schur = Schur(factors, space)
        #: Makes the matrix definite, however the sum over a large group was rounded.
        self.shift = SHIFT + EPS * schur.counts
        #: The product that goes with the diagonal preconditioner.
        self.product: BlockMap = schur.product
        self._formed: Any = None
        self._tested: BlockMap | None = None
        self.selector = Selector(self._stages, schur.step_seconds)

    def preconditioner(self) -> Preconditioner:
        """The selected one. The error estimate rests on a factor, so it is tested before use."""
        while (used := self.selector.current).exact and used.apply is not self._tested:
            if used.inverts(self._formed.dot, self.schur.order):
                self._tested = used.apply
            else:
                self.selector.drop(used, "it fails on a system that has a solution")
        return used

    def _stages(self) -> Stages:
        """A factor; and before it, if it is dear, too large or fails, the diagonal."""
        step = self.schur.step_seconds
        first = Price(1e-3 + 22 * step, 12 * step)  # cross-tabulating, and restarting a solve
        B = yield Stage("cross-tabulation", first, self._cross_tabulate)
        if B is None:
            return False
        entries = _diagonal(B)
        reserve = [Stage("diagonal", Price(0.0), lambda: diagonal.build(entries, entries.min()))]
        factoring, result = self._factoring(B), None
        del B
        while True:
            try:
                stage = factoring.send(result)
            except StopIteration as end:
                return end.value or bool(reserve and (yield reserve.pop()))
            if stage.price.setup > 2 * first.setup and reserve:
                yield reserve.pop()
            result = yield stage

    def _cross_tabulate(self) -> Any:
        schur = self.schur
        B = self._tabulate(schur.groups, schur.inverse.size, schur.others)
        B.data *= np.repeat(np.sqrt(schur.inverse), np.diff(B.indptr)) * schur.scale[B.indices]
        return B

    def _factoring(self, B: Any) -> Stages:
        order = self.schur.order
        # Groups that an eighth of the rows of B meet, such as years, are faster as a dense block.
        common = 8 * np.bincount(B.indices, minlength=order) >= B.shape[0]
        rare = np.diff(np.cumsum(np.r_[False, ~common[B.indices]])[B.indptr]).astype(float)
        products = float(np.square(rare).sum())
        entries = products + 2.0 * order * common.sum() + len(self.schur.others) * B.nnz
        seconds = 6e-9 * (products + B.nnz * (1 + common.sum() / 16))
        price = Price(seconds, memory=30 * min(entries, float(order) ** 2))
        S = yield Stage("Schur complement", price, partial(self._form, B, common))
        del B
        if S is None:
            return False
        self._formed = S
        return (yield from _factors(S))

    def _form(self, B: Any, common: Array) -> Any:
        """``S`` plus its shift."""
        schur = self.schur
        shared = sp.csr_array((schur.order, schur.order))
        for f in range(1, len(schur.others)):
            shared = shared + self._tabulate(schur.others[f], schur.order, schur.others[:f])
        scale = sp.diags_array(schur.scale, format="csr")
        S = scale @ (shared + shared.T) @ scale + sp.diags_array(1 + self.shift, format="csr")
        if common.any():
            S, B = S - _border(B, common), B.copy()
            B.data[common[B.indices]] = 0
            B.eliminate_zeros()
        S = S - B.T.tocsr() @ B
        if S.nnz < schur.others.size:
            S.sort_indices()
            self.product = lambda block: [by_parts(S.dot, a) for a in block]
        return S

    def _tabulate(self, groups: Array, count: int, others: Array) -> Any:
        schur = self.schur
        return kernels_for(others.size).tabulate(groups, count, schur.weights, others, schur.order)


def _border(B: Any, common: Array) -> Any:
    """The `common` rows and columns of ``Bᵀ B``."""
    dense = B.T @ B[:, common].toarray()
    dense[common] /= 2
    half = sp.csr_array(dense) @ selection(common)
    return half + half.T


def _factors(S: Any) -> Stages:
    order = S.shape[0]
    dense = dense_cholesky.stage(lambda: (S - SHIFT * sp.eye_array(order)).toarray(), order, SHIFT)
    # A sparse factor of a matrix that is a sixteenth full is dense all the same.
    is_full = order > 100 and 16 * S.nnz >= order * order
    if is_full and memory.fits(dense.price.memory) and (yield dense):
        return True
    gram = Gram(S, SHIFT)
    return (yield from candidates.for_matrix("S", lambda: gram, order, S.nnz, only_factors=True))


def _diagonal(B: Any) -> Array:
    """That of `S`. An entry is the share of a group that the largest factor does not explain."""
    return np.maximum(1 - np.bincount(B.indices, B.data**2, B.shape[1]), SMALLEST_DIAGONAL)
