"""Operators and large matrices beside other sets, in one iteration with no solves inside it.

CG runs on ``S = Σ A* C A + Σ (I - P_i)``, within the first set. For any positive definite `C` the
null space of `S` is the intersection, and each step is along normals, so a point that satisfies
every set is the nearest one. Whatever falls short of that is left to the nested projectors: the
least-squares point of sets that do not meet would depend on `C`.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence

import numpy as np

from ..krylov import Fit, Goal, Outcome, Pulse, State, Task, cg
from ..preconditioners import is_slow
from ..spaces import EPS, NEAR_FLOOR, Vector, Vectors
from ..subspaces.forms import Family, Form, Rows
from ..systems.attempt import LEAST_ASSUMED, residual_floor
from .distances import Distances
from .mixed_sum import Measure, MixedSum, System
from .planning.merge import Eliminated
from .verdict import verdict

log = logging.getLogger(__name__)

#: A true distance can exceed a preconditioned residual by about this factor.
MARGIN = 3
#: CG's estimate overstates a residual, so rounding is reached at about so many floors of it.
ESTIMATE_AT_FLOOR = 16
#: After so many steps with a preconditioner, it is tried on its own system.
TRIAL_STEPS = 100


class OneIteration:
    """The forms `projected` and then those of `systems` are a plan's, at the indices `places`."""

    def __init__(self, family: Family, systems: list[System], places: list[int]) -> None:
        self._family, self._systems, self.places = family, systems, places
        self._sums: list[MixedSum] = []

    @classmethod
    def of(cls, forms: Sequence[Form], X: Vectors, pulse: Pulse) -> OneIteration | None:
        """None where nesting is cheaper: its steps are fewer, which counts if each is a solve."""
        systems: dict[int, System] = {}
        projected: dict[int, Form] = {}
        for i, U in enumerate(forms):
            rows, chart = U, None
            if isinstance(U, Eliminated) and not any(each.chart for each in systems.values()):
                rows, chart = U.rows, U.chart
            if isinstance(rows, Rows) and (residual := rows.matrix.residual):
                systems[i] = System(rows, residual, chart)
                projected = {i: chart.form} | projected if chart else projected
            else:
                projected[i] = U
        if not systems or any(U.iterates for U in projected.values()):
            return None
        family = Family([*projected.values(), *[S.form for S in systems.values()]], X, pulse=pulse)
        return cls(family, [*systems.values()], [*projected, *systems])

    @property
    def calls(self) -> int:
        return self._family.calls + sum(S.products for S in self._sums)

    def solve(self, distances: Distances, goal: Goal) -> Task[Outcome | None]:
        """None if it cannot vouch for a point."""
        repaired = self._repaired()
        found, stalled = yield from self._attempt(distances, goal)
        if stalled is not None and not all(repaired):
            for i in self.places[-len(self._systems) :]:  # which finds if each has a solution
                yield distances.family.affine[i], stalled
        for each in self._systems if found is None else ():
            each.residual.try_given()
        if found is None and (self._repaired() != repaired or self._sums[-1].is_outdated()):
            found, _ = yield from self._attempt(distances, goal)
        if found is None:
            log.debug("one iteration did not settle it; going on with nested solves")
        return found

    def _repaired(self) -> list[bool]:
        return [bool(each.form.side and each.form.side.is_repaired) for each in self._systems]

    def sum(self) -> MixedSum:
        """With the preconditioners now selected. Columns share it, and so their products."""
        if not self._sums or self._sums[-1].is_outdated():
            used = [each.residual.selector.current for each in self._systems]
            self._sums.append(MixedSum(self._family, self._systems, used))
        return self._sums[-1]

    def _attempt(self, distances: Distances, goal: Goal) -> Task[tuple[Outcome | None, Vector]]:
        """Run CG from the true residual while that halves. If it stalls, give the point."""
        family, run = self._family, Run(self.sum(), goal)
        x = (yield family.affine[0], goal.x0) if run.S.count else family.space.copy(goal.x0)
        drift, previous = 0.0, math.inf
        while True:
            goal.start_from(x)
            if run.S.is_outdated() and not run.is_reached:
                run, previous = Run(self.sum(), goal), math.inf
            r, measure = yield from run.S.residual(x, goal.eps)
            size, floor = math.hypot(*measure.distances), run.floor()
            is_done, is_settled = run.is_reached or size <= floor, run.is_settled(measure)
            error = drift + max(
                floor / run.sigma, size / run.sigma if is_done else goal.guarded(size, run.sigma)
            )
            if (
                run.S.is_own
                and is_done
                and not goal.halted
                and max(measure.residuals) <= goal.acceptable
            ):
                error = drift  # the rest is about to be measured, and more closely
            elif goal.halted or (is_done and is_settled and not any(self._repaired())):
                if not is_settled:  # a nearly repeated row may be hiding
                    error = max(error, 2 * goal.acceptable, goal.guarded(size, run.sigma))
                if (
                    goal.halted
                    or error <= goal.acceptable
                    or (run.S.gain == 1 and drift < error / 2)
                ):
                    return self._outcome(Fit(x, error, run.sigma, measure.distances), goal), None
                return None, None
            is_stalled = not size < previous / 2
            if (
                is_done
                and error <= goal.acceptable
                and (is_settled or is_stalled or not run.to_rounding)
            ):
                # A singular preconditioner hides part of the residual, and so ends a run early.
                if not (is_settled or run.S.is_own or run.S.is_sound()):
                    run.is_reached = False
                    continue
                del r
                return (yield from self._measured(distances, x, run, error)), None
            if is_stalled:
                if run.S.is_sound() and not run.S.is_outdated():
                    return None, x
                run.is_reached = False
                continue
            task, previous = run.iterate(x, r, measure.noise), size
            del r
            x, drift = (state := (yield from task)).x, drift + run.drift(state)
            if not (goal.halted or (drift <= run.allowed_drift() and run.is_resolved())):
                if run.S.is_sound() and not run.S.is_outdated():
                    return None, None
                return (yield from self._attempt(distances, goal))

    def _measured(self, distances: Distances, x: Vector, run: Run, error: float) -> Task[Outcome]:
        """Judged by the true projectors, whose solves from so near are short."""
        family, goal, S = distances.family, run.goal, run.S
        for i, used in zip(self.places[S.count :], S.used, strict=True):
            if S.is_own and used.name == "factor":  # which hides the rows' own condition
                yield family.linear[i], family.space.random(np.random.default_rng(0), goal.eps)
        fit = yield from distances.solve(x, goal, run.sigma if S.is_own else 1.0, math.inf)
        fit = fit._replace(error=max(fit.error, error), sigma=min(fit.sigma, run.sigma))
        return verdict(fit, family, goal)

    def _outcome(self, fit: Fit, goal: Goal) -> Outcome:
        """With a distance for each form of the plan. That to rows is from their residual."""
        count = len(self._family) - len(self._systems)
        to_rows = [min(size / fit.sigma, fit.error) for size in fit.distances[count:]]
        found = verdict(fit._replace(distances=fit.distances[:count] + to_rows), self._family, goal)
        each = [0.0] * (max(self.places) + 1)
        for place, distance in zip(self.places, found.distances, strict=True):
            each[place] = math.hypot(each[place], distance)
        return found._replace(distances=tuple(each))


class Run:
    """One column's CG on one sum: when to stop, and what rounding allows."""

    def __init__(self, S: MixedSum, goal: Goal) -> None:
        self.S, self.goal = S, goal
        self._noise = max(term.rows.noise for term in S.terms)
        #: Whether the residuals must vouch for the point. They then go to near rounding, as in a
        #: system's own solve, because a nearly repeated row shows no sooner.
        self.to_rounding = not S.is_own and S.family.noise(goal.eps) <= NEAR_FLOOR * self._noise
        #: The smallest singular value seen, and whether the last run ended at its aim.
        self.sigma, self.is_reached = 1.0, False

    def floor(self) -> float:
        return max(self.S.family.floor(self.goal), self._row_floor() * self.S.gain)

    def _row_floor(self) -> float:
        return residual_floor(self._noise, self.goal)

    def is_settled(self, measure: Measure) -> bool:
        wanted = max(self.goal.tolerance * LEAST_ASSUMED, NEAR_FLOOR * self._row_floor())
        return max(measure.residuals) <= wanted

    def is_resolved(self) -> bool:
        """Whether all that CG has seen is well above what the rows count as zero."""
        cutoff = max(term.rows.cutoff * term.amplification for term in self.S.terms)
        return self.sigma > NEAR_FLOOR * cutoff

    def drift(self, state: State) -> float:
        return state.drift * self.S.gain_seen / self.S.gain

    def allowed_drift(self) -> float:
        return max(self.goal.tolerance / 2, NEAR_FLOOR * self.floor() / self.sigma)

    def iterate(self, x: Vector, r: Vector, r_noise: float) -> Task[State]:
        """From `x`, whose residual is `r`. Both are overwritten."""
        S, goal, gradients = self.S, self.goal, list[float]()
        lightest, self.is_reached = min(math.sqrt(term.weight) for term in S.terms), False

        def stop(state: State) -> bool:
            self.sigma, drift = min(self.sigma, state.sigma), self.drift(state)
            goal.step(state.x, error := goal.guarded(state.residual, self.sigma) + drift)
            residual = state.residual / lightest
            is_small = not self.to_rounding or residual <= goal.tolerance * LEAST_ASSUMED
            at_floor = residual <= ESTIMATE_AT_FLOOR * self._row_floor()
            self.is_reached = at_floor or (is_small and MARGIN * error <= goal.tolerance)
            if goal.halted or self.is_reached:
                return True
            if drift > goal.tolerance / 2 and drift > self.allowed_drift():
                return True
            gradients.append(state.gradient)
            target = state.gradient * max(goal.tolerance / error, EPS)
            for each, used in zip(S.systems, S.used, strict=True):
                # With a good preconditioner it is the angles that take the steps.
                if not used.apply or (
                    state.steps > TRIAL_STEPS and each.residual.inspector.is_weak(used)
                ):
                    each.residual.selector.count_step(used, gradients, target)
            return S.is_outdated() or (is_slow(gradients) and not S.is_sound())

        def replace(x: Vector) -> Task[tuple[Vector, float]]:
            r, measure = yield from S.residual(x, goal.eps)
            return r, measure.noise

        noise = max(S.family.noise(goal.eps), goal.eps * goal.tracker.rounding_gain)
        noise = max(math.sqrt(len(S.family)) / 2 * noise, self._noise * S.gain)
        X = S.family.space
        return cg(X, S.product, x, r, stop, noise, r_noise, None, S.restrict, replace, self.floor())
