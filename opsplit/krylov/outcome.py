"""What a solve returns."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..causes import Cause
from ..notices import notify
from ..result import Status
from ..spaces import EPS, NEAR_FLOOR, Vector, rank_cutoff

#: The sizes of what arithmetic on numbers near one leaves of zero.
LEFT_OF_ZERO = 1e-18, 1e-13


class Miss(NamedTuple):
    """An inner solve that ended above the tolerance that it would have had alone."""

    error: float
    status: Status
    cause: Cause


class Gap(NamedTuple):
    """By how much constraints fail to hold at their least-squares point."""

    residual: float
    #: Where it may be rounding: that residual and the right-hand side, for rows of unit length.
    defect: float = math.inf
    size: float = 0.0
    #: The relative rounding of the data, if it was given in low precision.
    data_eps: float = 0.0
    #: The residual in the units of points. Unlike `defect`, it is never a mere lower bound.
    distance: float = math.inf

    @staticmethod
    def total(gaps: Iterable[Gap], scale: float, tolerance: float) -> float:
        """The norm of the residuals that neither the tolerance nor rounding forgives."""
        return math.hypot(*[gap.residual for gap in gaps if gap.is_real(scale, tolerance)])

    def is_real(self, scale: float, tolerance: float) -> bool:
        tolerated = min(tolerance, math.sqrt(EPS) * self.size)
        rounded = data_slack(self.data_eps) * self.size
        return is_gap(self.defect, max(tolerated, rounded), scale, EPS, tolerance)


class Outcome(NamedTuple):
    x: Vector
    #: An estimate of its distance from the exact point, or the least-squares one.
    error: float
    steps: int
    #: What limited the accuracy, if more is known than that it was rounding.
    cause: Cause | None = None
    #: The evidence that there is no solution, if any.
    gaps: tuple[Gap, ...] = ()
    #: The worst of the solves inside this one.
    miss: Miss | None = None
    #: The condition number seen, for a solve with a matrix.
    condition: float = 1.0
    #: If it was asked for and found: the `y` for which ``x0 - x = A* y``, or the effects.
    multiplier: Vector = None


def data_slack(data_eps: float) -> float:
    """The relative gap that data rounded to `data_eps` can open between sets that should meet."""
    return min(NEAR_FLOOR * data_eps, rank_cutoff(data_eps))


def is_gap(gap: float, forgiven: float, scale: float, eps: float, tolerance: float) -> bool:
    """Whether a gap is more than is forgiven, and than the rounding of vectors of size `scale`.

    When the start is zero and a right-hand side is what arithmetic left of zero, `scale` is itself
    rounding. Data of any other size is judged against its own size. Real data may be so small too,
    so that gets a warning unless the gap is within the `tolerance`, or there is none to judge by.
    """
    is_zero = LEFT_OF_ZERO[0] < max(gap, scale) < LEFT_OF_ZERO[1]
    is_open = gap > max(forgiven, rank_cutoff(eps) * scale)
    if is_open and is_zero and 0 < tolerance < gap:
        notify(
            "the sets have no common point, but all their data are so small that the gap is taken "
            "for rounding. Pass atol=1e-13 if it is; if not, use units that make the data larger"
        )
    return is_open and not is_zero
