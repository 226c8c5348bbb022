"""One run of preconditioned LSQR on ``A x = b``, from the last true residual."""

import math
from functools import partial
from typing import Any

from ...krylov import GUARD, State, Task, lsqr, traced_lsqr
from ...krylov.state import least_error
from ...preconditioners import is_slow
from ...spaces import EPS, NEAR_FLOOR, Array
from ..attempt import LEAST_ASSUMED, SMALL_SIGMA, Attempt, Proposal

#: A residual that a step does not reduce by this factor has stopped falling.
FALLING = 0.8
#: A factor needs two or three steps. After so many it is tested.
SLOW_FACTOR = 8
#: A factor's run has stalled if so many steps reduce the residual by under a thousandth.
STALL_STEPS, STALL_RATIO = 10, 0.999
#: A residual is probably outside the range once its gradient shows a singular value this far below
#: any that has been seen.
SUSPECT = 1e-2


def propose(attempt: Attempt) -> Task[Proposal]:
    """Run LSQR until the residual is near rounding, or the preconditioner has been replaced."""
    used, run = attempt.used, _Run(attempt)
    solver: Any = traced_lsqr if attempt.goal.wants_multiplier else lsqr
    if attempt.rows.is_by_products:
        solver = partial(traced_lsqr, dot=attempt.rows.step_dot)
    solves = run.solves if used.exact else None
    state = yield from solver(
        attempt.rows, attempt.x, attempt.r, run.stop, run.cutoff, used.apply, solves
    )
    attempt.sigma = min(attempt.sigma, state.sigma)
    return Proposal(state.x, state.source, state, run.has_reached, run.is_suspect)


class _Run:
    """When to stop."""

    has_reached = is_suspect = False
    #: The last true residual, and its ratio to the preconditioned one.
    _true, _ratio = math.inf, 0.0

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._residuals, used = attempt, list[float](), attempt.used
        #: The rank cutoff of the preconditioned matrix. Its rounding grows with the preconditioner.
        self.cutoff = attempt.cutoff
        if used.shift:
            self.cutoff = min(self.cutoff / math.sqrt(used.shift), 5 * SMALL_SIGMA)
        elif used.apply:
            gain = attempt.system.inspector.response(used).norm / SMALL_SIGMA
            self.cutoff = min(self.cutoff * gain, SMALL_SIGMA)
        #: A residual above this that seems to be outside the range ends plain steps early.
        self._noisy = math.inf
        if attempt.side and attempt.may_suspect and not (used.apply or attempt.repair):
            self._noisy = attempt.side.likely_noise(attempt.goal.scale)

    def solves(self, x: Array) -> bool:
        attempt = self._attempt
        if (size := self._true_residual(x)) > attempt.enough():
            return False
        attempt.goal.step(x, size * attempt.condition())
        return True

    def stop(self, state: State) -> bool:
        attempt, residuals = self._attempt, self._residuals
        goal, used, floor = attempt.goal, attempt.used, attempt.floor()
        sigma = attempt.sigma = min(attempt.sigma, state.sigma)
        residuals.append(state.residual)
        wanted, before = max(goal.tolerance * LEAST_ASSUMED, floor), self._true
        size = self._plain_residual(state, wanted) if used.apply else state.residual
        goal.step(state.x, size * attempt.condition() if used.exact else state.residual / sigma)
        if not used.exact and size <= goal.tolerance * LEAST_ASSUMED:
            target = goal.tolerance * min(sigma / 2, GUARD if used.apply else LEAST_ASSUMED)
            is_hidden = not used.apply and least_error(size, state.gradient, floor) > goal.tolerance
            self.has_reached = state.residual <= target and not is_hidden
        if goal.halted or self.has_reached or size <= attempt.enough() or sigma < self.cutoff:
            return True
        self.is_suspect = size > self._noisy and state.gradient < SUSPECT * sigma * size
        # A run's own rounding is relative to its first residual. Only a new run gets below it.
        own_floor = EPS * state.gain * max(attempt.size, residuals[0])
        if self.is_suspect or FALLING * before < size <= NEAR_FLOOR * max(floor, own_floor):
            return True
        return self._is_in_vain(wanted / (self._ratio or 1.0))

    def _is_in_vain(self, target: float) -> bool:
        """Tell whether the preconditioner has been replaced, has failed, or makes no progress."""
        attempt, residuals = self._attempt, self._residuals
        used, selector, inspector = attempt.used, attempt.system.selector, attempt.system.inspector
        if used.is_given and is_slow(residuals):
            if not inspector.is_exactly_linear(used):
                selector.drop(used, "it is slow, and not linear or not symmetric")
            if attempt.is_outdated or not inspector.is_sound(used):
                return True
        if not used.exact:
            return selector.has_replaced(used, residuals, target) or attempt.is_outdated
        if len(residuals) == SLOW_FACTOR and not inspector.is_sound(used):
            return True
        recent = residuals[-STALL_STEPS - 1 :]
        return len(recent) > STALL_STEPS and recent[-1] > STALL_RATIO * recent[0]

    def _plain_residual(self, state: State, wanted: float) -> float:
        """Give the true residual, which LSQR's norm distorts; or far from the end, a guess."""
        seen, guess = self._residuals, self._ratio * state.residual
        is_falling = len(seen) > 1 and seen[-1] < FALLING * seen[-2] and len(seen) % 8
        if is_falling and not self._attempt.used.shift and guess > NEAR_FLOOR * wanted:
            return guess
        self._true = self._true_residual(state.x)
        self._ratio = self._true / state.residual if state.residual else 0.0
        return self._true

    def _true_residual(self, x: Array) -> float:
        A = self._attempt.rows
        return A.codomain.norm(self._attempt.residual(A.forward([x])[0]))
