"""The right side of ``A x = b``, and its repair if it is not in the range of `A`.

Rounding is removed from the rows of unit length, where it harms least. A real defect is removed
from the rows as given, whose least-squares solutions are what users expect.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..krylov import Gap, Pulse, data_slack
from ..result import NotConvergedError
from ..spaces import EPS, Array
from ..threads import cached
from .attempt import Attempt
from .reading.rank import ILL_CONDITIONED

if TYPE_CHECKING:
    from .matrix import Matrix

#: Rows whose lengths are within this ratio can be iterated on as they are given.
MILD = 1e-4
#: A residual this many times what rounding explains is a real defect, however it is weighted.
CLEARLY = 100


class Repair(NamedTuple):
    """A right side in the range of the rows of unit length, and the gap that was removed."""

    b: Array
    gap: Gap
    #: What was removed, as a combination of the rows as given that vanishes.
    outside: Array
    #: What its own error adds to that of a solution: as it is, and magnified by the condition.
    error: float = 0.0
    residual: float = 0.0
    #: Whether it is the nearest for the rows as given, to rounding.
    is_exact: bool = False
    #: Whether the rounding that scaling magnified in it has been removed again.
    is_polished: bool = False


class RightSide:
    """`b` has one entry for each row as given, and was rounded to `data_eps`, if that is not 0."""

    repair: Repair | None = None

    def __init__(self, matrix: Matrix, b: Array, data_eps: float) -> None:
        self.matrix, self.b, self.data_eps = matrix, b, data_eps

    @property
    def scaled(self) -> Array:
        """It is for the rows of unit length; and in their range, once found not to be."""
        return self.repair.b if self.repair else self._scaled

    @cached
    def solution(self) -> Array | None:
        """That of least norm by the rows' QR factor, if it solves them all to rounding."""
        qr, b = self.matrix.system.qr, self._scaled
        assert qr is not None
        x, A = qr.least_norm(b), qr.rows
        return (
            x
            if A.codomain.norm(b - A.forward([x])[0]) <= qr.slack * self.matrix.gauge.norm(x)
            else None
        )

    @cached
    def rounding(self) -> float:
        """A scaled residual up to this is rounding in the data."""
        size = self.matrix.system.rows.codomain.norm(self._scaled)
        return max(math.sqrt(EPS), data_slack(self.data_eps)) * size

    @property
    def clear_defect(self) -> float:
        return CLEARLY * self.rounding

    @cached
    def lightest(self) -> float:
        """The length of the shortest row, relative to the longest."""
        rows = self.matrix.system.rows
        return 1 / (rows.codomain.largest(rows.scale) * rows.codomain.largest(rows.lengths()) or 1)

    def residual(self, x: Array) -> float:
        """Compute ``‖A x - b‖`` for the rows as given."""
        rows = self.matrix.system.rows
        return rows.codomain.norm(self.b - rows.lengths() * rows.forward([x])[0])

    def likely_noise(self, scale: float) -> float:
        """Give the residual above which a fit is worth trying: infinite where noise is unlikely."""
        rows, (m, n) = self.matrix.system.rows, self.matrix.K.shape
        is_likely = (m > n or not self.matrix.explicit) and self.lightest >= MILD
        if not is_likely or rows.truncates or rows.adjoint_error:
            return math.inf
        return max(self.clear_defect, CLEARLY * math.sqrt(EPS) * scale)

    def fitted(self, r: Array, error: float) -> Gap:
        """Remove the scaled residual of a least-squares solution that has this error."""
        rows = self.matrix.system.rows
        gap = self._gap(rows.lengths() * r, rows.codomain.norm(r))
        self.repair = self.repair or Repair(self._scaled - r, gap, rows.lengths() * r, error)
        return gap

    def mend(self, attempt: Attempt) -> bool:
        """Remove what an attempt has found to be outside the range. False if that has been done."""
        tried, pulse = attempt.repair, attempt.goal.tracker.pulse
        if self.repair is tried and tried is None:
            self.repair = self._moved_into_range(attempt.size, pulse)
        elif self.repair is tried and tried and not tried.is_polished:
            b = tried.b - self._beyond_range(tried.b, True, pulse)[0]
            self.repair = tried._replace(b=b, is_polished=True)
        return self.repair is not tried

    def refine(self, attempt: Attempt) -> bool:
        """Make a repair exact, where an attempt has found it too rough. False if it is already."""
        if (tried := attempt.repair) and self.repair is tried and not tried.is_exact:
            with suppress(NotConvergedError):
                self.repair = self._as_given(tried.gap.defect, attempt.goal.tracker.pulse)
        return self.repair is not tried

    @cached
    def _scaled(self) -> Array:
        rows = self.matrix.system.rows
        return (rows.scale * self.b).astype(np.result_type(self.b, rows.dtype), copy=False)

    def _moved_into_range(self, left: float, pulse: Pulse) -> Repair:
        """`left` is the residual that a solve with the scaled rows has left."""
        rows, given = self.matrix.system.rows, None
        if self.lightest >= MILD and left > self.clear_defect:
            given = self._as_given(None, pulse)
            if given.gap.defect > self.rounding:
                return given
        noise, accuracy = self._beyond_range(self._scaled, True, pulse)
        if (defect := rows.codomain.norm(noise)) <= self.rounding:
            gap = self._gap(noise * rows.lengths(), defect)
            left = defect * (accuracy + 1 - self.lightest)
            return Repair(self._scaled - noise, gap, noise * rows.scale, 0.0, left)
        given = given or self._as_given(defect, pulse)
        return given._replace(gap=given.gap._replace(defect=defect))

    def _as_given(self, defect: float | None, pulse: Pulse) -> Repair:
        """If the `defect` of the scaled rows is not known, a lower bound stands for it."""
        rows, b = self.matrix.system.rows, self.b.astype(self._scaled.dtype)
        Y, (outside, accuracy) = rows.codomain, self._beyond_range(b, False, pulse)
        size = Y.norm(outside) / (Y.largest(rows.lengths()) or 1.0)
        gap = self._gap(outside, size if defect is None else defect)
        return Repair(rows.scale * (b - outside), gap, outside, 0.0, accuracy * size, is_exact=True)

    def _beyond_range(self, b: Array, scaled: bool, pulse: Pulse) -> tuple[Array, float]:
        """Give the part of `b` outside the range of the scaled or given rows, and its accuracy."""
        rows = self.matrix.system.rows
        if rows.network is not None:
            return rows.network.unreachable(b, None if scaled else rows.scale), EPS
        transposed = self.matrix.transposed(scaled)
        points, accuracy, _ = transposed.project([b], pulse)
        accuracy.require(lambda: points)
        if accuracy.noise > ILL_CONDITIONED * EPS:  # again, for an error relative to the result
            points = transposed.project(points, pulse).points
        return points[0], accuracy.noise

    def _gap(self, outside: Array, defect: float) -> Gap:
        rows = self.matrix.system.rows
        Y = rows.codomain
        distance = max(defect, Y.norm(rows.scale * outside))
        return Gap(Y.norm(outside), defect, Y.norm(self._scaled), self.data_eps, distance)
