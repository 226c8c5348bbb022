"""The multipliers of a projection: a normal to each given set, all of which sum to ``x0 - x``.

Shares are found for the forms that a plan solves, and passed back through its merges. What the
normals of the sets as given then leave of ``x0 - x`` is measured, and shared out in turn until it
is within the tolerance.
"""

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

    def can_trace(self, plan: Plan) -> bool:
        """Tell whether a solve by this plan finds the multiplier of its lone form on the way."""
        return plan is self._plan and len(plan.solved) == 1 and bool(plan.solved[0].order)

    def find(
        self, starts: Block, points: Block, tolerances: list[float], y: Array | None
    ) -> list[float]:
        """Share out each ``x0 - x``, given any `y` of a lone form. Returns what is left of each."""
        rests = combined(self._space, starts, -1.0, points)
        if y is not None:
            rests = self._rests(rests, [Share(rests, y)])
        sizes = list(map(self._space.norm, rests))
        while self._failures < PATIENCE:
            is_open = np.greater(sizes, tolerances)
            if self._totals[0] is not None and not is_open.any():
                break
            goals = self._goals(rests, tolerances)
            solve = Decomposition(self._plan.solved, self._space, goals, nests=self._failures > 1)
            rests = self._rests(rests, solve.shares())
            self.calls += solve.calls
            before, sizes = np.array(sizes), list(map(self._space.norm, rests))
            self._failures += not (sizes < before / 2)[is_open].any()
        self._is_complete = True
        return sizes

    def _goals(self, block: Block, tolerances: list[float]) -> list[Goal]:
        trackers = [Tracker(self._space, x, True, pulse=self._pulse) for x in block]
        pairs = zip(trackers, tolerances, strict=True)
        return [Goal(each.x0, each, atol=tolerance / MARGIN) for each, tolerance in pairs]

    def _rests(self, block: Block, solved: list[Share]) -> Block:
        """Pass on the shares of the solved forms, and subtract the normals of the given ones."""
        for i, (normals, y) in enumerate(self._plan.passed_back(solved)):
            block = combined(self._space, block, -1.0, normals or [])
            own = Share(normals if y is None else None, y)
            self._totals[i] = own.plus(self._totals[i], self._space)
        return block

    @property
    def shares(self) -> list[Share] | None:
        """Those of the sets as given, once they have been found."""
        return list(filter(None, self._totals)) if self._is_complete else None


def stored(
    forms: Sequence[Form],
    shares: list[Share],
    store: Callable[[Block], Any],
    like: Any,
    is_flat: bool,
    has_axis: bool,
) -> list[Any]:
    """Give multipliers as the user gets them, in the precision of `like`."""
    found = []
    for U, share in zip(forms, shares, strict=True):
        shown = None
        if (y := share.y) is not None:
            dtype = np.result_type(like, np.complex64 if y.dtype.kind == "c" else np.float32)
            shown = U.shown(y.astype(dtype, copy=False), is_flat, has_axis)
        found.append(store(share.vectors(U)) if shown is None else shown)
    return found
