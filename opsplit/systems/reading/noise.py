"""Which entries of a matrix are rounding.

Rows are scaled to unit length, which would make a constraint of a row of 1e-17. Assembly leaves
such rows where it means zero; mixed units, penalties and weak couplings give exact ones. They are
read as rounding where the matrix shows it. Otherwise they are kept, with a warning.

A *line* is a row or a column. It is *small* if all its entries lie below a gap in the sizes, and
else *full*.
"""

import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...notices import notify
from ...spaces import EPS, SINGLE_EPS, Array, Arrays, data_eps, rank_cutoff
from . import isometry
from .digits import SHORT_BITS, last_bit
from .rounding import Rounding, norm, warn

log = logging.getLogger(__name__)

#: Assembly's rounding, relative to the largest entry, in double precision: from a hundredth of an
#: ulp up to that of coordinates divided by a fine mesh's spacing.
LEAST_ROUNDING, LARGEST_ROUNDING = EPS / 100, 1e-11
#: The same relative to neighbouring entries, on a mesh that is graded or far from the origin.
LARGEST_NEARBY = 1e-8
#: Below this, not even the square of such rounding.
IMPOSSIBLE = LEAST_ROUNDING**2
#: A gap: no size for so many powers of two, about four of ten.
GAP = 13
#: Two sizes of rounding are alike within this factor.
ALIKE = 100.0
#: Fewer small entries in full rows and columns than this arise by chance in mixed units.
STRAYS = 4
#: A system of equations does not leave this share of both its rows and its columns empty.
EMPTY = 0.02


def clean(K: Any, half: bool, rcond: float | None, name: str, lines: str) -> Rounding:
    """Zero what is rounding in `K`, a private copy, and say what is known of the rest.

    `half` says that it was given in half precision. `name` and `lines` are what the user calls
    the matrix and the rows of `K`.
    """
    entries = K.data if sp.issparse(K) else K.reshape(-1)
    if rcond == 0 or not entries.size:
        rounding = Rounding(rcond=rcond)
    elif rcond is not None:
        threshold = rcond * norm(K, Arrays(K.shape[1]))
        if threshold > 0 and rcond <= EPS**0.5:  # rows under it move the others by its square
            rows, relative = _places(K)[0], np.minimum(np.abs(entries), 2 * threshold) / threshold
            entries[(np.bincount(rows, relative**2) <= 1)[rows]] = 0
        rounding = Rounding(rcond=rcond, threshold=threshold)
    elif defect := 0.0 if half else isometry.defect_of_difference(K):
        log.info("%s: an isometry less the identity, to within %.0e", name, defect)
        threshold = isometry.DEFECT_MARGIN * defect
        rounding = Rounding(rcond=threshold, threshold=threshold, derived=True)
    else:
        eps = max(EPS, data_eps(entries.astype("e") if half else entries))
        sizes, noise = np.abs(entries), 0.0
        least = sizes.min() or sizes[sizes > 0].min(initial=math.inf)
        if least <= max(LARGEST_NEARBY, _bands(eps)[-1][1]) * float(sizes.max()):
            measured = _Sizes(K, entries, sizes.astype(float, copy=False), eps)
            if level := measured.cancelled():
                log.info("%s: entries up to %.0e are what cancellation left", name, level)
                entries[sizes <= level] = 0
                return clean(K, half, ALIKE * level / measured.largest, name, lines)
            noise = measured.clean(name, lines)
        if _is_what_the_identity_leaves(K, float(sizes.max())):
            notify(
                f"{name} is no larger than the rounding that subtracting the identity leaves, and "
                "is taken as exact. Pass rcond=0 if it is; else use Invariant on the matrix itself"
            )
        rounding = Rounding(eps, noise=noise, originals=(K,), derived=defect is None)
    if sp.issparse(K) and not entries.all():
        K.eliminate_zeros()
    return rounding


def _is_what_the_identity_leaves(K: Any, largest: float) -> bool:
    if K.shape[0] != K.shape[1] or not LEAST_ROUNDING <= largest <= 32 * EPS:
        return False
    return not (K.diagonal().real % (EPS / 2)).any()


def warn_of_small(lines: str, level: float, name: str = "the matrix") -> None:
    warn(f"{name} has {lines} of {level:.0e} or less of the largest, taken as exact", level)


class _Sizes:
    """The sizes of the entries and of the lines of a matrix."""

    def __init__(self, K: Any, entries: Array, sizes: Array, eps: float) -> None:
        self.entries, self.sizes, self.eps = entries, sizes, eps
        self.largest, self.ceiling = float(sizes.max()), _bands(eps)[-1][1]
        self.rows, self.columns = _places(K)
        self.row_sizes = _maxima(self.rows, sizes, K.shape[0])
        self.column_sizes = _maxima(self.columns, sizes, K.shape[1])
        #: Whether it is like a form on a boundary. Most functions vanish there, and leave empty
        #: rows and columns; their neighbours vanish to rounding.
        self.is_trace = min(np.mean(self.row_sizes == 0), np.mean(self.column_sizes == 0)) >= EMPTY

    def clean(self, name: str, lines: str) -> float:
        """Returns the size of rounding relative to its row, or zero if there is no sign of any."""
        noise = 0.0
        for level in self._levels(self.sizes):
            small = np.flatnonzero((self.sizes <= level) & (self.sizes > 0))
            shown, relative = self._evidence(small, level)
            noise = max(noise, relative)
            if shown:
                log.info("%s: entries up to %.0e are rounding, as %s", name, level, shown)
                self.entries[small] = 0
                return noise
        if self.is_trace and (relative := self._clean_vanishing_lines()):
            log.info("%s: lines up to %.0e of their neighbours are rounding", name, relative)
            noise = max(noise, relative)
        for level in self._levels(self.row_sizes):
            if level % 1:  # whole numbers, such as an imposed boundary value's, were meant
                warn_of_small(lines, level / self.largest, name)
                break
        return noise

    def _levels(self, sizes: Array) -> Iterator[float]:
        return _levels_below_gaps(sizes, self.ceiling * self.largest, IMPOSSIBLE * self.largest)

    def _evidence(self, at: Array, level: float) -> tuple[str, float]:
        """What shows that these entries are rounding, and the size of any in full rows."""
        small, own_row = self.sizes[at], self.row_sizes[self.rows[at]]
        in_full_row, in_full_column = own_row > level, self.column_sizes[self.columns[at]] > level
        relative = float((small / own_row)[in_full_row].max(initial=0))
        in_band = any(low <= relative <= high for low, high in _bands(self.eps))
        # Units seldom make an entry small in a row and a column that are both full.
        stray = in_band and np.count_nonzero(in_full_row & in_full_column) >= STRAYS
        if self._left_by_subtraction(small[~in_full_row]):
            return "they are a few units in the last place", relative
        # Where a small row meets a small column, two vanishing functions give the square of
        # rounding. More than that is a weak block of the matrix's own.
        is_block = small[~in_full_row & ~in_full_column].max(initial=0) > level / ALIKE**2
        is_alike = _alike(small, in_full_row) or _alike(small, in_full_column)
        if in_band and is_alike and (self.is_trace or not is_block):
            small_rows, small_columns = self.row_sizes <= level, self.column_sizes <= level
            is_gram = small_rows.sum() > 2 and np.array_equal(small_rows, small_columns)
            if stray or is_gram or self.is_trace:
                return "full lines hold entries as small", relative
            if relative <= 2 * self.eps:
                warn(f"entries of {relative:.0e} of their rows are read as rounding", relative)
                return "they are within an ulp of their rows", relative
        return "", relative * stray

    def _left_by_subtraction(self, small: Array) -> bool:
        """Whether they include a few ulps of the largest entry, or of a subtracted identity.

        Not if they are of a size that people write, or if all the numbers are short.
        """
        top = float(small.max(initial=0))
        if not 0 < top < 1e-3 or not (np.frexp(self.sizes)[0] * 2**SHORT_BITS % 1).any():
            return False
        small = small[small >= top / ALIKE]
        reach = max(32, 4 * math.sqrt(self.sizes.size / self.row_sizes.size))  # more in long sums
        ulps = map(math.ulp, (self.largest, 1.0) if 1e-6 < self.largest < 1 else (self.largest,))
        return any(top <= reach * ulp and not (small % (ulp / 16)).all() for ulp in ulps)

    def cancelled(self) -> float:
        """The size up to which entries are what a difference of larger matrices left, or zero."""
        bounds = LARGEST_NEARBY * self.largest, rank_cutoff(EPS) / ALIKE * self.largest
        levels = _levels_below_gaps(self.sizes, *bounds)
        return next(filter(self._left_by_cancellation, levels), 0.0)

    def _left_by_cancellation(self, level: float) -> bool:
        """Whether all entries lost their last bits to a subtraction, and these have few others."""
        full = self.sizes[self.sizes > level]
        small = self.sizes[(self.sizes <= level) & (self.sizes >= level / ALIKE)]
        unit, size = float(np.median(last_bit(full))), float(np.median(full))
        has_lost_bits = ALIKE * math.ulp(size) <= unit <= size / 2**SHORT_BITS
        is_alike = unit / ALIKE <= np.median(last_bit(small)) <= unit * ALIKE
        return has_lost_bits and bool(is_alike) and level <= ALIKE * unit and level % 1 > 0

    def _clean_vanishing_lines(self) -> float:
        """Zero the lines that are far below their neighbours, and return by how much."""
        found, cleaned = 0.0, []
        sides = [(self.rows, self.row_sizes), (self.columns, self.column_sizes)]
        for (lines, own), (across, others) in (sides, sides[::-1]):
            nearby = _maxima(lines, others[across] * (self.sizes > 0), own.size)
            ratios = own / np.where(nearby > 0, nearby, 1.0)
            bounds = max(LARGEST_NEARBY, self.ceiling), LEAST_ROUNDING
            level = next(_levels_below_gaps(ratios, *bounds, dominant=False), 0)
            vanishing = (ratios <= level) & (own > 0)
            if np.count_nonzero(vanishing) > 1:
                self.entries[vanishing[lines]] = 0
                found = max(found, level)
                cleaned.append((own, vanishing))
        for own, vanishing in cleaned:
            own[vanishing] = 0.0
        return found


def _bands(eps: float) -> list[tuple[float, float]]:
    """A single-precision matrix may have been assembled in either precision."""
    return [(LEAST_ROUNDING, LARGEST_ROUNDING), *[(eps / 100, 8 * eps)] * (eps == SINGLE_EPS)]


def _levels_below_gaps(
    sizes: Array, highest: float, lowest: float, dominant: bool = True
) -> Iterator[float]:
    """The largest size below each gap, from the top, if it lies between these.

    A `dominant` gap is wider than the spread of the sizes above it, as is rare in mixed units.
    """
    present = sizes[sizes > 0]
    if not present.size or present.min() > highest:
        return
    exponents = np.frexp(present)[1]
    least = int(exponents.min())
    found = np.flatnonzero(np.bincount(exponents - least)) + least
    gaps = np.diff(found)
    for exponent in found[:-1][(gaps > GAP) & (gaps > dominant * (found[-1] - found[1:]))][::-1]:
        if lowest <= (level := float(present[exponents == exponent].max())) <= highest:
            yield level


def _alike(small: Array, in_full_line: Array) -> bool:
    """Whether there are small lines, and entries of their size inside the full ones."""
    inside, apart = (float(small[at].max(initial=0)) for at in (in_full_line, ~in_full_line))
    return apart > 0 and apart / ALIKE <= inside <= ALIKE * apart


def _places(K: Any) -> tuple[Array, Array]:
    """The row and the column of each stored entry."""
    m, n = K.shape
    if sp.issparse(K):
        return np.repeat(np.arange(m, dtype=K.indices.dtype), np.diff(K.indptr)), K.indices
    return np.repeat(np.arange(m), n), np.tile(np.arange(n), m)


def _maxima(lines: Array, values: Array, count: int) -> Array:
    maxima = np.zeros(count)
    np.maximum.at(maxima, lines, values)
    return maxima
