"""``A x = b`` for ``x = point + B c``, as a system in `c`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...spaces import EPS, NEAR_FLOOR, Array, Arrays
from ...spaces.matrices import in_double, scale_columns, scale_rows
from ..matrix import Matrix
from ..reading import digits
from ..rows import reciprocal, row_norms
from .stacking import NEGLIGIBLE, NOISE_MARGIN, moved_over

#: A row that cancellation shrinks by more has errors above the usual rank tolerance.
CANCELLED = 1e-3
#: ``A B`` may have so many times the entries of its factors.
GROWTH = 20
#: Entries and rows that agree to so many roundings are the same.
SAME = 16 * EPS


class Repeats(NamedTuple):
    """The rows at `later` and at `earlier` are the same, once they are multiplied by `unit`."""

    unit: Array
    later: Array
    earlier: Array

    def agree(self, b: Array) -> bool:
        b = self.unit * b
        differences = np.abs(b[..., self.later] - b[..., self.earlier]).max(axis=-1)
        return bool((differences <= NEAR_FLOOR * SAME * np.abs(b).max(axis=-1)).all())


class Substituted(NamedTuple):
    """As in `stacking`, it takes right sides to its own, and its multipliers back."""

    matrix: Matrix
    #: The matrix in `x`, and the scale of each of its rows.
    K: Any
    scale: Array
    #: The rows that `matrix` has.
    kept: Array | slice = slice(None)
    #: Those of its rows that repeat others.
    repeats: Repeats | None = None

    def side(self, b: Array | None, point: Array | None) -> Array | None:
        b = moved_over(self.K, b, point)
        return None if b is None else (self.scale * b)[..., self.kept]

    def multiplier(self, y: Array) -> Array:
        whole = np.zeros((*y.shape[:-1], self.scale.size), y.dtype)
        whole[..., self.kept] = y
        return self.scale * whole

    def without_repeats(self) -> Substituted:
        """A symmetry makes the equations of its images the same, which hides their structure."""
        assert self.repeats is not None
        kept, old = np.delete(np.arange(self.scale.size), self.repeats.later), self.matrix
        matrix = Matrix(old.K[kept], old.space, old.solver, rounding=old.rounding)
        return self._replace(matrix=matrix, kept=kept, repeats=None)


def substitute(matrix: Matrix, B: Any, X: Arrays, noise: float) -> Substituted | None:
    """For a sparse `B` with unit columns, or a dense orthonormal one with an error of `noise`.

    `X` is the space of `c`. None if the product would be large, or its rank could not be judged.
    """
    K, known, m = in_double(matrix.K), matrix.rounding, matrix.K.shape[0]
    if known.threshold or known.eps > EPS or not (m and B.shape[1]) or _is_large(K, B):
        return None
    negligible = max(NEGLIGIBLE, NOISE_MARGIN * max(known.noise, noise))
    if sp.issparse(B):
        product, sizes = _sparse_product(sp.csr_array(K), B, negligible)
    else:  # the errors of a dense basis are spread over all its entries
        weights = matrix.space.weights
        product, sizes = K @ B, _lengths(K if weights is None else scale_columns(K, weights**-0.5))
    product, repeats = scale_rows(product, scale := reciprocal(sizes)), None
    left = _lengths(product)
    if not sp.issparse(B) or left[left > 0].min(initial=1.0) < CANCELLED:
        if digits.typical_error(known, m):
            return None
        known = replace(known, rcond=negligible, threshold=negligible)
    else:
        repeats = _repeats(product, reciprocal(left))
    reduced = Matrix(product, X.holding(product), matrix.solver, rounding=known)
    return Substituted(reduced, K, scale, repeats=repeats)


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


def _repeats(K: Any, unit: Array) -> Repeats | None:
    first, second = (unit * (K @ z) for z in np.random.default_rng(0).random((2, K.shape[1])) - 0.5)
    order = np.argsort(np.abs(first), kind="stable")
    sign = np.where(first.real < 0, -1.0, 1.0)
    is_repeat = np.ones(order.size - 1, bool)
    for values in (first, second):
        is_repeat &= np.abs(np.diff((sign * values)[order])) <= SAME * np.abs(values).max()
    return (
        Repeats(sign * unit, order[1:][is_repeat], order[:-1][is_repeat])
        if is_repeat.any()
        else None
    )
