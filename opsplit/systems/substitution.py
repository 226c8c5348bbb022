"""``A x = b`` for ``x = point + B c``, as a system in `c`."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces import EPS, Array, Arrays
from ..spaces.matrices import in_double, scale_columns, scale_rows
from . import digits
from .matrix import Matrix
from .rows import reciprocal, row_norms
from .stacking import NEGLIGIBLE, NOISE_MARGIN, System

#: A row that cancellation shrinks by more has errors above the usual rank tolerance.
CANCELLED = 1e-3
#: ``A B`` may have so many times the entries of its factors.
GROWTH = 20
#: Entries and rows that agree to so many roundings are the same.
SAME = 16 * EPS


def substitute(
    system: System, B: Any, point: Array | None, X: Arrays, noise: float
) -> System | None:
    """For a sparse `B` with unit columns, or a dense orthonormal one with an error of `noise`.

    `X` is the space of `c`. None if the product would be large, or its rank could not be judged.
    """
    matrix, b = system
    K, known, m = in_double(matrix.K), matrix.rounding, matrix.K.shape[0]
    if known.threshold or known.eps > EPS or not (m and B.shape[1]) or _is_large(K, B):
        return None
    if point is not None:
        b = (0.0 if b is None else b) - K @ point
    negligible = max(NEGLIGIBLE, NOISE_MARGIN * max(known.noise, noise))
    if sp.issparse(B):
        K = sp.csr_array(K)
        product, sizes = _sparse_product(K, B, negligible)
    else:  # the errors of a dense basis are spread over all its entries
        weights = matrix.space.weights
        product, sizes = K @ B, _lengths(K if weights is None else scale_columns(K, weights**-0.5))
    scale = reciprocal(sizes)
    product, b = scale_rows(product, scale), None if b is None else scale * b
    left = _lengths(product)
    if not sp.issparse(B) or left[left > 0].min(initial=1.0) < CANCELLED:
        if digits.typical_error(known, m):
            return None
        known = replace(known, rcond=negligible, threshold=negligible)
    else:
        product, b = _without_repeats(product, b, reciprocal(left))
    return Matrix(product, X.holding(product), matrix.solver, rounding=known), b


def _is_large(K: Any, B: Any) -> bool:
    entries = K.shape[0] * B.shape[1]
    if sp.issparse(B) and sp.issparse(K):
        entries = min(entries, int(np.diff(B.indptr)[K.indices].sum()))
    return bool(entries > GROWTH * (K.size + B.size))


def _lengths(K: Any) -> Array:
    return row_norms(K, np.abs(K.data if sp.issparse(K) else K))


def _sparse_product(K: Any, B: Any, negligible: float) -> tuple[Any, Array]:
    """Without what cancellation left of zero; and the size of each row before cancelling."""
    whole, reached = _lengths(K), _lengths(scale_columns(K, 1.0 * (np.diff(B.indptr) > 0)))
    K = scale_rows(K, 1.0 * (reached > negligible * whole))
    product, bound = K @ B, abs(K) @ abs(B)
    product = sp.csr_array(product.multiply(abs(product) > SAME * bound))
    product.eliminate_zeros()
    return product, np.where((sizes := _lengths(bound)) > 0, sizes, whole)


def _without_repeats(K: Any, b: Array | None, unit: Array) -> tuple[Any, Array | None]:
    """A symmetry makes the equations of its images the same, which would hide their structure."""
    first, second = (unit * (K @ z) for z in np.random.default_rng(0).random((2, K.shape[1])) - 0.5)
    order = np.argsort(np.abs(first), kind="stable")
    sign = np.where(first.real < 0, -1.0, 1.0)
    is_repeat = np.ones(order.size - 1, bool)
    for values in (first, second) if b is None else (first, second, unit * b):
        is_repeat &= np.abs(np.diff((sign * values)[order])) <= SAME * np.abs(values).max()
    if not is_repeat.any():
        return K, b
    kept = np.sort(order[np.r_[True, ~is_repeat]])
    return K[kept], None if b is None else b[kept]
