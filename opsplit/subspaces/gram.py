"""The matrices whose factors precondition ``A x = b``."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import policy
from ..krylov.ladder import Offers, offers
from ..krylov.preconditioners import Gram, cholesky
from ..policy import EPS
from .rows import Rows

#: Makes the Gram matrix of dependent rows definite. LSQR recovers the singular values below it.
SHIFT = 1e-12
#: For saddle-point matrices, whose unpivoted factors lose ``eps / shift``, and inexact ones.
LARGE_SHIFT = 1e-8


def gram_offers(rows: Rows, direct: bool) -> Offers:
    """Preconditioners for ``A A*``, the Gram matrix of the rows in their space."""
    K, M = rows.K, rows.domain.mass
    m, n = K.shape
    if isinstance(K, np.ndarray):
        if policy.fits(m * m / 2):
            yield policy.cholesky_price(m, n)
            K = rows.whitened()
            yield cholesky(K @ K.conj().T, _shift(rows))
        return
    counts = np.bincount(K.indices, minlength=n).astype(float)
    if sp.issparse(M) and rows.dual:
        entries = min((counts * (sp.csr_array(M, dtype=bool) @ counts)).sum(), float(m) * m)
        if (yield from offers(partial(_of_range, rows), m, entries, direct=direct)):
            return
    elif sp.issparse(M):
        entries = M.nnz + 2 * K.nnz
        if (yield from offers(partial(_saddle_point, rows), m + n, entries, direct=True)):
            return
    dense = policy.dense_columns(counts)
    counts[dense] = np.sqrt(2 * counts[dense])
    entries = min(np.square(counts).sum() + m, float(m + dense.size) ** 2)
    yield from offers(partial(_of_rows, rows, dense), m, entries, direct=direct)


def _shift(rows: Rows) -> float:
    """It must stay well above the squared singular values that are rounding in the entries."""
    return SHIFT if rows.data_eps == EPS else LARGE_SHIFT


def _of_rows(rows: Rows, dense: Any) -> Gram:
    """``K D⁻¹ Kᴴ`` for the diagonal `D` of `M`. Dense columns border it, and so cause no fill."""
    K, exact = rows.whitened(), rows.domain.mass is None
    if not dense.size:
        shift = _shift(rows) if exact else LARGE_SHIFT
        KH = rows.KH if K is rows.K else K.T.conj()
        return Gram(_shifted(K @ KH, shift), shift, exact, smooth=1 / rows.scale)
    border, rest = K[:, dense], K[:, np.setdiff1d(np.arange(K.shape[1]), dense)]
    G = _shifted(rest @ rest.T.conj(), LARGE_SHIFT)
    return Gram(_bordered(G, border, sp.eye_array(dense.size)), LARGE_SHIFT, exact, definite=False)


def _of_range(rows: Rows) -> Gram:
    G = rows.K @ rows.domain.mass @ rows.KH
    return Gram(_shifted(G, _shift(rows)), _shift(rows), smooth=1 / rows.scale)


def _saddle_point(rows: Rows) -> Gram:
    """``K M⁻¹ Kᴴ`` is dense, but it is the Schur complement of a sparse matrix."""
    unit = sp.diags_array(rows.whitening())
    G = LARGE_SHIFT * sp.eye_array(rows.K.shape[0])
    return Gram(
        _bordered(G, rows.whitened(), unit @ rows.domain.mass @ unit), LARGE_SHIFT, definite=False
    )


def _bordered(G: Any, B: Any, C: Any) -> Any:
    """The matrix whose inverse has the leading block ``(G + B C⁻¹ Bᴴ)⁻¹``."""
    return sp.block_array([[G, B], [B.T.conj(), -C]], format="csr")


def _shifted(G: Any, shift: float) -> Any:
    row = np.repeat(np.arange(G.shape[0], dtype=G.indices.dtype), np.diff(G.indptr))
    diagonal = np.flatnonzero(row == G.indices)
    if diagonal.size < G.shape[0]:
        at = np.arange(G.shape[0] + 1, dtype=G.indices.dtype)
        return G + sp.csr_array((np.full(G.shape[0], shift), at[:-1], at), G.shape)
    G.data[diagonal] += shift
    return G
