"""Whether rows that are nearly dependent were meant to be dependent.

Subtracting large numbers, or printing few digits, leaves small singular values where there were
none. They are read as rounding if a gap sets them apart, they are as small as that rounding, and
the exact reading could not be resolved anyway. If it could, it is kept, with a warning.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, svdvals

from ..policy import EPS
from ..spaces.fused import Array
from .noise import FAINTEST, warn_of_small
from .probing import level_below_gap
from .rounding import Rounding, warn
from .rows import CUTOFF, Rows, row_norms

#: Singular values on the two sides of a gap differ by at least this factor.
GAP = 1e3
#: With a smaller singular value than this, rounding alone comes near the default tolerance.
RESOLVABLE = 1e-7
#: Rounding in the largest entries, and in what they were computed from, reaches this.
ROUNDING = 100 * EPS
#: So many columns of one small size come from assembly, and not from a quantity in odd units.
MANY = 8
#: In rounded data, at least this share of the entries uses every digit.
LONG_SHARE = 0.2


def nearly_dependent(condition: float) -> str:
    return (
        f"the rows of the matrix are nearly dependent, with a condition number near {condition:.0e}"
        "; if they should be dependent, pass rcond"
    )


def rounding_shown(rows: Rows, pivots: Array, condition: float) -> Rounding | None:
    """What the pivots of a QR factor of unit rows, and the matrix as given, show to be rounding."""
    known = rows.rounding
    if known.rcond is not None or known.eps > EPS or pivots.size < 2:
        return None
    if rows.grading is not None:
        return _small_columns(rows, pivots.size, condition)
    if pivots[-1] > 1 / GAP:
        return None
    drops = np.flatnonzero(pivots[1:] * GAP < pivots[:-1]) + 1
    if not drops.size:
        return None
    values = svdvals(rows.K / rows.scale[:, None])
    for rank in drops:
        pivot, value = pivots[rank], values[rank] / values[0]
        if value * GAP > values[rank - 1] / values[0]:
            continue
        as_rounding = pivot <= CUTOFF or value <= ROUNDING or pivot <= accuracy_of_digits(known)
        # Rows of wild scale have tiny singular values as given, whatever their rounding.
        if as_rounding and pivot <= RESOLVABLE and values[rank - 1] > RESOLVABLE * values[0]:
            rcond = 30 * max(value, EPS)  # about midway across the narrowest gap
            return replace(known, rcond=rcond, threshold=rcond * values[0])
        if not known.derived and (pivot <= RESOLVABLE or (as_rounding and value >= FAINTEST)):
            warn_of_dependence(value)
            break
    return None


def warn_of_dependence(level: float) -> None:
    warn(f"rows of the matrix are dependent but for {level:.0e}, which is taken as exact", level)


def _small_columns(rows: Rows, rank: int, condition: float) -> Rounding | None:
    """For columns that could be rounding, and on which the rank depends."""
    sizes = rows.grading
    assert sizes is not None
    if not (level := level_below_gap(sizes, rows.domain)):
        return None
    count = np.count_nonzero((sizes > 0) & (sizes <= 2 * level * sizes.max()))
    if condition * RESOLVABLE > 1 and count >= MANY and FAINTEST <= level <= CUTOFF:
        rcond = max(30 * level, ROUNDING)
        return replace(
            rows.rounding, rcond=rcond, threshold=rcond * svdvals(rows.K / rows.scale[:, None])[0]
        )
    R = qr(rows.whitened().T, mode="r", pivoting=True, check_finite=False)[0]
    if (
        np.count_nonzero(np.abs(R.diagonal()) > max(10 * level, ROUNDING)) < rank
        and not rows.rounding.derived
    ):
        warn_of_small("columns", level)
    return None


def accuracy_of_digits(known: Rounding) -> float:
    """The singular value of unit rows that rounding in the digits given explains, or zero."""
    accuracy = 0.0
    for K in known.originals if known.rcond is None and known.eps == EPS else ():
        entries = K.data if sp.issparse(K) else K
        if spacing := _spacing(entries.ravel()) or _spacing_of_diagonal(K):
            lengths = row_norms(K, np.abs(entries).astype(float))
            row_entries = np.count_nonzero(entries) / np.count_nonzero(lengths)
            typical = float(np.median(lengths[lengths > 0]))
            accuracy = max(accuracy, 5 * spacing * math.sqrt(row_entries) / typical)
    return accuracy


def _spacing(entries: Array) -> float:
    """The spacing to which the entries were rounded, if their digits show one; else zero.

    That is so for printed decimals, and for differences of much larger numbers. Whole numbers were
    not rounded, and nor were numbers of which most need fewer digits, or are close to such ones.
    """
    values = np.abs(np.concatenate([entries.real, entries.imag]))
    values = values[values > 0].astype(float)
    if not values.size:
        return 0.0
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
                is_long = _from_multiple(values, short * spacing) > 20 * spacing
                is_long &= (
                    _from_multiple(values, 8 * spacing if base == 2 else 10 * spacing) > spacing / 2
                )
                is_long &= values > short * spacing
                if is_long.mean() >= LONG_SHARE and spacing < min(1.0, 1e-5 * largest):
                    return float(spacing)
                break
    return 0.0


def _spacing_of_diagonal(K: Any) -> float:
    """That of numbers near one, if a small diagonal shows that the identity was subtracted."""
    diagonal = K.diagonal().real.astype(float)
    if K.shape[0] != K.shape[1] or not 0 < np.abs(diagonal).max() < 1e-2:
        return 0.0
    is_long = _from_multiple(diagonal, 1024 * EPS).any()
    return EPS if is_long and not _from_multiple(diagonal, EPS / 2).any() else 0.0


def _from_multiple(values: Array, spacing: Array | float) -> Array:
    return np.abs(values - np.rint(values / spacing) * spacing)
