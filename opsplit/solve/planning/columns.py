"""Many short columns as one vector of a product space, so that each step is a block operation.

Scaled to one size, they share the scalars of one iteration, and its error bounds that of each.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...krylov import Aim, Goal, Outcome, Projection, Pulse
from ...spaces import Array, Arrays, Block, WeightedArrays
from ...spaces.matrices import Products, product
from ...subspaces.forms import Coordinates, Form, Rows, Span, ZeroMeans
from ...subspaces.forms.base import as_columns
from ...systems import Matrix
from ...systems.columns import has_factor
from ..options import Options
from .charts import FreeEntries
from .merge import Eliminated
from .plan import Plan

#: Twice as many columns as entries are projected by the projector's matrix, up to this order;
#: or a tenth of it where the projector needs no iteration, and so costs less than a large product.
LARGEST_MATRIX = 1000
#: From so many columns on, a factor of the fixed effects' rows beats their own solver.
MANY_OUTCOMES = 200


class Columns:
    """The columns `Z` of `X`, as a `start` in `space` whose projection by `plan` gives theirs."""

    @classmethod
    def of(cls, Z: Array, X: Arrays, plan: Plan, is_traced: bool = False) -> Columns | None:
        """None if a form needs a solve for each column, or could not trace its multipliers."""
        (n, k), (first, *others) = Z.shape, plan.solved
        largest = LARGEST_MATRIX if others or first.iterates else LARGEST_MATRIX // 10
        # A projector of complex vectors may be linear over the reals only, and so have no matrix.
        mixes = n <= min(largest, k / 2) and not (Z.dtype.kind == "c" or plan.columns or is_traced)
        blockwise = [_is_blockwise(U, n if mixes else k) for U in plan.solved]
        if is_traced and (others or not (blockwise[0] and isinstance(_inner(first), Rows))):
            return None
        if all(is_done or _operator(U) for U, is_done in zip(plan.solved, blockwise, strict=True)):
            return cls(Z, X, plan, blockwise, mixes)
        return None

    def __init__(self, Z: Array, X: Arrays, plan: Plan, blockwise: list[bool], mixes: bool) -> None:
        self._space, self._given = X, Z
        self._factors: Array | None = None
        self._mix: Array | None = None
        self._is_linear = all(U.is_linear for U in plan.solved)
        #: For each column, ``max(‖x0‖, ‖x‖)`` as far as it is known; at first, ``‖x0‖``.
        self.scales = self._sizes = X.column_norms(Z)
        #: The error of each column, for an error of one in `start`. A lone form that works on
        #: blocks needs none: its accuracy is relative to each column.
        self._gains: Array | None = None
        if mixes or blockwise != [True]:
            data = [
                _data_size(U, X, Z, is_done)
                for U, is_done in zip(plan.solved, blockwise, strict=True)
            ]
            least = np.max(np.broadcast_arrays(*data), axis=0)
            self._sizes = np.maximum(self.scales, least)
            Z = self._mixed(Z, float(least.max())) if mixes else self._scaled(Z)
        self.count, self.start = Z.shape[1], Z.reshape(-1)
        self.space = Arrays(Z.size, X.dtype)
        if X.weights is not None:
            self.space = WeightedArrays(np.repeat(X.weights, self.count), None, dtype=X.dtype)
        solved = list(map(self._lifted, plan.solved, blockwise))
        self.plan = plan._replace(solved=solved, is_joint=True)

    @property
    def gave_up(self) -> bool:
        """Whether a form gave up. An error relative to a small start would not show that."""
        return any(isinstance(U, Columnwise) and U.gave_up for U in self.plan.solved)

    def _scaled(self, Z: Array) -> Array:
        largest = self._sizes.max() or 1.0
        self._gains = self._factors = np.where(self._sizes > 0, self._sizes / largest, 1.0)
        return Z / self._factors

    def _mixed(self, Z: Array, size: float) -> Array:
        """Give the axes at this size, and for affine sets zero, of which `Z` is a combination."""
        X, size = self._space, size or float(self._sizes.max()) or 1.0
        root = 1.0 if X.weights is None else np.sqrt(X.weights)[:, None]
        mix, axes = Z * (root / size), np.eye(len(Z), dtype=Z.dtype) * (size / root)
        self._gains = self.scales / size
        if not self._is_linear:
            mix, axes = (
                np.vstack([mix, 1 - mix.sum(axis=0)]),
                np.c_[axes, np.zeros(len(Z), Z.dtype)],
            )
            self._gains = np.hypot(self._gains, mix[-1])
        self._mix = mix
        return axes

    def options(self, options: Options, rounding: float = 0.0) -> Options:
        """Set the tolerance at which each column meets its own, with room for this rounding."""
        options = options._replace(rtol=options.rtol - rounding)
        if self._gains is None:
            return options
        counts = (self._sizes > 0) & (self._gains > 0)
        each = (options.atol + options.rtol * self._sizes[counts]) / self._gains[counts]
        return options._replace(rtol=0.0, atol=float(each.min()) if each.size else options.atol)

    def projections(self, z: Array) -> Array:
        """Give the projected columns, from the projection of `start`, which is overwritten."""
        if z is self.start:
            return self._given.copy()
        P = z.reshape(-1, self.count)
        if self._factors is not None:
            P *= self._factors
        return P if self._mix is None else P @ self._mix

    def measured(self, z: Array, scale: float) -> tuple[Array, Array, Array]:
        """Give the projected columns, their gains and their scales, for a `z` of this scale."""
        P = self.projections(z)
        if not self._is_linear:
            self.scales = np.maximum(self.scales, self._space.column_norms(P))
        gains = self.scales / (scale or 1.0) if self._gains is None else self._gains
        return P, gains * (self.scales > 0), self.scales

    def _lifted(self, U: Form, is_blockwise: bool) -> Form:
        if is_blockwise:
            return Columnwise(U, self.space, self._factors)
        if not isinstance(U, Eliminated):
            return self._repeated(_operator(U), self.space)
        mask: Any = U.chart.form
        free, point = np.repeat(mask.free, self.count), self._flat(mask.values)
        chart = FreeEntries(Coordinates(self.space, free).parallel(point, mask.data_eps).direction)
        rows = self._repeated(U.rows, chart.space)
        direction = Eliminated(chart, rows.direction)
        return direction.parallel(chart.form.parallel(point, mask.data_eps), rows.b, rows.data_eps)

    def _repeated(self, U: Any, space: Arrays) -> Rows:
        """Make an operator on each column into one operator."""
        K, rows = U.matrix.K, U.matrix.system.rows
        (m, n), scale = K.shape, rows.scale[:, None]

        def forward(z: Array) -> Array:
            return (scale * product(K, z.reshape(n, -1))).reshape(-1)

        def adjoint(y: Array) -> Array:
            return product(K, scale * y.reshape(m, -1), adjoint=True).reshape(-1)

        whole = Products((m * self.count, n * self.count), rows.dtype, forward, adjoint)
        matrix = Matrix(whole, space, "iterative", rounding=replace(rows.rounding, derived=True))
        return Rows(matrix, self._flat(None if U.b is None else rows.scale * U.b), U.data_eps)

    def _flat(self, data: Array | None) -> Array | None:
        if data is None:
            return None
        return (
            as_columns(data) / (np.ones(self.count) if self._factors is None else self._factors)
        ).reshape(-1)


def _inner(U: Form) -> Form:
    return U.rows if isinstance(U, Eliminated) else U


def _is_blockwise(U: Form, count: int) -> bool:
    """Tell whether a form projects so many columns by block operations, with no iteration."""
    inner = _inner(U)
    if isinstance(U, ZeroMeans) and U.iterates and count >= MANY_OUTCOMES:
        inner = U.as_rows()
    if isinstance(inner, Rows | Span):
        return inner.matrix.space.mass is None and has_factor(inner.matrix, count)
    return not U.iterates


def _operator(U: Form) -> Rows | None:
    """Give its rows, if they are an operator that can be repeated for each column."""
    rows = _inner(U)
    if not isinstance(rows, Rows) or (
        isinstance(U, Eliminated) and not isinstance(U.chart, FreeEntries)
    ):
        return None
    matrix = rows.matrix
    is_special = (
        matrix.explicit or matrix.preconditioner or matrix.dual or matrix.rounding.threshold
    )
    return rows if not is_special and matrix.residual else None


def _data_size(U: Any, X: Arrays, Z: Array, is_blockwise: bool) -> Array:
    """Estimate the norm of the point nearest zero, for each column of the data."""
    if U.is_linear:
        return np.zeros(1)
    if is_blockwise:
        zeros = np.zeros((len(Z), U.columns or 1), Z.dtype)
        return X.column_norms(U.project_columns(zeros, Aim()).columns)
    rows = (inner := _inner(U)).matrix.system.rows  # type: ignore[attr-defined]
    size = rows.codomain.column_norms(as_columns(rows.scale * inner.b))  # type: ignore[attr-defined]
    return size if inner is U else np.maximum(size, _data_size(U.chart.form, X, Z, True))


class Columnwise(Form):
    """A form on each column of a flattened matrix, whose columns are divided by `factors`."""

    iterates = False
    #: Whether the form has ever left the columns as they were, for each to be solved by itself.
    gave_up = False

    def __init__(self, form: Form, space: Arrays, factors: Array | None = None) -> None:
        super().__init__(space, [form])
        self.is_linear, self.columns, self.magnitude = form.is_linear, 0, 0.0
        self._factors = None if form.is_linear else factors
        self._direction = None if form.is_linear else Columnwise(form.direction, space)

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        return self._project(block[0], Aim(pulse))[0]

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        (goal,) = goals
        rtol = goal.tolerance / goal.scale if goal.scale else goal.rtol
        ((x,), accuracy, _), y = self._project(
            goal.x0, Aim(goal.tracker.pulse, rtol, goal.wants_multiplier)
        )
        goal.start_from(x)
        goal.step(x, 0.0)
        found = goal.outcome(x, max(accuracy.noise, goal.eps) * goal.scale)
        return [found._replace(gaps=accuracy.gaps, miss=accuracy.miss, multiplier=y)]

    def _project(self, z: Array, aim: Aim) -> tuple[Projection, Array | None]:
        Z, factors = z.reshape(self.parts[0].space.size or 0, -1), self._factors
        P, accuracy, y = self.parts[0].project_columns(Z if factors is None else Z * factors, aim)
        P = P if factors is None else P / factors
        self.gave_up = self.gave_up or accuracy.noise >= 1
        return Projection([np.ascontiguousarray(P).reshape(-1)], accuracy), y
