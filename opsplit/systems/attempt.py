"""LSQR on ``A x = b`` with one preconditioner: when to stop, and the error then.

Whatever the preconditioner, each step keeps ``x - x0`` in the range of ``A*``. So a small true
residual is all that the answer needs, and only that residual ends a solve as converged.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..krylov import GUARD, Goal, State, Task, lsqr, traced_lsqr
from ..krylov.state import least_error
from ..preconditioners import is_slow
from ..spaces import EPS, NEAR_FLOOR, Array, rank_cutoff
from .preconditioning.soundness import Inspector
from .reading.rank import ILL_CONDITIONED
from .rows import UnitRows

#: Singular values down to this are assumed possible. Nearly repeated rows are common, and show in
#: the residual only at the very end. A network needs no such guess: see `potentials`.
LEAST_ASSUMED = 1e-7
#: A residual that a step does not reduce by this factor has stopped falling.
FALLING = 0.8
#: A factor needs two or three steps. After so many it is tested.
SLOW_FACTOR = 8
#: A preconditioner that magnifies rounding by more moves the point where no residual shows it.
LARGEST_GAIN = 1e-7 / EPS
#: A factor's run has stalled if so many steps reduce the residual by under a thousandth.
STALL_STEPS, STALL_RATIO = 10, 0.999
#: A factor's long steps leave about this many times the rounding of plain ones.
FACTOR_ROUNDING = 4
#: A preconditioned matrix has singular values under this only from below the shift, or from
#: rounding; with a shift, which hides small ones, the cutoff may rise to five times as much.
SMALL_SIGMA = 1e-2
#: A residual is probably outside the range once its gradient shows a singular value this far below
#: any that has been seen.
SUSPECT = 1e-2


def residual_floor(noise: float, goal: Goal) -> float:
    """The rounding error of a computed residual, for unit rows whose products have this noise."""
    return 2 * noise * goal.scale * (2 * goal.tracker.rounding_gain - 1)


class Run(NamedTuple):
    """How a run of LSQR ended."""

    state: State
    #: With its own estimate within the tolerance.
    reached: bool
    #: With a residual that lies along singular values under the cutoff.
    dependent: bool


class Attempt:
    """The runs of LSQR with one preconditioner, and what they learn about the conditioning."""

    def __init__(
        self,
        rows: UnitRows,
        b: Array | None,
        goal: Goal,
        inspector: Inspector,
        noisy: float = math.inf,
        multiplier: Any = 0.0,
    ) -> None:
        """Plain steps stop early at a residual above `noisy` that seems to be outside the range."""
        self.rows, self.b, self.goal, self.inspector = rows, b, goal, inspector
        self.selector = inspector.selector
        self.used, self.network = self.selector.current, rows.network
        #: If the goal wants it: the `y` for which the iterate is ``x0 - A* y``.
        self.multiplier = multiplier
        #: The smallest singular value seen, of the preconditioned matrix.
        self.sigma = 1.0
        self._reached, self._noisy, self.is_suspect = False, noisy, False
        #: Singular values of `A` up to this are rounding, in its entries or in its products.
        self._rank_cutoff = max(rows.cutoff, rank_cutoff(EPS, rows.noise))
        self._residuals: list[float] = []
        #: The last true residual, and its ratio to the preconditioned one.
        self._true, self._ratio = math.inf, 0.0

    @property
    def is_outdated(self) -> bool:
        """Whether another preconditioner has been selected, or a network found."""
        return self.selector.current is not self.used or self.rows.network is not self.network

    @property
    def is_below_shift(self) -> bool:
        """Whether it has met a singular value that the preconditioner's shift hides."""
        return bool(self.used.shift) and self.sigma < SMALL_SIGMA

    def moved_by(self, y: Array | None) -> None:
        """Note a step of ``A* y``."""
        if y is not None and self.goal.wants_multiplier:
            self.multiplier = self.multiplier - y

    def residual(self, Ax: Array) -> Array:
        return np.negative(Ax, out=Ax) if self.b is None else np.subtract(self.b, Ax)

    def floor(self) -> float:
        return residual_floor(self.rows.noise, self.goal)

    def enough(self) -> float:
        """A residual not worth another step."""
        return self.floor() * (FACTOR_ROUNDING if self.used.exact else 1)

    def amplification(self) -> float:
        """By how much the error exceeds a residual of rounding.

        An exact inverse turns a singular value `s` of `A` into ``s / sqrt(s² + shift)``, which
        gives ``1 / s``. An inexact one shows small ones by its own size, and those below its shift
        only by a very small `sigma`.
        """
        sigma, used = min(self.sigma, 1.0), self.used
        if used.exact:
            seen = max(1.0, math.sqrt((1 - sigma * sigma) / used.shift) / sigma)
            if seen <= ILL_CONDITIONED:
                return seen
            # Rounding outside the range also lowers `sigma`. A random residual is not misled, and
            # seldom has under a tenth of its share along the weakest direction.
            share = 0.1 / math.sqrt(self.rows.K.shape[0])
            return min(seen, self.inspector.response(used).step / share / sigma**2)
        below_shift = used.shift**-0.5 if self.is_below_shift else 1.0
        return max(self.inspector.response(used).step, below_shift) / sigma

    def error(self, size: float, floor: float, last: Run | None) -> float:
        """The error that a true residual of this size stands for."""
        amplification = self.amplification()
        if last and last.reached and self.used.apply and size > NEAR_FLOOR * floor:
            hidden = size / LEAST_ASSUMED if size > self.goal.tolerance * LEAST_ASSUMED else size
            return max(last.state.residual / self.sigma, hidden, floor * amplification)
        is_near_floor = not self.goal.halted and size <= NEAR_FLOOR * floor
        if size > self.enough() and not (last and (last.reached or is_near_floor)):
            return size * max(amplification, 1 / LEAST_ASSUMED)
        return max(size, floor / 2) * amplification

    def sampled_error(self, x: Array, r: Array) -> float:
        """The error at the rounding floor, from how random errors of that size would move `x`.

        `error` assumes that rounding lies wholly along the weakest direction, which in a large
        system it does not.
        """
        A, solve, x0 = self.rows, self.used.apply, self.goal.x0
        assert solve is not None
        sizes = (np.abs(x) + np.abs(x0)) * (A.root**2 if A.dual and A.root is not None else 1.0)
        rounding = np.abs(r) + EPS * (abs(A.K) @ sizes)
        samples = list(rounding * np.random.default_rng(0).standard_normal((4, r.size)))
        multiplier, *responses = solve([*A.forward([x - x0]), *samples])
        moved = max(map(A.domain.norm, A.adjoint(responses)))
        error = 2 * (moved + EPS * A.codomain.norm(multiplier)) / self.sigma**2
        return error if self.selector.current is self.used else math.inf

    def run(self, x: Array, r: Array, size: float) -> Task[Run | None]:
        """From `x`, whose residual `r` has this size. Both are overwritten. None if `x` is lost."""
        A, used, self._first = self.rows, self.used, size
        self._residuals, self._true, self._ratio = [], math.inf, 0.0
        self._reached = False
        # The cutoff for the preconditioned matrix. Its rounding grows with the preconditioner.
        self._cutoff = self._rank_cutoff
        if used.shift:
            self._cutoff = min(self._cutoff / math.sqrt(used.shift), 5 * SMALL_SIGMA)
        elif used.apply:
            gain = self.inspector.response(used).norm / SMALL_SIGMA
            self._cutoff = min(self._cutoff * gain, SMALL_SIGMA)
        solves = self._solves if used.exact else None
        solver = traced_lsqr if self.goal.wants_multiplier else lsqr
        state = yield from solver(A, x, r, self._stop, self._cutoff, used.apply, solves)
        self.sigma = min(self.sigma, state.sigma)
        if not state.gain <= LARGEST_GAIN:
            self.selector.drop(used, "it magnifies rounding too much")
            return None
        self.moved_by(state.source)
        dependent = state.exhausted and self._is_along_cutoff(state, self._true_residual(state.x))
        return Run(state, self._reached, dependent)

    def _is_along_cutoff(self, state: State, size: float) -> bool:
        """For ``t = M r``, the ratio ``‖A* t‖ / ‖t‖`` is at most ``gradient size / residual²``."""
        if not (state.residual > 0 and size <= self._rank_cutoff * self.goal.scale):
            return False
        return state.gradient / state.residual * (size / state.residual) <= 2 * self._rank_cutoff

    def _true_residual(self, x: Array) -> float:
        return self.rows.codomain.norm(self.residual(self.rows.forward([x])[0]))

    def _solves(self, x: Array) -> bool:
        if (size := self._true_residual(x)) > self.enough():
            return False
        self.goal.step(x, size * self.amplification())
        return True

    def _stop(self, state: State) -> bool:
        goal, used, residuals = self.goal, self.used, self._residuals
        self.sigma = min(self.sigma, state.sigma)
        residuals.append(state.residual)
        floor = self.floor()
        wanted = max(goal.tolerance * LEAST_ASSUMED, floor)
        size, before = state.residual, self._true
        if used.apply:
            size = self._watch(state, wanted)
        if used.exact:
            goal.step(state.x, size * self.amplification())
        else:
            goal.step(state.x, state.residual / self.sigma)
            target = goal.tolerance * min(self.sigma / 2, GUARD if used.apply else LEAST_ASSUMED)
            self._reached = state.residual <= target and size <= goal.tolerance * LEAST_ASSUMED
            if self._reached and not used.apply:
                self._reached = least_error(size, state.gradient, floor) <= goal.tolerance
        if goal.halted or self._reached or size <= self.enough() or self.sigma < self._cutoff:
            return True
        if not used.apply and size > self._noisy and state.gradient < SUSPECT * self.sigma * size:
            self.is_suspect = True
            return True
        # A run's own rounding is relative to its first residual. Only a new run gets below it.
        own_floor = EPS * state.gain * max(self._first, residuals[0])
        if FALLING * before < size <= NEAR_FLOOR * max(floor, own_floor):
            return True
        if used.is_given and is_slow(residuals):
            if not self.inspector.is_exactly_linear(used):
                self.selector.drop(used, "it is slow, and not linear or not symmetric")
            if self.is_outdated or not self.inspector.is_sound(used):
                return True
        if not used.exact:
            target = wanted / (self._ratio or 1.0)
            return self.selector.has_replaced(used, residuals, target) or self.is_outdated
        if len(residuals) == SLOW_FACTOR and not self.inspector.is_sound(used):
            return True
        recent = residuals[-STALL_STEPS - 1 :]
        return len(recent) > STALL_STEPS and recent[-1] > STALL_RATIO * recent[0]

    def _watch(self, state: State, wanted: float) -> float:
        """The true residual, which LSQR's norm distorts. Far from the end, a guess at it."""
        seen = self._residuals
        guess = self._ratio * state.residual
        is_falling = len(seen) > 1 and seen[-1] < FALLING * seen[-2] and len(seen) % 8
        if is_falling and not self.used.shift and guess > NEAR_FLOOR * wanted:
            return guess
        self._true = self._true_residual(state.x)
        self._ratio = self._true / state.residual if state.residual else 0.0
        return self._true
