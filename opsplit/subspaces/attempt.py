"""LSQR on ``A x = b`` with one preconditioner: when to stop, and the error then."""

from __future__ import annotations

import math

import numpy as np

from .. import policy
from ..krylov import Goal, State, Task, lsqr
from ..krylov.ladder import Ladder
from ..krylov.preconditioners import Preconditioner
from ..krylov.state import least_error
from ..policy import EPS
from ..spaces.fused import Array
from .rows import Rows


class Attempt:
    """The runs of LSQR with one preconditioner, and what they learn about the conditioning."""

    def __init__(self, rows: Rows, b: Array | None, goal: Goal, ladder: Ladder) -> None:
        self.rows, self.b, self.goal, self.ladder = rows, b, goal, ladder
        self.used: Preconditioner = ladder.current
        self.sigma = 1.0
        #: Whether the last run ended with its own estimate within the tolerance.
        self.reached = False
        self._trail: list[float] = []
        self._true = math.inf

    def residual(self, Ax: Array) -> Array:
        return np.negative(Ax, out=Ax) if self.b is None else self.b - Ax

    def floor(self) -> float:
        """The rounding error of a computed residual."""
        return 2 * self.rows.noise * self.goal.scale * (2 * self.goal.roughness - 1)

    def enough(self) -> float:
        """A residual not worth another step. A factor's long steps leave some more rounding."""
        return self.floor() * (4 if self.used.exact else 1)

    def error(self, size: float, floor: float, state: State | None) -> float:
        """The error that a true residual of this size stands for."""
        amplification = self.used.amplification(self.sigma)
        if state and self.used.apply and not self.used.exact and size > 30 * floor:
            return max(state.residual / self.sigma, size, floor * amplification)
        if size > self.enough() and (not state or (self.goal.halted and not self.reached)):
            return size * max(amplification, 1 / policy.ROW_GUARD)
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
        moved = max(map(A.domain._norm, A.adjoint(responses)))
        return 2 * (moved + EPS * A.codomain._norm(multiplier)) / self.sigma**2

    def run(self, x: Array, r: Array) -> Task[State]:
        A, used = self.rows, self.used
        self._trail, self._true, self.reached = [], math.inf, False
        cutoff = policy.rank_cutoff(A.data_eps, A.noise)
        if used.shift:
            cutoff = min(cutoff / math.sqrt(used.shift), 1e-2 if A.data_eps > EPS else 1e-6)
        self._cutoff = cutoff
        state = yield from lsqr(
            A.domain,
            A.codomain,
            A.forward,
            A.adjoint,
            x,
            r,
            self._stop,
            cutoff=cutoff,
            precondition=used.apply,
            solves=self._solves if used.exact else None,
        )
        self.sigma = min(self.sigma, state.sigma)
        return state

    def _true_residual(self, x: Array) -> float:
        return self.rows.codomain._norm(self.residual(self.rows.forward([x])[0]))

    def _solves(self, x: Array) -> bool:
        if (size := self._true_residual(x)) > self.enough():
            return False
        self.goal.advance(x, size * self.used.amplification(self.sigma))
        return True

    def _stop(self, state: State) -> bool:
        goal, used, trail = self.goal, self.used, self._trail
        self.sigma = min(self.sigma, state.sigma)
        trail.append(state.residual)
        size, before = state.residual, self._true
        if used.apply:  # its norm magnifies rounding outside the range, so watch the true residual
            size = self._true = self._true_residual(state.x)
        if used.exact:
            goal.advance(state.x, size * used.amplification(self.sigma))
        else:
            goal.advance(state.x, state.residual / self.sigma)
        floor = self.floor()
        guard = policy.GUARD if used.apply else policy.ROW_GUARD
        target = 0.0 if used.exact else goal.tolerance * min(self.sigma / 2, guard)
        self.reached = state.residual <= target and size <= goal.tolerance * policy.ROW_GUARD
        if self.reached and not used.apply:
            self.reached = least_error(size, state.gradient, floor) <= goal.tolerance
        if goal.halted or self.reached or size <= self.enough() or self.sigma < self._cutoff:
            return True
        if 0.8 * before < size <= 30 * floor:
            return True
        if used.exact:
            return len(trail) > 10 and state.residual > 0.999 * trail[-11]
        return self.ladder.outgrown(used, trail, max(target, floor))
