"""Rows merged with each other, with group means, and into the coordinates of another set.

What depends on directions alone, and so holds the factors, is built through `keep`. New data then
cost only new right sides. Each merge also says how multipliers go back to what it replaced.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, cast

import numpy as np

from ...krylov import Accuracy, Aim, Goal, Outcome, Projected, Projection, Pulse
from ...spaces import EPS, Array, Arrays, Block
from ...subspaces.forms import Coordinates, Form, Keep, Link, Rows, Span, Ties, ZeroMeans
from ...subspaces.forms.base import as_columns
from ...systems.merging.stacking import Reduced, Stacked
from ...systems.merging.substitution import substitute
from .charts import Chart, Coefficients, FreeEntries
from .merge_entries import Pinned
from .shares import Merge, Share, combined, normal_part


def merge_means(forms: list[ZeroMeans], X: Arrays, keep: Keep, as_rows: bool) -> Merge:
    factors = [groups for U in forms for groups in U.factors]
    means = keep(("means", *forms), lambda: ZeroMeans(X, factors))
    unit = means.as_rows().matrix.unit if as_rows else 1.0

    def split(share: Share) -> list[Share]:
        ends = list(accumulate(U.order or 0 for U in forms[:-1]))
        return [Share(None, y) for y in np.split(unit * _multiplier(share), ends, axis=1)]

    return Merge(means.as_rows() if as_rows else means, forms, split)


def merge_rows(forms: Sequence[Rows], X: Arrays, keep: Keep) -> Merge:
    """One system with the rows of all."""

    def build() -> tuple[Stacked, Rows]:
        return (stacked := Stacked([U.matrix for U in forms], X)), Rows(stacked.matrix)

    def split(share: Share) -> list[Share]:
        return [Share(None, y) for y in stacked.multipliers(_multiplier(share))]

    stacked, direction = keep(("rows", *[U.direction for U in forms]), build)
    b, data_eps = stacked.side([U.b for U in forms]), max(U.data_eps for U in forms)
    return Merge(direction.parallel(b, data_eps), forms, split)


def merge_with_mask(forms: Sequence[Rows], mask: Coordinates, X: Arrays, keep: Keep) -> Merge:
    """The same, with the fixed coordinates eliminated."""
    if X.covariance is not None or not mask.free.any():  # no space is left, or none that is cheap
        return _with_mask_as_rows(forms, mask, X, keep)
    stack: Any = merge_rows(forms, X, keep)
    rows: Rows = stack.form

    def build() -> tuple[Reduced, Eliminated]:
        chart = FreeEntries(mask.direction)
        reduced = Reduced(rows.matrix, chart.free, chart.space)
        return reduced, Eliminated(chart, Rows(reduced.matrix))

    reduced, direction = keep(("free", rows.direction, mask.direction), build)
    b, data_eps = reduced.side(rows.b, values := mask.values), max(rows.data_eps, mask.data_eps)
    form = direction.parallel(mask, b, data_eps, reduced.loss(values))
    return Merge(form, [rows, mask], partial(_split, rows, mask, reduced.multiplier)).after(stack)


def merge_in_chart(
    forms: Sequence[Rows], mask: Coordinates | None, U: Form, X: Arrays, keep: Keep
) -> Merge | None:
    """The same in the coefficients of `U`, if it has a chart and that system can be formed."""
    if (chart := keep(("chart", U.direction), partial(_chart_of, U.direction))) is None:
        return None
    stack: Any = _with_mask_as_rows(forms, mask, X, keep) if mask else merge_rows(forms, X, keep)
    rows, point = stack.form, chart.of(U).point
    key = rows.direction, U.direction
    found = keep(
        ("in chart", *key), lambda: substitute(rows.matrix, chart.B, chart.space, chart.noise)
    )
    if found is None:
        return None
    b = found.side(rows.b, point)
    if found.repeats and (b is None or found.repeats.agree(b)):
        found = keep(("without repeats", *key), found.without_repeats)
        b = None if b is None else b[..., found.kept]
    matrix = found.matrix
    direction = keep(matrix, lambda: Eliminated(chart, Rows(matrix), noise=chart.noise))
    form = direction.parallel(U, b, max(rows.data_eps, U.data_eps))
    return Merge(form, [rows, U], partial(_split, rows, U, found.multiplier)).after(stack)


def _chart_of(U: Form) -> Coefficients | None:
    if isinstance(U, Span):
        return Coefficients.of_span(U)
    if isinstance(U, Ties):
        return Coefficients.of_sparse(U, U.leaders.basis())
    assert isinstance(U, Pinned)
    leader, sign = U.ties.leaders
    return Coefficients.of_sparse(U, Link(leader, sign * U.mask.free).basis())


def _with_mask_as_rows(forms: Sequence[Rows], mask: Coordinates, X: Arrays, keep: Keep) -> Merge:
    rows = mask.as_rows()
    as_rows = Merge(rows, [mask], lambda share: [Share(share.vectors(rows))])
    return merge_rows([*forms, rows], X, keep).after(as_rows)


def _split(rows: Rows, U: Form, lifted: Callable[[Array], Array], share: Share) -> list[Share]:
    """What the rows leave of a normal is normal to the set of the chart."""
    of_rows = Share(None, lifted(_multiplier(share)))
    rest = combined(U.space, share.vectors(U), -1.0, of_rows.vectors(rows))
    return [of_rows, Share(normal_part(U, rest))]


def _multiplier(share: Share) -> Array:
    assert share.y is not None
    return share.y


class Eliminated(Form):
    """The set of a chart, and rows in its coefficients.

    The projection on a subset of an affine set `V` is that of the projection on `V`. So the start
    is projected on the chart's set first, and what remains is a problem in its coefficients.
    Forming the rows caused an error of `loss` in each column, and a relative one of `noise`.
    """

    def __init__(self, chart: Chart, rows: Rows, loss: Any = 0.0, noise: float = 0.0) -> None:
        super().__init__(chart.form.space.holding(rows.space), [chart.form, rows])
        self.is_linear, self.threaded, self.order = rows.is_linear, rows.threaded, rows.order
        self.chart, self.rows, self._loss, self._noise = chart, rows, loss, noise

    def parallel(self, U: Form, b: Array | None, data_eps: float, loss: Any = 0.0) -> Eliminated:
        """In the chart of the parallel set `U`, and with another right side."""
        if b is None:
            return self.direction
        form = Eliminated(self.chart.of(U), self.rows.parallel(b, data_eps), loss, self._noise)
        form._direction = self.direction
        return form

    def column(self, j: int) -> Eliminated:
        if not self.columns:
            return self
        U, rows = self.chart.form.column(j), self.rows.column(j)
        return self.parallel(U, rows.b, rows.data_eps, np.broadcast_to(self._loss, self.columns)[j])

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        block = self.chart.entered(block)
        found = self.rows.project(list(map(self.chart.coefficients, block)), pulse)
        points = list(map(self.chart.moved, block, found.points))
        return Projection(points, self._magnified(found.accuracy), found.steps)

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        if self.rows.space.mass is not None:
            return super().project_columns(Z, aim)
        C, accuracy, y = self.rows.project_columns(self.chart.coefficients(Z), aim)
        P, X = self.chart.vector(C).astype(Z.dtype, copy=False), cast(Arrays, self.space)
        if self.chart.point is not None:
            P += as_columns(self.chart.point)
        return Projected(P, self._magnified(accuracy).plus(X, self._loss, Z, P), y)

    def _magnified(self, accuracy: Accuracy) -> Accuracy:
        return accuracy._replace(noise=accuracy.noise * max(1.0, self._noise / EPS))

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        U, inner, outcomes = self.chart.form, [], []
        if U.columns:
            charts = [self.chart.of(U.column(j)) for j in range(U.columns)]
            block = [chart.entered([goal.x0])[0] for chart, goal in zip(charts, goals, strict=True)]
        else:
            charts, block = [self.chart] * len(goals), self.chart.entered([g.x0 for g in goals])
        for goal, chart, x in zip(goals, charts, block, strict=True):
            inner.append(goal.viewed(partial(chart.moved, x), chart.coefficients(x)))
            inner[-1].start_from(inner[-1].x0)
        losses = np.broadcast_to(self._loss, len(goals)).tolist()
        for j, found in enumerate(self.rows.solve(inner)):
            error = found.error + losses[j] + self._noise * found.condition * goals[j].scale
            outcomes.append(found._replace(x=charts[j].moved(block[j], found.x), error=error))
        return outcomes
