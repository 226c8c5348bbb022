"""Removing fixed effects from one column, to a bound on the error."""

import math
from functools import partial

import numpy as np

from ..causes import Reason
from ..krylov import Goal, Outcome, State, Task
from ..preconditioners import IDENTITY, Preconditioner, ratio, selected_cg
from ..spaces import EPS, NEAR_FLOOR, Array
from .schur import Request, Sweep
from .schur_matrix import SchurMatrix

#: A part of an error matters to a decision or a message if it is within this factor of the rest.
MATTERS = 100
#: If a sweep leaves over this share of the start, working on the start loses about one digit.
REUSED_SHARE = 1 / 16
#: The angle assumed where a residual stalls above rounding, and the least that weights may cause.
STALLED_ANGLE, WEIGHTED_ANGLE = 1e-8, 1e-7


class Refinement:
    """One column's rounds: find effects from the true residual, subtract them, measure again.

    Each round starts from the last point, so its rounding is relative to what is left of the
    data. The system is singular, but effects that drift along its null space do not move the
    point. Storage: two points, and CG's vectors of one entry for each remaining group.
    """

    def __init__(self, matrix: SchurMatrix, goal: Goal) -> None:
        self.schur, self.matrix, self.selector = matrix.schur, matrix, matrix.selector
        self.goal, self.C = goal, matrix.schur.coefficients
        #: The smallest singular value of ``Q D`` seen so far.
        self.sigma = 1.0
        #: The rounding that has entered the point, where no residual shows it.
        self.lost = 0.0
        self.sweeps = 0
        #: The effects that have been subtracted from the start, as coefficients of `D`.
        self.subtracted = np.zeros(matrix.schur.order)
        #: The selected preconditioner, and the one in use, which is the same unless it stalled.
        self.selected = self.used = self.matrix.preconditioner()
        #: The last residual with that one, and the last correction at a factor's floor.
        self.previous = self.move = math.inf

    def solve(self) -> Task[Outcome]:
        found = yield from self._rounds()
        if not self.goal.wants_multiplier:
            return found
        return found._replace(
            multiplier=self.schur.effects(self.subtracted, self.goal.x0 - found.x)
        )

    def _rounds(self) -> Task[Outcome]:
        goal, schur = self.goal, self.schur
        request: Request | Outcome = Request(goal.x0)
        size, repeated = goal.tracker.start, False
        while isinstance(request, Request):
            size = goal.tracker.start if request.y is goal.x0 else size
            self.lost += EPS * (size + (0.0 if request.a is None else self.C.norm(request.a)))
            sweep: Sweep = yield schur.sweep, request
            earlier = 0 * self.subtracted if request.y is goal.x0 else self.subtracted
            self.subtracted = earlier if request.a is None else earlier + request.a
            goal.start_from(sweep.x)
            size = sweep.size
            self.sweeps += 1
            z = yield from self._precondition(sweep.residual)
            gradient, estimate = self._judge(sweep.residual, z, sweep.leak, size)
            goal.report(sweep.x, error := self._total(estimate, size))
            if goal.halted or min(estimate, size) <= self._aim(size):
                return goal.outcome(sweep.x, error)
            # Means that dwarf the rest leave rounding, which one more sweep removes.
            repeated = not repeated and sweep.leak > max(schur.noise * size, gradient / MATTERS)
            request = Request(sweep.x) if repeated else (yield from self._next(sweep, z, gradient))
        return request

    def _precondition(self, r: Array) -> Task[Array]:
        """With the selected preconditioner, and again with the next if that one fails."""
        while True:
            if self.selected is not self.selector.current:
                self.selected = self.used = self.matrix.preconditioner()
                self.previous = math.inf
            z = (yield self.used.apply, r) if self.used.apply else r
            if self.selected is self.selector.current:
                return z

    def _judge(self, r: Array, z: Array, leak: float, size: float) -> tuple[float, float]:
        """The size of a residual `r`, preconditioned to `z`, and the error that it may hide."""
        seen = math.hypot(self._norm(r, z), leak)
        gradient = math.hypot(self.C.norm(r), leak) if self.used.exact else seen
        estimate = self._guarded(max(gradient, EPS * size))
        if self.used.exact:  # a factor shows the error itself, but for angles below its shift
            hidden = math.hypot(1, math.sqrt(self.matrix.shift.max()) / self.schur.weakest)
            estimate = max(seen, min(estimate, hidden * max(seen, EPS * size)))
        return gradient, estimate

    def _next(self, sweep: Sweep, z: Array, gradient: float) -> Task[Request | Outcome]:
        """The next sweep, or the outcome if none would help."""
        goal, used, size = self.goal, self.used, sweep.size
        floor = self.schur.noise * size * (1.0 if used.exact else _amplification(used))
        if floor < gradient <= self.previous / 2:
            self.previous = gradient
            # If the first sweep removed little, the start can stand for its point, saving a vector.
            reuse = self.sweeps == 1 and size > REUSED_SHARE * goal.tracker.start
            y = goal.x0 if reuse else sweep.x
            effects = yield from self._effects(y, sweep, z)
            return Request(y, effects, sweep.x if reuse else None)
        if gradient > NEAR_FLOOR * floor:
            self.selector.build_best()
            if used.apply and not used.exact:  # the diagonal magnifies rounding: do without
                self.used, self.previous = IDENTITY, math.inf
            if self.used is not used or self.selected is not self.selector.current:
                return Request(sweep.x)
            error = self._total(gradient / min(self.sigma, STALLED_ANGLE), size)
            return goal.outcome(sweep.x, error, Reason.UNRESOLVED_GROUPS())
        if used.exact:  # subtracting `z` would move the point by its error, and by no null vector
            before, self.move = self.move, (yield self.schur.sweep, Request(0 * sweep.x, z)).size
            if self._aim(size) < self.move < before / 2:
                goal.step(sweep.x, self._total(self.move, size))
                return Request(sweep.x, z)
        return self._at_floor(sweep, gradient)

    def _effects(self, y: Array, sweep: Sweep, z: Array) -> Task[Array]:
        """An approximate solution of ``S a = r``, given the preconditioned residual `z`."""
        schur, C, used = self.schur, self.C, self.used
        r, a = sweep.residual, np.zeros_like(z)
        r_noise = schur.noise * sweep.size + math.sqrt(len(schur.others)) * sweep.leak
        goal = self.goal.viewed(lambda a: schur.sweep([Request(y, a)])[0].x, a)
        goal.start_from(a)
        if not used.exact:
            a = yield from self._iterate(goal, a, r.copy(), z, r_noise, sweep.size)
            if goal.halted or not (used := self.matrix.preconditioner()).exact:
                return a
            # A factor was built meanwhile. It needs no head start, so spare it a sweep.
            z = yield from self._precondition(r)
            if self.used is not used:
                return a
        assert used.apply is not None
        # The factor's own solution is safe at any level of noise, where CG's step length is not.
        # CG then recovers what the shift hid.
        energy, a, r = self._norm(r, z), z, self.matrix.shift * z
        z = yield used.apply, r
        if self.selector.current is not used:  # it has failed
            return a
        goal.step(a, self._total(self._judge(r, z, 0.0, sweep.size)[1], sweep.size))
        if not goal.halted:
            a = yield from self._iterate(goal, a, r, z, r_noise, sweep.size)
        if (length := C.norm(a) - r_noise / used.shift) > energy > 0:
            self.sigma = min(self.sigma, energy / length)
        return a

    def _iterate(
        self, goal: Goal, a: Array, r: Array, z: Array, r_noise: float, size: float
    ) -> Task[Array]:
        schur, used, aim = self.schur, self.used, self._aim(size)
        seen, magnified = self._norm(r, z), _amplification(used)
        if seen <= magnified * r_noise:
            return a

        def shortfall(state: State) -> float:
            if not used.exact:
                self.sigma = min(self.sigma, state.sigma)
            estimate = self._guarded(state.gradient)
            goal.step(state.x, self._total(estimate, size))
            above_floor = max(ratio(state.gradient, magnified * r_noise), 2.0)
            return 0.0 if goal.halted else min(ratio(estimate, 0.9 * aim), above_floor)

        margin = 2 / NEAR_FLOOR  # the noise is that of an unlucky order, so it needs little more
        S = self.matrix.product if used.apply and not used.exact else schur.product
        noise = margin * (EPS if used.exact else schur.noise) * magnified**2
        in_r = margin * magnified * r_noise / seen * self.C.norm(r)
        selection = partial(self.selector.has_replaced, self.selected)
        options = {"noise": noise, "r_noise": in_r, "precondition": used.apply}
        return (yield from selected_cg(self.C, S, a, r, shortfall, selection, **options)).x

    def _norm(self, r: Array, z: Array) -> float:
        """The root of ``r·z``, at any scale."""
        size = self.C.norm(r)
        return size * math.sqrt(abs(self.C.dot(r / size, z / size))) if size > 1e-300 else size

    def _guarded(self, gradient: float) -> float:
        return self.goal.guarded(gradient, min(self.sigma, 2 * self.schur.weakest))

    def _total(self, estimate: float, size: float) -> float:
        """With all rounding. The answer is a projection of the point, so `size` is a bound."""
        return min(estimate, size) + self.lost + self.goal.eps / 2 * size

    def _aim(self, size: float) -> float:
        """The tolerance; less if the effects dwarf the rest, which is what the user is after."""
        goal = self.goal
        allowed = goal.tolerance - self._total(0.0, size) - 3 * EPS * size
        return max(min(allowed, goal.atol + 100 * goal.rtol * size), self.lost / 4)

    def _at_floor(self, sweep: Sweep, gradient: float) -> Outcome:
        """The residual is rounding, so no smaller angle can show: judge by those that have.

        Weights may shrink an angle by the root of their ratio, which is allowed for as far as
        leaves the default tolerance within reach.
        """
        schur, size, cause = self.schur, sweep.size, None
        seen = max(max(gradient, EPS * size) / self.sigma, self.move if self.used.exact else 0.0)
        unseen = EPS * size / max(math.sqrt(schur.lightest), WEIGHTED_ANGLE)
        error = self._total(max(seen, unseen) + schur.noise * size, size)
        if unseen > MATTERS * seen:
            cause = Reason.SMALL_WEIGHT(schur.lightest)
        elif self.sigma < 1 / MATTERS:
            cause = Reason.WEAK_GROUPS(self.sigma)
        return self.goal.outcome(sweep.x, error, cause)


def _amplification(used: Preconditioner) -> float:
    """The most by which the preconditioner's norm exceeds the plain one."""
    return used.shift**-0.5 if used.shift else 1.0
