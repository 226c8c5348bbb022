"""Recognising ``R - I`` for an isometry `R`, whose defect then measures the rounding in `R`."""

from typing import Any

import numpy as np

from ...spaces import EPS, SINGLE_EPS, Array
from .digits import is_long, is_printed
from .rounding import warn

#: An isometry may miss being one by this, as one given to five decimals does.
LARGEST_DEFECT = 1e-4
#: Singular values of ``R - I`` up to this many times that defect are its rounding.
DEFECT_MARGIN = 50
#: The usual rank tolerance allows for a defect under this, except in rows this much shorter.
LEAST_DEFECT, SHORT = 1e3 * EPS, 1e-3
#: A damping under this could not be resolved, so it is rounding whatever its sign.
LEAST_DAMPING = 1e-10


def defect_of_difference(K: Any) -> float | None:
    """If `K` is ``±(R - I)``, or a stack, measure how far `R` is from an isometry; else give 0.

    None means that `R` may be damped on purpose, of which the user has been warned.
    """
    m, n = K.shape
    if m % n or n < 2:
        return 0.0
    rows, columns = np.arange(m), np.arange(m) % n
    diagonal = K.diagonal() if m == n else K[rows, columns]
    sign = -np.sign(diagonal.real.sum())

    def measured(rows: Any, diagonal: Array) -> tuple[Array, Array]:
        """The squared lengths of rows of `K`, and by how much those of `R` miss one."""
        with np.errstate(over="ignore"):
            squares = (abs(rows).astype(float) ** 2).sum(axis=1)
        return squares, np.abs(squares + 2 * sign * diagonal.real)

    first = int(np.abs(diagonal).argmax())
    if not sign or measured(K[[first]], diagonal[first])[1][0] > LARGEST_DEFECT:
        return 0.0
    squares, misses = measured(K, diagonal)
    # Short rows nearly pass whatever they hold, so only long ones can show the rounding.
    defect = float(misses[squares >= squares.max() / 100].max())
    if squares[squares > 0].min(initial=1.0) < SHORT**2 * squares.max():
        defect = max(defect, EPS * is_long(np.abs(diagonal)).any())
    elif defect <= LEAST_DEFECT:
        return 0.0
    if not 0 < defect <= min(LARGEST_DEFECT, squares.max() / 1e3):
        return 0.0
    x = np.random.default_rng(0).standard_normal(n)
    moves = sign * (K @ x)  # R x - x, for each block
    back = moves.reshape(-1, n).sum(axis=0) + sign * (K.T.conj() @ (moves + x[columns]))
    whole = float(np.abs(back).max() / np.abs(x).max())
    if whole > DEFECT_MARGIN * defect * (m // n):
        return 0.0
    if defect > LEAST_DAMPING and _may_be_damped(K, sign, defect):
        warn(f"the matrix is R - I for an R that is damped by {defect:.0e}, taken as exact", defect)
        return None
    return max(defect, whole)


def _may_be_damped(K: Any, sign: float, defect: float) -> bool:
    """Whether `R` changes all lengths in one direction, and its digits show no rounding.

    Rounding stretches some vectors and shrinks others. A discount or a loss only shrinks.
    """
    (m, n), entries = K.shape, K if isinstance(K, np.ndarray) else K.data
    small = entries[np.abs(entries) < 0.5]  # subtracting one may have lengthened the others
    is_single = small.any() and np.mean(small.astype(np.complex64) == small, where=small != 0) > 0.5
    if is_printed(K) or (is_single and defect < DEFECT_MARGIN * SINGLE_EPS):
        return False
    rng, changes = np.random.default_rng(0), []
    for x in (rng.standard_normal(n) for _ in range(20)):
        moves = sign * (K @ x)
        changes.append(np.vdot(moves, moves + 2 * np.tile(x, m // n)).real)
    return min(changes) * max(changes) > 0
