"""What the digits of a matrix's entries show of how they were rounded.

Printing leaves multiples of a power of ten. Subtracting larger numbers leaves multiples of a power
of two. Whole and short numbers were meant, and count as exact.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...spaces import EPS, Array
from .rounding import Rounding

#: In rounded data, at least this share of the entries uses every digit.
LONG_SHARE = 0.2
#: A row's error is taken as this many last digits in each entry, to cover sums of rounded numbers.
MARGIN = 5
#: A number that needs at most so many bits, about six digits, is short.
SHORT_BITS = 20


def row_errors(known: Rounding, count: int) -> Array:
    """The relative error of each of `count` rows, as far as the digits given show one."""
    if known.rcond is not None or known.eps > EPS:
        return np.zeros(count)
    return _for_each_row(_row_errors, known, count)


def typical_error(known: Rounding, count: int) -> float:
    """That of the rows that have one."""
    errors = row_errors(known, count)
    return float(np.median(errors[errors > 0])) if errors.any() else 0.0


def long_rows(known: Rounding, count: int) -> Array:
    """One for each row that holds more than whole and short numbers, and zero for the others."""

    def of(K: Any) -> Array:
        row, values = _entries(K)
        return 1.0 * (np.bincount(row, is_long(values), K.shape[0]) > 0)

    return _for_each_row(of, known, count) if known.originals else np.ones(count)


def is_printed(K: Any) -> bool:
    """Whether the digits of a matrix show that it was rounded."""
    return bool(_row_errors(K).any())


def is_long(sizes: Array) -> Array:
    """A mask of the numbers that are neither whole nor short."""
    return (sizes % 1 > 0) & (np.frexp(sizes)[0] * 2**SHORT_BITS % 1 > 0)


def last_bit(sizes: Array) -> Array:
    """The largest power of two that divides each positive number."""
    fraction, exponent = np.frexp(sizes)
    whole = np.ldexp(fraction, 53).astype(np.int64)
    return np.ldexp((whole & -whole).astype(float), exponent - 53)


def _for_each_row(measure: Callable[[Any], Array], known: Rounding, count: int) -> Array:
    """Where the rows are no longer those given, as in a transpose, the median serves for all."""
    found = np.concatenate([np.zeros(0), *map(measure, known.originals)])
    return found if found.size == count else np.full(count, np.median(found) if found.size else 0.0)


def _entries(K: Any) -> tuple[Array, Array]:
    """The row and the size of each nonzero real or imaginary part."""
    K = K if sp.issparse(K) else sp.csr_array(K)
    row, data = np.repeat(np.arange(K.shape[0]), np.diff(K.indptr)), K.data
    if data.dtype.kind == "c":
        row, data = np.tile(row, 2), np.concatenate([data.real, data.imag])
    return row[data != 0], np.abs(data[data != 0]).astype(float)


def _row_errors(K: Any) -> Array:
    (row, values), m = _entries(K), K.shape[0]
    if not values.size or not 1e-140 < values.min() <= values.max() < 1e140:
        return np.zeros(m)
    spacing: Any = _spacing(values) or _spacing_of_diagonal(K) or _significant_spacing(values)
    if not np.any(spacing):
        return np.zeros(m)
    is_rounded = (values % 1 > 0) & (_from_multiple(values, 100 * spacing) > spacing / 2)
    errors = np.bincount(row, np.broadcast_to(spacing, values.shape) ** 2, m)
    errors *= np.bincount(row, is_rounded, m) > 0
    return MARGIN * np.sqrt(errors / np.bincount(row, values**2, m).clip(1e-300))


def _spacing(values: Array) -> float:
    """The one spacing to which the numbers were rounded, if their digits show one; else zero.

    Numbers of which most need fewer digits, or are close to such ones, were not rounded.
    """
    largest = float(values.max())
    sample = values[:: max(1, values.size // 200)]
    # Decimals are not exact in binary, and may have had an identity subtracted from them.
    decimal_error = 4 * EPS * max(largest, 1.0 if largest > 1e-3 else 0.0)
    for base, error, short in ((10.0, decimal_error, 1000), (2.0, 0.0, 1024)):
        first, last = (math.floor(math.log(largest * f, base)) for f in (1.0, 1e-13))
        spacings = base ** np.arange(first, last, -1.0)
        misses = _from_multiple(sample[:, None], spacings).max(axis=0)
        for spacing in spacings[misses <= error]:
            if _from_multiple(values, spacing).max() <= error:
                uses_all = _from_multiple(values, short * spacing) > 20 * spacing
                uses_all &= _from_multiple(values, (8 if base == 2 else 10) * spacing) > spacing / 2
                uses_all &= values > short * spacing
                if uses_all.mean() >= LONG_SHARE and spacing < min(1.0, 1e-5 * largest):
                    return float(spacing)
                break
    return 0.0


def _significant_spacing(values: Array) -> Array | float:
    """The spacing of each number, if all were printed to the same six to thirteen digits."""
    leading = 10.0 ** np.floor(np.log10(values))
    mantissas = values / leading
    for step in 10.0 ** -np.arange(5, 13):
        if all(_from_multiple(each, step).max() <= 40 * EPS for each in (mantissas[:9], mantissas)):
            uses_all = _from_multiple(mantissas, 10 * step) > step / 2
            uses_all &= (_from_multiple(mantissas, 1000 * step) > 20 * step) & (values % 1 > 0)
            return step * leading if uses_all.mean() >= 2 * LONG_SHARE else 0.0
    return 0.0


def _spacing_of_diagonal(K: Any) -> float:
    """That of numbers near one, if the diagonal shows that the identity was subtracted."""
    diagonal = np.abs(K.diagonal().real).astype(float)
    if K.shape[0] != K.shape[1] or _from_multiple(diagonal, EPS / 2).any():
        return 0.0
    return EPS if _from_multiple(diagonal[diagonal < 1e-2], 1024 * EPS).any() else 0.0


def _from_multiple(values: Array, spacing: Array | float) -> Array:
    return np.abs(values - np.rint(values / spacing) * spacing)
