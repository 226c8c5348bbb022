"""Several forms as one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..krylov import Goal, Outcome, Projection, Pulse
from ..spaces import EPS, NEAR_FLOOR, Array, Arrays, Block
from ..spaces.matrices import selection
from ..subspaces.forms import Coordinates, Form, Link, Rows, Span, Ties
from ..systems import Matrix
from ..systems.stacking import eliminate, stack
from ..systems.substitution import substitute
from .charts import Chart, Coefficients, FreeEntries


def merge_coordinates(forms: list[Coordinates], X: Arrays) -> Coordinates | None:
    """One form that fixes all that these do, or None if they disagree."""
    if len(forms) == 1:
        return forms[0]
    free, values = forms[0].free, forms[0].values
    for U in forms[1:]:
        if values is not None or not U.is_linear:
            values, new = (np.zeros(free.size) if v is None else v for v in (values, U.values))
            if not np.array_equal(values[both := ~(free | U.free)], new[both]):
                return None
            values = np.where(U.free, values, new)
        free = free & U.free
    return Coordinates(X, free, values, max(U.data_eps for U in forms))


def merge_ties(forms: list[Ties], X: Arrays) -> Ties:
    return forms[0] if len(forms) == 1 else Ties(X, [U.leaders() for U in forms])


def pin(ties: Ties, mask: Coordinates, X: Arrays) -> Pinned | None:
    """Fix each orbit that has a fixed entry. None if the values given disagree."""
    (leader, sign), fixed, given = ties.leaders(), ~mask.free, mask.values
    is_pinned = np.zeros(X.size, bool)
    is_pinned[leader[fixed]] = True
    values = None
    if given is not None:
        values = np.zeros_like(given)
        values[leader[fixed]] = (sign * given)[fixed]
        values = sign * values[leader]
        if np.abs(values - given)[fixed].max(initial=0) > NEAR_FLOOR * EPS * np.abs(given).max():
            return None
    return Pinned(ties, Coordinates(X, ~is_pinned[leader], values, mask.data_eps))


class Pinned(Form):
    """Ties, and fixed coordinates that are whole orbits, so that the two projectors commute."""

    def __init__(self, ties: Ties, mask: Coordinates) -> None:
        super().__init__(mask.space, [ties, mask])
        self.ties, self.mask, self.is_linear = ties, mask, mask.is_linear
        if not self.is_linear:
            self._direction = Pinned(ties, mask.direction)

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        found = self.ties.project(block)
        for x in found.points:
            self.mask.cleared(x)
            if self.mask.point is not None:
                x += self.mask.point
        return found

    def project_columns(self, Z: Array, pulse: Pulse = None, rtol: float = 0.0) -> Projection:
        found = self.ties.project_columns(Z)
        found.points[0] *= self.mask.free[:, None]
        return found


def chart_of(U: Form) -> Coefficients | None:
    if isinstance(U, Span):
        return Coefficients.of_span(U)
    if isinstance(U, Ties):
        return Coefficients.of_sparse(U, U.leaders().basis())
    assert isinstance(U, Pinned)
    leader, sign = U.ties.leaders()
    return Coefficients.of_sparse(U, Link(leader, sign * U.mask.free).basis(), U.mask.point)


def merge_rows(forms: Sequence[Rows], mask: Coordinates | None, X: Arrays) -> Form:
    """One system with the rows of all, from which the fixed coordinates are eliminated."""
    data_eps = max([U.data_eps for U in forms] + [mask.data_eps if mask else 0.0])
    matrix, b = stack([(U.matrix, U.b) for U in forms], X)
    if mask is None:
        return Rows(matrix, b, data_eps)
    if not mask.free.any():  # there is no space left to solve in, so keep them as rows
        return merge_rows([Rows(matrix, b, data_eps), as_rows(mask, X)], None, X)
    chart = FreeEntries(mask)
    system, loss = eliminate((matrix, b), chart.free, mask.values, chart.space)
    return Eliminated(chart, Rows(*system, data_eps), loss)


def as_rows(mask: Coordinates, X: Arrays) -> Rows:
    values = None if mask.point is None else mask.point[~mask.free]
    return Rows(Matrix(selection(~mask.free), X), values, mask.data_eps)


def merge_in_chart(forms: Sequence[Rows], chart: Coefficients, X: Arrays) -> Form | None:
    """One system with the rows of all, in the coefficients of a chart, if that can be formed."""
    data_eps = max(U.data_eps for U in [*forms, chart.form])
    system = stack([(U.matrix, U.b) for U in forms], X)
    if (reduced := substitute(system, chart.B, chart.point, chart.space, chart.noise)) is None:
        return None
    return Eliminated(chart, Rows(*reduced, data_eps), noise=chart.noise)


class Eliminated(Form):
    """The set of a chart, and rows in its coefficients.

    The projection on a subset of an affine set `V` is that of the projection on `V`. So the start
    is projected on the chart's set first, and what remains is a problem in its coefficients.
    Forming the rows caused an error of `loss`, and a relative one of `noise`.
    """

    def __init__(self, chart: Chart, rows: Rows, loss: float = 0.0, noise: float = 0.0) -> None:
        super().__init__(chart.form.space.holding(rows.space), [chart.form, rows])
        self.is_linear, self.threaded = rows.is_linear, rows.threaded
        self.chart, self.rows, self._loss, self._noise = chart, rows, loss, noise
        if not self.is_linear:
            self._direction = Eliminated(chart.direction, rows.direction, 0.0, noise)

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        block = self.chart.entered(block)
        found = self.rows.project(list(map(self.chart.coefficients, block)), pulse)
        points = list(map(self.chart.moved, block, found.points))
        noise = found.accuracy.noise * max(1.0, self._noise / EPS)
        return Projection(points, found.accuracy._replace(noise=noise), found.steps)

    def project_columns(self, Z: Array, pulse: Pulse = None, rtol: float = 0.0) -> Projection:
        if self.rows.space.mass is not None:
            return super().project_columns(Z, pulse)
        (C,), accuracy, _ = self.rows.project_columns(self.chart.coefficients(Z), pulse, rtol)
        noise = accuracy.noise * max(1.0, self._noise / EPS)
        return Projection(
            [self.chart.vector(C).astype(Z.dtype, copy=False)], accuracy._replace(noise=noise)
        )

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        chart, inner, outcomes = self.chart, [], []
        block = chart.entered([goal.x0 for goal in goals])
        for goal, x in zip(goals, block, strict=True):
            inner.append(goal.viewed(partial(chart.moved, x), chart.coefficients(x)))
            inner[-1].start_from(inner[-1].x0)
        for goal, x, found in zip(goals, block, self.rows.solve(inner), strict=True):
            error = found.error + self._loss + self._noise * found.condition * goal.scale
            outcomes.append(found._replace(x=chart.moved(x, found.x), error=error))
        return outcomes
