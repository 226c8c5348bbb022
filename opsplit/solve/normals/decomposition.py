"""Writing a vector as a sum of normals, one to each of some linear forms, and what is left.

What is left is the projection on their intersection, so this is the solve over again, with its
steps traced. CG moves the start by ``-S u``, for the `S` of `sums`, and each term of that sum is
one form's normal. Nothing here vouches for the result: `multipliers` measures it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...krylov import BlockMap, Goal, Paired, State, Task, Tracker, run
from ...preconditioners import ratio, selected_cg
from ...spaces import Block, Vector, Vectors
from ...subspaces.forms import Family, Form
from ..planning.shares import Share, combined
from ..sums import SumOperator, Terms


class Decomposition:
    """Unless it `nests`, rows enter by their residuals where that is cheaper."""

    def __init__(self, forms: Sequence[Form], X: Vectors, goals: list[Goal], nests: bool) -> None:
        self._forms, self._space, self._goals = [U.direction for U in forms], X, goals
        self._nests = nests
        #: The projector calls made.
        self.calls = 0

    def shares(self) -> list[Share]:
        """Of each goal's start."""
        forms, X, goals = self._forms, self._space, self._goals
        if len(forms) == 1:
            return [self._alone(forms[0], [goal.x0 for goal in goals])]
        pulse = goals[0].tracker.pulse
        one = None if self._nests else Terms.of(forms, X, pulse, None)
        S = one.sum(goals[0]) if one else SumOperator(Family(forms, X, pulse=pulse), [], True)
        product, restrict = partial(_product, S), partial(_restricted, S)
        sources = run(_source(S, product, restrict if S.count else None, goal) for goal in goals)
        terms = [self._of_projector(S, i, sources) for i in range(1, S.count)]
        terms += [self._of_system(S, i, sources) for i in range(len(S.systems))]
        if S.count:  # CG ran within the first set, whose normal is what the others leave
            rest = [goal.x0 for goal in goals]
            for share in terms:
                rest = combined(X, rest, -1.0, share.normals or [])
            terms.insert(0, self._alone(S.family.forms[0], rest))
        self.calls += S.family.calls + S.products
        return one.by_place(terms) if one else terms

    def _alone(self, U: Form, block: Block) -> Share:
        """The normal part of each vector, by the form's own solver."""
        X, goals = U.space, []
        for x, outer in zip(block, self._goals, strict=True):
            tracker = Tracker(X, x, linear=True, pulse=outer.tracker.pulse)
            goals.append(Goal(x, tracker, atol=outer.tolerance, wants_multiplier=bool(U.order)))
        outcomes = U.solve(goals)
        self.calls += len(block)
        normals = combined(X, block, -1.0, [found.x for found in outcomes])
        if U.order is None:
            return Share(normals)
        zero = np.zeros(U.order)
        return Share(
            normals, np.array([zero if f.multiplier is None else f.multiplier for f in outcomes])
        )

    def _of_projector(self, S: SumOperator, i: int, sources: Block) -> Share:
        """A source is long at a small angle, so its rounding is projected away once more."""
        normals = combined(self._space, sources, -1.0, S.family.linear[i](sources))
        return self._alone(S.family.forms[i], normals)

    def _of_system(self, S: SumOperator, i: int, sources: Block) -> Share:
        system, term = S.systems[i], S.terms[i]
        images, rows = system.image(sources), term.rows
        y = [term.weight * r for r in (term.used.apply(images) if term.used.apply else images)]
        normals, multipliers = system.step(y, sources[0]), rows.scale * np.array(y)
        if term.used.exact and system.residual.is_explicit:  # it magnifies what `A*` annihilates
            return self._alone(system.form, rows.adjoint(y))._replace(normals=normals)
        return Share(normals, multipliers)


def _product(S: SumOperator, block: Block) -> Block:
    X = S.family.space
    return Paired(X, X).traced(S.product, [p for p, _ in block])


def _restricted(S: SumOperator, block: Block) -> Block:
    inside = S.family.linear[0]([r for r, _ in block])
    return [[r, source] for r, (_, source) in zip(inside, block, strict=True)]


def _source(
    S: SumOperator, product: BlockMap, restrict: BlockMap | None, goal: Goal
) -> Task[Vector]:
    """The `u` by which CG, from the goal's start, moves ``-S u``."""
    X = S.family.space
    pairs, goal = Paired(X, X), goal.viewed(lambda pair: pair[0], goal.x0)
    x = (yield S.restrict, goal.x0) if S.restrict else X.copy(goal.x0)
    x = [x, X.combine((0.0, x))]
    r = pairs.update((-1.0, (yield product, x)))
    r = (yield restrict, r) if restrict else r

    def shortfall(state: State) -> float:
        goal.step(state.x, error := goal.guarded(state.residual, state.sigma))
        return 0.0 if goal.halted else ratio(error, goal.tolerance)

    if not goal.halted:
        noise = S.noise(goal)
        options = {"noise": noise, "r_noise": noise * X.norm(x[0]), "restrict": restrict}
        x = (yield from selected_cg(pairs, product, x, r, shortfall, S.has_replaced, **options)).x
    return X.combine((-1.0, x[1]))
