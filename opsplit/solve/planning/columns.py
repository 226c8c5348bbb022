"""Many short columns as one vector of a product space, so that each step is a block operation.

Scaled to one size, they share the scalars of one iteration, and its error bounds that of each. For
affine sets this finds ``P x - P 0``, which is linear in `x`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...krylov import Goal, Outcome, Projection, Pulse
from ...spaces import Array, Arrays, Block, WeightedArrays
from ...spaces.matrices import Products, product
from ...subspaces.forms import Coordinates, Form, Rows, Span, ZeroMeans
from ...systems import Matrix
from ...systems.columns import has_factor
from .charts import FreeEntries
from .merge import Eliminated
from .plan import Plan

#: Columns whose sizes are within this ratio are not scaled.
ALIKE = 4
#: Twice as many columns as entries are projected by the projector's matrix, up to this order;
#: or a tenth of it where the projector needs no iteration, and so costs less than a large product.
LARGEST_MATRIX = 1000
#: From so many columns on, a factor of the fixed effects' rows beats their own solver.
MANY_OUTCOMES = 200


class Columns:
    """The columns `Z` of `X`, and a `start` in `space` whose projection gives theirs."""

    def __init__(self, Z: Array, X: Arrays, plan: Plan, least: float = 0.0) -> None:
        """No column's error need be smaller than for one of the size `least`."""
        (n, k), root = Z.shape, 1.0 if X.weights is None else np.sqrt(X.weights)[:, None]
        #: The size against which each one's error is judged.
        self.sizes = np.maximum(X.column_norms(Z), least)
        iterates = len(plan.solved) > 1 or plan.solved[0].iterates
        largest = float(self.sizes.max()) or 1.0
        #: The tolerance for `start` is that of one column of this size.
        self.size, self._factors, self._mix = largest, None, None
        # A projector of complex vectors may be linear over the reals only, and so have no matrix.
        if (
            Z.dtype.kind != "c"
            and 2 * n <= k
            and n <= (LARGEST_MATRIX if iterates else LARGEST_MATRIX // 10)
        ):
            self._mix, Z = (
                Z if X.weights is None else Z * root,
                np.eye(n, dtype=Z.dtype) * (largest / root),
            )
            self._factors = np.array(1 / largest)
        elif ALIKE * self.sizes.min() < largest:
            self._factors = np.where(self.sizes > 0, self.sizes / largest, 1.0)
            Z = Z / self._factors
        else:
            self.size = float(self.sizes.min())
        self.count, self.start = Z.shape[1], Z.reshape(-1)
        self.space = Arrays(Z.size, X.dtype)
        if X.weights is not None:
            self.space = WeightedArrays(np.repeat(X.weights, self.count), None, dtype=X.dtype)

    def projections(self, z: Array) -> Array:
        """From that of `start`, which is overwritten."""
        P = z.reshape(-1, self.count)
        if self._factors is not None:
            P *= self._factors
        return P if self._mix is None else P @ self._mix

    def plan(self, plan: Plan) -> Plan | None:
        """For the directions of a plan's forms. None if one needs a solve for each column."""
        forms = [self._form(U.direction, self.space) for U in plan.solved]
        solved = [U for U in forms if U]
        return plan._replace(solved=solved) if len(solved) == len(forms) else None

    def _form(self, U: Form, space: Arrays) -> Form | None:
        inner = U.rows if isinstance(U, Eliminated) else U
        if isinstance(U, ZeroMeans) and U.iterates and self.count >= MANY_OUTCOMES:
            inner = U.as_rows()
        if not isinstance(inner, Rows | Span):
            return None if U.iterates else Columnwise(U, space)
        if inner.matrix.space.mass is None and has_factor(inner.matrix, self.count):
            return Columnwise(U, space)
        if not isinstance(inner, Rows) or inner.matrix.explicit or inner.matrix.preconditioner:
            return None
        if isinstance(U, Eliminated) and isinstance(U.chart, FreeEntries):
            chart = FreeEntries(Coordinates(space, np.repeat(U.chart.form.free, self.count)))
            return (rows := self._repeated(inner.matrix, chart.space)) and Eliminated(chart, rows)
        return self._repeated(inner.matrix, space)

    def _repeated(self, matrix: Matrix, space: Arrays) -> Rows | None:
        """An operator on each column, as one operator."""
        rows = matrix.system.rows
        if matrix.dual or not matrix.residual or matrix.rounding.threshold:
            return None
        (m, n), scale = matrix.K.shape, rows.scale[:, None]

        def forward(z: Array) -> Array:
            return (scale * product(matrix.K, z.reshape(n, -1))).reshape(-1)

        def adjoint(y: Array) -> Array:
            return product(matrix.K, scale * y.reshape(m, -1), adjoint=True).reshape(-1)

        K = Products((m * self.count, n * self.count), rows.dtype, forward, adjoint)
        return Rows(Matrix(K, space, "iterative", rounding=replace(rows.rounding, derived=True)))


class Columnwise(Form):
    """A linear form on each column of a flattened matrix."""

    def __init__(self, form: Form, space: Arrays) -> None:
        super().__init__(space, [form])
        self._rows: Any = form.space.size

    def project(self, block: Block, pulse: Pulse = None, rtol: float = 0.0) -> Projection:
        (z,) = block
        found = self.parts[0].project_columns(z.reshape(self._rows, -1), pulse, rtol)
        return found._replace(points=[np.ascontiguousarray(found.points[0]).reshape(-1)])

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        (goal,) = goals
        size = goal.scale / math.sqrt(goal.x0.size / self._rows)
        (x,), accuracy, _ = self.project(
            [goal.x0], goal.tracker.pulse, goal.tolerance / (ALIKE * size or 1.0)
        )
        goal.step(x, 0.0)
        error = max(accuracy.noise, goal.eps) * goal.scale
        return [goal.outcome(x, error)._replace(miss=accuracy.miss)]

    @property
    def iterates(self) -> bool:
        return False
