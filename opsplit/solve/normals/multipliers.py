"""The multipliers of a projection: a normal to each given set, all of which sum to ``x0 - x``.

Shares are found for the forms that a plan solves, and passed back through its merges. What the
normals of the sets as given then leave of ``x0 - x`` is measured, and shared out in turn until it
is within the tolerance.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...krylov import Goal, Pulse, Tracker
from ...spaces import Array, Block, Vectors
from ...subspaces.forms import Form
from ..planning.plan import Plan
from ..planning.shares import Share, combined
from .decomposition import Decomposition

#: Each round aims this far under the tolerance, since the errors of the sets' own solves add up.
MARGIN = 4
#: So many rounds may fail to halve what is left, as one does when its preconditioner is replaced.
PATIENCE = 3


class Multipliers:
    """For a simplified plan that has kept its merges."""

    def __init__(self, plan: Plan, X: Vectors, pulse: Pulse) -> None:
        self._plan, self._space, self._pulse, self.calls = plan, X, pulse, 0
        self._totals: list[Share | None] = [None] * len(plan.given)
        self._failures, self._is_complete = 0, False

    def posed(self, goals: list[Goal], plan: Plan) -> tuple[list[Goal], list[float]]:
        """Give the goals that the routes should solve by `plan`, and the drift in their starts.

        A lone form finds its multiplier on the way. With several linear ones, the normals come
        first, and the routes only have to finish the point that they leave.
        """
        first, *others = plan.solved
        if plan is self._plan and others and all(U.is_linear for U in plan.given):
            shares, drifts = self._shares(plan.solved, goals)
            rests = self._rests([goal.x0 for goal in goals], shares, [g.tolerance for g in goals])
            return [goal._replace(x0=rest) for goal, rest in zip(goals, rests, strict=True)], drifts
        is_traced = plan is self._plan and not others and bool(first.order)
        return [goal._replace(wants_multiplier=is_traced) for goal in goals], [0.0] * len(goals)

    def find(
        self, starts: Block, points: Block, tolerances: list[float], y: Array | None
    ) -> list[float]:
        """Share out each ``x0 - x``, given any `y` of a lone form. Returns what is left of each."""
        rests = combined(self._space, starts, -1.0, points)
        if y is not None:
            rests = self._rests(rests, [Share(rests, y)], tolerances)
        sizes = list(map(self._space.norm, rests))
        while self._failures < PATIENCE:
            is_open = np.greater(sizes, tolerances)
            if self._totals[0] is not None and not is_open.any():
                break
            shares = self._shares(self._plan.solved, self._goals(rests, tolerances))[0]
            rests = self._rests(rests, shares, tolerances)
            before, sizes = np.array(sizes), list(map(self._space.norm, rests))
            self._failures += not (sizes < before / 2)[is_open].any()
        self._is_complete = True
        return sizes

    def _goals(self, block: Block, tolerances: list[float]) -> list[Goal]:
        trackers = [Tracker(self._space, x, True, pulse=self._pulse) for x in block]
        pairs = zip(trackers, tolerances, strict=True)
        return [Goal(each.x0, each, atol=tolerance / MARGIN) for each, tolerance in pairs]

    def _shares(self, forms: Sequence[Form], goals: list[Goal]) -> tuple[list[Share], list[float]]:
        """Also gives the error that their rounding leaves in each column."""
        X = self._space
        decomposition = Decomposition(forms, X, goals, nests=self._failures > 1)
        shares = decomposition.shares()
        self.calls += decomposition.calls
        columns = zip(*[map(X.norm, share.normals or []) for share in shares], strict=True)
        return shares, [decomposition.noise * math.hypot(*sizes) for sizes in columns]

    def _rests(self, block: Block, solved: list[Share], tolerances: list[float]) -> Block:
        """Pass on the shares of the solved forms, and subtract the normals of the given ones."""
        X, shares = self._space, dict(zip(self._plan.solved, solved, strict=True))
        for form, replaced, split in reversed(self._plan.merges):
            share = shares.pop(form)
            if split is None:
                parts = self._shares(replaced, self._goals(share.vectors(form), tolerances))[0]
            else:
                parts = split(share)
            for U, part in zip(replaced, parts, strict=True):
                shares[U] = part.plus(shares.get(U), X)
        taken: set[Form] = set()
        for i, U in enumerate(self._plan.given):
            own, normals = None, Block()
            for piece in U.pieces():
                y = shares[piece].y if piece is U and U.order is not None else None
                own = None if y is None else y * (piece not in taken)
                if piece not in taken:  # else an earlier set has the same piece, and its share
                    vectors = shares[piece].vectors(piece) if y is None else piece.normals(y)
                    normals = combined(X, normals, 1.0, vectors) if normals else vectors
                taken.add(piece)
            normals = normals or [X.combine((0.0, x)) for x in block]
            block = combined(X, block, -1.0, normals)
            self._totals[i] = Share(normals if own is None else None, own).plus(self._totals[i], X)
        return block

    def stored(self, store: Callable[[Block], Any], like: Any, x: Any, has_axis: bool) -> Any:
        """Give them in the precision of `like` and the layout of `x`; None if none were found."""
        if not self._is_complete:
            return None
        found, is_flat = [], getattr(x, "ndim", 0) == 1 + has_axis
        for U, share in zip(self._plan.given, self._totals, strict=True):
            assert share is not None
            shown = None
            if (y := share.y) is not None:
                dtype = np.result_type(like, np.complex64 if y.dtype.kind == "c" else np.float32)
                shown = U.shown(y.astype(dtype, copy=False), is_flat, has_axis)
            found.append(store(share.vectors(U)) if shown is None else shown)
        return found
