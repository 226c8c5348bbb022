"""Whether rows that are nearly dependent were meant to be dependent.

Subtracting large numbers, or printing few digits, leaves small singular values where there were
none. They are read as rounding if a gap sets them apart, the rounding of the rows that make them up
explains them, and that rounding is fine. In doubt they are kept, with a warning.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr, svd, svdvals

from ...spaces import EPS, Array
from ..rows import CUTOFF, UnitRows
from . import digits
from .noise import LEAST_ROUNDING, warn_of_small
from .probing import level_below_gap
from .rounding import Rounding, warn

#: Singular values on the two sides of a gap differ by at least this factor.
GAP = 1e3
#: A gap that is not this many times any above it is one step of a decline, as in powers of dates.
DOMINANT = 30
#: Above this, a condition number is checked, and is worth naming as the cause of an error.
ILL_CONDITIONED = 1e4
#: With a smaller singular value than this, rounding alone comes near the default tolerance.
RESOLVABLE = 1e-7
#: Data printed to five decimals leave singular values up to the first of these. One that is under
#: the second, as a share of the next, stands alone.
PRINTED, ALONE = 3e-5, 1e-4
#: Rounding in the largest entries, and in what they were computed from, reaches this.
ROUNDING = 100 * EPS
#: So many columns of one small size come from assembly, and not from a quantity in odd units.
MANY = 8


def rounding_shown(rows: UnitRows, pivots: Array, condition: float) -> Rounding | None:
    """What the pivots of a QR factor of unit rows, and the matrix as given, show to be rounding."""
    known = rows.rounding
    if known.rcond is not None or known.eps > EPS or pivots.size < 2:
        return None
    if rows.grading is not None:
        return _small_columns(rows, pivots.size, condition)
    drops = (pivots[1:] * GAP < pivots[:-1]).nonzero()[0] + 1
    if not drops.size and rows.scale.max() <= GAP * rows.scale.min():
        return None
    errors = digits.row_errors(known, rows.scale.size)
    if not drops.size and errors.max() <= 1 / GAP:
        return None
    K = rows.K / rows.scale[:, None]
    U, values, _ = svd(K / (largest := np.abs(K).max()), full_matrices=False)
    errors *= np.linalg.norm(K / largest, axis=1)
    # The digits of a square matrix may be those of the identity that was subtracted from it.
    reference = max(values[0], (K.shape[0] == K.shape[1]) / largest)
    for rank in np.flatnonzero(values[1 : pivots.size] * GAP < values[: pivots.size - 1]) + 1:
        value, pivot, share = values[rank] / values[0], pivots[rank], np.abs(U[:, rank])
        in_digits = values[rank] <= np.linalg.norm(share * errors)
        # Rows of wild scale have tiny singular values as given, whatever their rounding.
        if rank in drops and values[rank - 1] > RESOLVABLE * values[0]:
            rcond = 30 * max(value, EPS)  # about midway across the narrowest gap
            reading = replace(known, rcond=rcond, threshold=rcond * values[0] * largest)
            if pivot <= CUTOFF:
                # A weak link that is written out may be what makes the rows independent.
                if value > ROUNDING and np.abs(K[K != 0]).min() <= 10 * values[rank] * largest:
                    warn_of_dependence(known, value, "read as rounding")
                return reading
            steps = pivots[:rank] / pivots[1 : rank + 1]
            stands_out = steps[-1] > DOMINANT * steps[:-1].max(initial=1.0)
            if in_digits and stands_out and values[rank] <= RESOLVABLE * reference:
                return reading
            in_size = value <= ROUNDING * np.linalg.norm(share * digits.long_rows(known, len(K)))
            if in_size and pivot <= RESOLVABLE / 10:
                warn_of_dependence(known, value, "read as rounding")
                return reading
            in_digits |= in_size and value >= LEAST_ROUNDING
        # Centring or scaling hides the digits, so a lone small value in long numbers is enough.
        is_lone = len(known.originals) == 1 and values[rank] <= ALONE * values[rank - 1]
        is_lone = is_lone and bool(share @ digits.long_rows(known, len(K)))
        if in_digits or (rank in drops and pivot <= (PRINTED if is_lone else RESOLVABLE)):
            warn_of_dependence(known, value)
            break
    return None


def warn_of_dependence(known: Rounding, level: float, reading: str = "taken as exact") -> None:
    if not known.derived:
        finding = f"the matrix is within {level:.0e} of its size of a lower rank"
        warn(f"{finding}, which is {reading}", level)


def _small_columns(rows: UnitRows, rank: int, condition: float) -> Rounding | None:
    """For columns that could be rounding, and on which the rank depends."""
    sizes = rows.grading
    assert sizes is not None
    if not (level := level_below_gap(sizes, rows.domain)):
        return None
    count = np.count_nonzero((sizes > 0) & (sizes <= 2 * level * sizes.max()))
    if condition * RESOLVABLE > 1 and count >= MANY and LEAST_ROUNDING <= level <= CUTOFF:
        rcond = max(30 * level, ROUNDING)
        largest = svdvals(rows.K / rows.scale[:, None])[0]
        return replace(rows.rounding, rcond=rcond, threshold=rcond * largest)
    R = qr(rows.whitened().T, mode="r", pivoting=True, check_finite=False)[0]
    without_them = np.count_nonzero(np.abs(R.diagonal()) > max(10 * level, ROUNDING))
    if without_them < rank and not rows.rounding.derived:
        warn_of_small("columns", level)
    return None
