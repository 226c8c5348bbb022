"""Which entries of a matrix are rounding.

Rows are scaled to unit length, which would make a constraint of a row of 1e-17. Assembly leaves
such rows where it means zero; mixed units give exact ones. They are read as rounding where the
matrix shows it. Otherwise they are kept, with a warning. `rcond` settles the matter either way.
"""

from __future__ import annotations

import logging
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..policy import EPS, SINGLE_EPS
from ..spaces import ArraySpace, Euclidean
from ..spaces.fused import Array
from ..spaces.inputs import Products, as_array, data_eps, is_operator, product, working_dtype

log = logging.getLogger(__name__)

#: Assembly's rounding, relative to the largest entry, in double precision: from a hundredth of an
#: ulp up to that of coordinates divided by a fine mesh's spacing.
FAINTEST, LOUDEST = EPS / 100, 1e-11
#: Below this, not even the square of such rounding.
IMPOSSIBLE = FAINTEST**2
#: A gap: no size for so many powers of two, about four of ten.
GAP = 13
#: Two sizes of rounding are alike within this factor.
ALIKE = 100.0


@dataclass(frozen=True, eq=False)
class Rounding:
    """What is known of the errors in a matrix."""

    #: The relative error of each entry.
    eps: float = EPS
    #: As the user gave it. None leaves the decision to this package.
    rcond: float | None = None
    #: `rcond` times the norm of the matrix: singular values up to this are rounding.
    threshold: float = 0.0
    #: The size, relative to its row, up to which an entry has been seen to stand for zero.
    noise: float = 0.0
    #: The relative error of an operator's products, if it is known beforehand.
    product_error: float = 0.0
    #: The matrices as given, whose digits may show that they were rounded.
    originals: tuple[Any, ...] = ()
    #: Whether this package made the matrix, so that its small rows say nothing to the user.
    derived: bool = False

    @classmethod
    def of_operator(cls, K: Any, space: ArraySpace, rcond: float | None) -> Rounding:
        eps = float(np.finfo(working_dtype(K.dtype, "A")).eps)
        return cls(eps if rcond is None else EPS, rcond, rcond * norm(K, space) if rcond else 0.0)

    @classmethod
    def of_stack(cls, parts: Sequence[Rounding]) -> Rounding:
        """For matrices of one `eps` and `rcond`, each multiplied by its `stacking_scale`."""
        return replace(
            parts[0],
            threshold=parts[0].rcond or 0.0,
            noise=max(each.noise for each in parts),
            product_error=max(each.product_error for each in parts),
            originals=tuple(K for each in parts for K in each.originals),
        )

    @property
    def stacking_scale(self) -> float:
        """What makes the threshold `rcond` itself."""
        return self.rcond / self.threshold if self.rcond and self.threshold else 1.0


def checked_rcond(rcond: Any) -> float | None:
    if rcond is None:
        return None
    if isinstance(rcond, bool) or not isinstance(rcond, Real):
        raise TypeError(f"rcond is {rcond!r:.60}; expected a number, or None")
    if not 0 <= float(rcond) < 1:
        raise ValueError(f"rcond is {rcond}; expected a number in [0, 1), or None")
    return float(rcond)


def clean(K: Any, half: bool, rcond: float | None, name: str, lines: str) -> Rounding:
    """Zero what is rounding in `K`, a private copy, and say what is known of the rest.

    `half` says that it was given in half precision. `name` and `lines` are what the user calls
    the matrix and the rows of `K`.
    """
    entries = K.data if sp.issparse(K) else K.reshape(-1)
    eps = EPS if rcond is not None else max(EPS, data_eps(entries.astype("e") if half else entries))
    if rcond == 0 or not entries.size:
        rounding = Rounding(eps, rcond)
    elif rcond is not None:
        threshold = rcond * norm(K, Euclidean(K.shape[1]))
        if rcond <= EPS**0.5:  # rows under the threshold move the others by its square at most
            rows, relative = (
                _places(K)[0],
                np.minimum(np.abs(entries), 2 * threshold) / (threshold or 1),
            )
            entries[(np.bincount(rows, relative**2) <= 1)[rows]] = 0
        rounding = Rounding(eps, rcond, threshold)
    else:
        sizes = np.abs(entries)
        least = sizes.min() or sizes[sizes > 0].min(initial=math.inf)
        spread = least <= _bands(eps)[-1][1] * float(sizes.max())
        noise = _clean_by_size(K, entries, sizes, eps, name, lines) if spread else 0.0
        rounding = Rounding(eps, noise=noise, originals=(K,))
    if sp.issparse(K) and not entries.all():
        K.eliminate_zeros()
    return rounding


def _bands(eps: float) -> list[tuple[float, float]]:
    """A single-precision matrix may have been assembled in either precision."""
    return [(FAINTEST, LOUDEST), *[(eps / 100, 8 * eps)] * (eps == SINGLE_EPS)]


def _clean_by_size(
    K: Any, entries: Array, sizes: Array, eps: float, name: str, lines: str
) -> float:
    """Zero the entries below a gap in the sizes, if they show themselves to be rounding.

    Returns the size of rounding relative to its row, or zero if there is no sign of any.
    """
    largest, loudest, noise = float(sizes.max()), _bands(eps)[-1][1], 0.0
    rows, columns = _places(K)
    row_sizes, column_sizes = (np.zeros(length, sizes.dtype) for length in K.shape)
    np.maximum.at(row_sizes, rows, sizes)
    for level in levels_below_gaps(sizes, loudest * largest, IMPOSSIBLE * largest):
        np.maximum.at(column_sizes, columns, sizes)
        at = np.flatnonzero((sizes <= level) & (sizes > 0))
        small, own_row = sizes[at].astype(float), row_sizes[rows[at]]
        in_full_row, in_full_column = own_row > level, column_sizes[columns[at]] > level
        relative = float((small / own_row)[in_full_row].max(initial=0))
        if any(low <= relative <= high for low, high in _bands(eps)):
            # No choice of units makes an entry small in a row and a column that are both full.
            certain = bool((in_full_row & in_full_column).any())
            if _alike(small, in_full_row) or _alike(small, in_full_column):
                entries[at] = 0
                found = f"{name} has entries of {level / largest:.0e} or less of the largest"
                log.info("%s, which are rounding", found)
                if not (certain or relative < 50 * eps or K.shape[0] == K.shape[1]):
                    warn(f"{found}, which are read as rounding", level / largest)
                return relative
            noise = max(noise, relative * certain)
        if not in_full_row.all() and _left_by_subtraction(small[~in_full_row].max(), largest):
            entries[at[~in_full_row]] = 0
            return noise
    for level in levels_below_gaps(row_sizes, loudest * largest, IMPOSSIBLE * largest):
        above = float(row_sizes[row_sizes > level].min())
        if above / level > largest / above:  # else the rows are of all sizes, as in mixed units
            warn_of_small(lines, level / largest, name)
            break
    return noise


def warn_of_small(lines: str, level: float, name: str = "the matrix") -> None:
    warn(f"{name} has {lines} of {level:.0e} or less of the largest, taken as exact", level)


def levels_below_gaps(sizes: Array, highest: float, lowest: float) -> Iterator[float]:
    """The largest size below each gap, from the top, if it lies between these."""
    present = sizes[sizes > 0]
    if not present.size or present.min() > highest:
        return
    exponents = np.frexp(present)[1]
    least = int(exponents.min())
    found = np.flatnonzero(np.bincount(exponents - least)) + least
    for exponent in found[:-1][np.diff(found) > GAP][::-1]:
        if lowest <= (level := float(present[exponents == exponent].max())) <= highest:
            yield level


def _alike(small: Array, in_full_line: Array) -> bool:
    """Whether there are small lines, and entries of their size inside the full ones."""
    inside, apart = (float(small[at].max(initial=0)) for at in (in_full_line, ~in_full_line))
    return apart > 0 and apart / ALIKE <= inside <= ALIKE * apart


def _left_by_subtraction(small: float, largest: float) -> bool:
    """Whether a number is a few ulps of the largest entry, or of a subtracted identity."""
    sizes = (largest, 1.0) if 1e-6 < largest < 1 else (largest,)
    return any(small <= 32 * math.ulp(size) and not small % (math.ulp(size) / 16) for size in sizes)


def norm(K: Any, space: ArraySpace) -> float:
    """The largest singular value: of a large matrix, to a few per cent, by power iteration."""
    if not is_operator(K) and K.shape[0] * K.shape[1] * min(K.shape) <= 1e8:
        return float(np.linalg.norm(as_array(K, "A").astype(np.result_type(K.dtype, float)), 2))
    spaces = K.spaces if isinstance(K, Products) else None
    X, Y = spaces or (Euclidean(space.size), Euclidean(K.shape[0]))
    x, size = X._random(np.random.default_rng(0), EPS), 0.0
    for _ in range(20):
        x = x / X._norm(x)
        y = product(K, x) if is_operator(K) else K @ x
        if not (size := Y._norm(y)):
            break
        y = y / size
        x = product(K, y, adjoint=True) if is_operator(K) else (K.T @ y.conj()).conj()
    return size


def warn(finding: str, level: float) -> None:
    """Say what is ambiguous, at the line of the user's own code."""
    depth, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("opsplit.", "functools")
    ):
        depth, frame = depth + 1, frame.f_back
    rcond = max(10.0 ** math.ceil(math.log10(level) + 1), 1e-14)
    warnings.warn(
        f"{finding}. Pass rcond={rcond:.0e} if that is rounding, or rcond=0 if it is exact",
        stacklevel=depth,
    )


def _places(K: Any) -> tuple[Array, Array]:
    """The row and the column of each stored entry."""
    m, n = K.shape
    if sp.issparse(K):
        return np.repeat(np.arange(m, dtype=K.indices.dtype), np.diff(K.indptr)), K.indices
    return np.repeat(np.arange(m), n), np.tile(np.arange(n), m)
