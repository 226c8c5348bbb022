"""The least-squares solution of equations that have none, by one run of LSQR.

It is that of the rows as given, so their scaling to unit length is undone.
"""

import math
from typing import NamedTuple

from ...krylov import Goal, State, lsqr, run_one
from ...krylov.lsqr import LinearMap
from ...preconditioners import IDENTITY, Selector
from ...spaces import Array, Block
from ..attempt import LEAST_ASSUMED
from ..rows import UnitRows

#: The run goes this far beyond the rank cutoff, since the error is the gradient over σ².
BEYOND_CUTOFF = 1e-2


class Fitted(NamedTuple):
    x: Array
    #: Infinite if the run ended early.
    error: float


class AsGiven(LinearMap):
    """Unit rows, each times its weight: its given length, relative to the longest."""

    def __init__(self, rows: UnitRows, weights: Array) -> None:
        self.rows, self.weights = rows, weights
        self.domain, self.codomain = rows.domain, rows.codomain

    def forward(self, block: Block) -> Block:
        return [self.weights * y for y in self.rows.forward(block)]

    def adjoint(self, block: Block) -> Block:
        return self.rows.adjoint([self.weights * y for y in block])


def fit(
    A: AsGiven,
    b: Array,
    x: Array,
    goal: Goal,
    lightest: float,
    small: float,
    rival: Selector | None,
) -> Fitted:
    """From `x`, which is overwritten, to rounding. `lightest` is the least positive weight.

    It ends early if the residual falls to `small`, so that there may be a solution after all, or
    once a preconditioner pays for `rival`, the system whose null space holds the residual.
    """
    rows, gradients = A.rows, list[float]()

    def error(state: State) -> float:
        sigma = min(state.sigma, lightest)
        rounding = rows.noise * (2 * goal.scale + state.residual / sigma)
        return (state.gradient / sigma + rounding) / sigma

    def is_finished(state: State) -> bool:
        """The residual is outside the range, at the rank cutoff, and its gradient is rounding."""
        least = min(rows.cutoff * state.residual, 2 * rows.noise * goal.scale)
        return state.exhausted or state.gradient <= least

    def stop(state: State) -> bool:
        goal.step(state.x, error(state))
        if (
            goal.halted
            or is_finished(state)
            or state.residual <= small
            or state.sigma < LEAST_ASSUMED
        ):
            return True
        gradients.append(state.gradient)
        return rival is not None and rival.has_replaced(
            IDENTITY, gradients, rows.noise * goal.scale
        )

    r = A.weights * (b - rows.forward([x])[0])
    state = run_one(lsqr(A, x, r, stop, max(BEYOND_CUTOFF * rows.cutoff, rows.noise)))
    if state.sigma < LEAST_ASSUMED:  # it may have moved along rounding
        return Fitted(goal.x0, math.inf)
    is_fitted = state.steps and is_finished(state) and state.residual > small
    return Fitted(state.x, error(state) if is_fitted else math.inf)
