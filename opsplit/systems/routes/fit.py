"""The least-squares solution of equations that seem to have none, by one run of plain LSQR.

It is that of the rows as given, so their scaling to unit length is undone.
"""

import math

from ...krylov import State, Task, lsqr
from ...krylov.lsqr import LinearMap
from ...preconditioners import IDENTITY
from ...spaces import Block
from ..attempt import LEAST_ASSUMED, Attempt, Proposal
from ..rows import UnitRows

#: The run goes this far beyond the rank cutoff, since the error is the gradient over σ².
BEYOND_CUTOFF = 1e-2


class _AsGiven(LinearMap):
    """Unit rows, each times its weight: its given length, relative to the longest."""

    def __init__(self, rows: UnitRows) -> None:
        self.rows, self.domain, self.codomain = rows, rows.domain, rows.codomain
        self.weights = rows.lengths() / rows.codomain.largest(rows.lengths())

    def forward(self, block: Block) -> Block:
        return [self.weights * y for y in self.rows.forward(block)]

    def adjoint(self, block: Block) -> Block:
        return self.rows.adjoint([self.weights * y for y in block])


def propose(attempt: Attempt) -> Task[Proposal]:
    """Run to rounding. The error is infinite if the run ends early.

    It does so if the residual becomes small, so that there may be a solution after all; or once a
    preconditioner pays for the transposed system, whose null space holds the residual.
    """
    rows, goal, side, gradients = attempt.rows, attempt.goal, attempt.side, list[float]()
    assert side is not None
    A, small = _AsGiven(rows), side.lightest * side.rounding
    transposed = side.matrix.transposed(False).system if side.matrix.explicit else None

    def error(state: State) -> float:
        sigma = min(state.sigma, side.lightest)
        rounding = rows.noise * (2 * goal.scale + state.residual / sigma)
        return (state.gradient / sigma + rounding) / sigma

    def is_finished(state: State) -> bool:
        least = min(rows.cutoff * state.residual, 2 * rows.noise * goal.scale)
        return state.exhausted or state.gradient <= least

    def stop(state: State) -> bool:
        goal.step(state.x, error(state))
        gradients.append(state.gradient)
        if goal.halted or state.residual <= small or state.sigma < LEAST_ASSUMED:
            return True
        if is_finished(state) or not transposed or transposed.qr:
            return is_finished(state)
        return transposed.selector.has_replaced(IDENTITY, gradients, rows.noise * goal.scale)

    cutoff = max(BEYOND_CUTOFF * rows.cutoff, rows.noise)
    state = yield from lsqr(A, attempt.x, A.weights * attempt.r, stop, cutoff)
    if state.sigma < LEAST_ASSUMED:  # it may have moved along rounding
        return Proposal(goal.x0, fit_error=math.inf)
    is_fitted = state.steps and is_finished(state) and state.residual > small
    return Proposal(state.x, fit_error=error(state) if is_fitted else math.inf)
