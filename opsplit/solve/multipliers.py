"""The multipliers of a projection: a normal to each given set, all of which sum to ``x0 - x``.

Shares are found for the forms that a plan solves, and passed back through its merges. What the
normals of the sets as given then leave of ``x0 - x`` is measured, and shared out in turn until it
is within the tolerance.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..krylov import Goal, Outcome, Tracker
from ..spaces import Block, Vectors
from ..subspaces.forms import Form
from .decomposition import Decomposition
from .planning.plan import Plan
from .planning.shares import Share, combined
from .route import Route

#: Each round aims this far under the tolerance, since the errors of the sets' own solves add up.
MARGIN = 4
#: So many rounds may fail to halve what is left, as one does when its preconditioner is replaced.
PATIENCE = 3


class Multipliers:
    """For a simplified plan that has kept its merges."""

    def __init__(self, plan: Plan, X: Vectors) -> None:
        self._plan, self._space, self.calls = plan, X, 0
        self._totals: list[Share | None] = [None] * len(plan.given)
        self._failures, self._is_complete = 0, False

    def solve(self, route: Route, goals: list[Goal]) -> list[Outcome]:
        """The route's outcomes, with errors that cover the multipliers too.

        A lone form finds its multiplier on the way. With several linear ones, the normals come
        first, and the route only has to check the point that they leave.
        """
        X, (first, *others), is_same = self._space, self._plan.solved, route.plan is self._plan
        is_traced, drifts = is_same and not others and bool(first.order), [0.0] * len(goals)
        goals = [goal._replace(wants_multiplier=is_traced) for goal in goals]
        if is_same and others and all(U.is_linear for U in self._plan.given):
            shares, drifts = self._shares(self._plan.solved, goals)
            rests = self._rests([goal.x0 for goal in goals], shares, goals)
            goals = [goal._replace(x0=rest) for goal, rest in zip(goals, rests, strict=True)]
        outcomes = route.solve(goals)
        if any(goal.halted for goal in goals):
            return outcomes
        rests = combined(X, [goal.x0 for goal in goals], -1.0, [found.x for found in outcomes])
        if is_traced and all(found.multiplier is not None for found in outcomes):
            y = np.array([found.multiplier for found in outcomes])
            rests = self._rests(rests, [Share(rests, y)], goals)
        sizes = self._refine(rests, goals)
        self._is_complete = True
        return list(map(_judged, outcomes, drifts, sizes, goals))

    def _refine(self, rests: Block, goals: list[Goal]) -> list[float]:
        """Returns the size of what is left in each column."""
        sizes = list(map(self._space.norm, rests))
        while self._failures < PATIENCE:
            is_open = [size > goal.tolerance for size, goal in zip(sizes, goals, strict=True)]
            if self._totals[0] is not None and not any(is_open):
                break
            inner = self._goals(rests, goals)
            rests = self._rests(rests, self._shares(self._plan.solved, inner)[0], goals)
            before, sizes = np.array(sizes), list(map(self._space.norm, rests))
            self._failures += not (sizes < before / 2)[is_open].any()
        return sizes

    def _goals(self, block: Block, goals: list[Goal]) -> list[Goal]:
        trackers = [Tracker(self._space, x, True, pulse=goals[0].tracker.pulse) for x in block]
        pairs = zip(trackers, goals, strict=True)
        return [Goal(each.x0, each, atol=goal.tolerance / MARGIN) for each, goal in pairs]

    def _shares(self, forms: Sequence[Form], goals: list[Goal]) -> tuple[list[Share], list[float]]:
        """Also gives the error that their rounding leaves in each column."""
        X = self._space
        decomposition = Decomposition(forms, X, goals, nests=self._failures > 1)
        shares = decomposition.shares()
        self.calls += decomposition.calls
        columns = zip(*[map(X.norm, share.normals or []) for share in shares], strict=True)
        return shares, [decomposition.noise * math.hypot(*sizes) for sizes in columns]

    def _rests(self, block: Block, solved: list[Share], goals: list[Goal]) -> Block:
        """Pass on the shares of the solved forms, and subtract the normals of the given ones."""
        X, shares = self._space, dict(zip(self._plan.solved, solved, strict=True))
        for form, replaced, split in reversed(self._plan.merges):
            share = shares.pop(form)
            if split is None:
                parts = self._shares(replaced, self._goals(share.vectors(form), goals))[0]
            else:
                parts = split(share)
            for U, part in zip(replaced, parts, strict=True):
                shares[U] = part.plus(shares.get(U), X)
        taken: set[Form] = set()
        for i, U in enumerate(self._plan.given):
            own, normals = None, [X.combine((0.0, x)) for x in block]
            for piece in U.pieces():
                y = shares[piece].y if piece is U and U.order is not None else None
                own = None if y is None else y * (piece not in taken)
                if piece not in taken:  # else an earlier set has the same piece, and its share
                    vectors = shares[piece].vectors(piece) if y is None else piece.normals(y)
                    normals = combined(X, normals, 1.0, vectors)
                taken.add(piece)
            block = combined(X, block, -1.0, normals)
            self._totals[i] = Share(normals if own is None else None, own).plus(self._totals[i], X)
        return block

    def stored(
        self, store: Callable[[Block], Any], like: Any, is_flat: bool, has_axis: bool
    ) -> Any:
        """As the user gets them, in the precision of `like`; None if the solve ended early."""
        if not self._is_complete:
            return None
        found = []
        for U, share in zip(self._plan.given, self._totals, strict=True):
            assert share is not None
            shown = None
            if (y := share.y) is not None:
                dtype = np.result_type(like, np.complex64 if y.dtype.kind == "c" else np.float32)
                shown = U.shown(y.astype(dtype, copy=False), is_flat, has_axis)
            found.append(store(share.vectors(U)) if shown is None else shown)
        return found


def _judged(found: Outcome, drift: float, size: float, goal: Goal) -> Outcome:
    if size <= goal.tolerance or size <= found.error:
        return found._replace(error=found.error + drift)
    cause = f"the normals of the multipliers miss x0 - x by {size:.1e}; x itself is closer"
    return found._replace(error=size, cause=cause)
