"""A span and fixed coordinates as one set: a span of fewer columns.

In a finite-element basis, a fixed entry that only one column reaches fixes that column's
coefficient. If that settles every fixed entry, the other columns span what is left.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces import EPS, Array
from ..subspaces.forms import Coordinates, Form, Span
from ..systems import Matrix

#: Each round settles the columns that have become alone in a row. Splines need one a degree.
ROUNDS = 8
#: A pivot under this share of its row would magnify the rounding in the targets.
LEAST_PIVOT = 1e-2


def narrow_span(U: Span, mask: Coordinates) -> Form | None:
    """The intersection with fixed coordinates, if `U` is sparse and that is a span too."""
    if (B := U.sparse_basis) is None:
        return None
    matrix, X, fixed, values = U.matrix, U.matrix.space, ~mask.free, mask.values
    targets = np.zeros(np.count_nonzero(fixed)) if values is None else values[fixed]
    if (found := _settle(B[fixed], targets)) is None:
        return None
    coefficients, free = found
    K = sp.csr_array(B[:, free].T.conj())
    narrowed = Span(Matrix(K, X, matrix.solver, dual=True, rounding=matrix.rounding))
    return narrowed if values is None else narrowed.through(B @ coefficients, 0.0)


def _settle(rows: Any, targets: Array) -> tuple[Array, Array] | None:
    """The coefficients that ``rows @ c == targets`` fixes, and a mask of those it leaves free."""
    rows.eliminate_zeros()
    coefficients = np.zeros(rows.shape[1], np.result_type(rows.dtype, targets))
    free = np.ones(rows.shape[1], bool)
    row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    sizes = abs(rows)
    for _ in range(ROUNDS):
        left, is_open = targets - rows @ coefficients, free[rows.indices]
        if not is_open.any():
            agree = np.abs(left) <= 100 * EPS * (sizes @ np.abs(coefficients))
            return (coefficients, free) if agree.all() else None
        alone = is_open & (np.bincount(row[is_open], minlength=rows.shape[0]) == 1)[row]
        alone &= sizes.data >= LEAST_PIVOT * (sizes @ np.ones(free.size))[row]
        coefficients[rows.indices[alone]] = left[row[alone]] / rows.data[alone]
        free[rows.indices[alone]] = False
    return None
