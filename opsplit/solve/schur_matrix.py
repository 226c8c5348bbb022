"""The Schur complement of fixed effects as a matrix, and its preconditioners."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import policy
from ..krylov import BlockMap
from ..krylov.ladder import Ladder, Offers, offers
from ..krylov.preconditioners import Gram, Preconditioner, cholesky
from ..policy import EPS
from ..spaces import Block
from ..spaces.fused import Array
from ..spaces.inputs import by_parts
from ..subspaces.coordinates import selection
from ..subspaces.gram import SHIFT
from ..subspaces.group_kernels import kernels_for
from .schur import Schur

#: Smaller diagonal entries are raised to this, since dividing by them magnifies rounding.
SMALLEST_DIAGONAL = 1e-3


class SchurMatrix:
    """What can be bought for a weakly connected panel. Nothing is formed until it is paid for.

    ``S = D* D - Bᵀ B``, where `B` tabulates the largest factor against the others.
    """

    def __init__(self, schur: Schur) -> None:
        self.schur = schur
        #: Makes the matrix definite, however the sum over a large group was rounded.
        self.shift = SHIFT + EPS * schur.counts
        #: The product that goes with the diagonal preconditioner.
        self.product: BlockMap = schur.product
        self.ladder = Ladder(self._offers, schur.step_seconds)

    def _offers(self) -> Offers:
        """A factor; and before it, if it is dear or too large, the diagonal."""
        schur = self.schur
        first = policy.tabulating_price(schur.step_seconds)
        yield first
        B = self._tabulate(schur.groups, schur.inverse.size, schur.others)
        B.data *= np.repeat(np.sqrt(schur.inverse), np.diff(B.indptr)) * schur.scale[B.indices]
        in_reserve = [_diagonal(B)]
        factoring = self._factoring(B)
        del B
        for offer in factoring:
            if isinstance(offer, Preconditioner):
                in_reserve.clear()
            elif offer.setup > 2 * first.setup and in_reserve:
                yield in_reserve.pop()
            yield offer
        yield from in_reserve

    def _factoring(self, B: Any) -> Offers:
        order = self.schur.order
        # Groups that most rows of B meet, such as years, are multiplied as a dense block.
        common = policy.common_columns(np.bincount(B.indices, minlength=order), B.shape[0])
        rare = np.diff(np.cumsum(np.r_[False, ~common[B.indices]])[B.indptr]).astype(float)
        products = float(np.square(rare).sum())
        entries = products + 2.0 * order * common.sum() + len(self.schur.others) * B.nnz
        if not policy.fits(min(entries, float(order) ** 2)):
            return
        yield policy.schur_price(products + B.nnz * (1 + common.sum() / 16))
        S = self._form(B, common)
        del B
        if policy.suits_dense_factor(order, S.nnz):
            yield policy.cholesky_price(order, order // 3)
            yield cholesky((S - SHIFT * sp.eye_array(order)).toarray(), SHIFT)
        else:
            yield from offers(lambda: Gram(S, SHIFT), order, S.nnz, direct=True)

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


def _diagonal(B: Any) -> Preconditioner:
    """Jacobi's. An entry is the share of a group that the largest factor does not explain."""
    diagonal = np.maximum(1 - np.bincount(B.indices, B.data**2, B.shape[1]), SMALLEST_DIAGONAL)

    def apply(block: Block) -> Block:
        return [r / diagonal for r in block]

    return Preconditioner(apply, "diagonal", False, float(diagonal.min()))
