"""A span and fixed coordinates as one set: a span of fewer columns.

In a finite-element basis, a fixed entry that only one column reaches fixes that column's
coefficient. If that settles every fixed entry, the other columns span what is left.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...spaces import EPS, Array, Arrays
from ...subspaces.forms import Coordinates, Form, Keep, Rows, Span
from ...systems import Matrix, solve_mass
from .shares import Merge, Share, combined

#: Each round settles the columns that have become alone in a row. Splines need one a degree.
ROUNDS = 8
#: A pivot under this share of its row would magnify the rounding in the targets.
LEAST_PIVOT = 1e-2


def narrow_span(U: Span, mask: Coordinates, keep: Keep) -> Merge | None:
    """The intersection with fixed coordinates, if `U` is sparse and that is a span too."""
    if (B := U.sparse_basis) is None:
        return None
    matrix, X, fixed, values = U.matrix, U.matrix.space, ~mask.free, mask.values
    rows, targets = B[fixed], np.zeros(fixed.size) if values is None else values
    found = [_settle(rows, each[fixed]) for each in np.atleast_2d(targets)]
    if len(settled := [each for each in found if each]) < len(found):
        return None
    free = settled[0][1]

    def build() -> Span:
        K = sp.csr_array(B[:, free].T.conj())
        return Span(Matrix(K, X, matrix.solver, dual=True, rounding=matrix.rounding))

    def split(share: Share) -> list[Share]:
        """The forces on the fixed entries that balance a normal along the settled columns."""
        normals, C = share.vectors(U), sp.csr_array(B[:, ~free].T.conj())
        loads = [np.zeros(X.size, normals[0].dtype) for _ in normals]
        balance = Matrix(C[:, fixed], Arrays(max(rows.shape[0], 1), normals[0].dtype))
        for load, normal in zip(loads, normals, strict=True) if C.shape[0] else ():
            load[fixed] = Rows(balance, C @ X.times_mass(normal)).project([load[fixed]]).points[0]
        forces = solve_mass(X, loads)
        return [Share(combined(X, normals, -1.0, forces)), Share(forces)]

    form: Form = keep(("narrowed", U, mask.direction), build)
    if values is not None:
        form = form.through([B @ coefficients for coefficients, _ in settled], 0.0)
    return Merge(form, [U, mask], split)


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
