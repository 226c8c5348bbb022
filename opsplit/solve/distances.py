"""The sum of squared distances to the sets, minimised by CG or by least squares."""

import math
from functools import partial
from itertools import islice

import numpy as np

from ..krylov import BlockMap, Goal, LeastSquares, State, Task, cg
from ..spaces import Block, Blocks, Vector
from ..subspaces.forms import Family

#: Staying inside a set that holds less than one in so many of the constraints saves under a tenth
#: of the steps. It can double them, by splitting the multiple eigenvalues of a symmetric family.
MINOR = 16


class SumOfComplements:
    """CG on ``S = Σ (I - P_i)``, whose null space is the intersection.

    With `may_restrict`, on ``P_1 S`` within the first set, unless that is a minor one. This has a
    better condition for the same calls, and the same limit if the sets meet.
    """

    def __init__(self, family: Family, may_restrict: bool) -> None:
        self.family, self._may_restrict = family, may_restrict
        self._maps: tuple[bool, BlockMap, BlockMap] | None = None

    def _choose(self, eps: float) -> tuple[bool, BlockMap, BlockMap]:
        """Whether to stay inside; and `S` for the directions and the sets. Columns share them."""
        family = self.family
        inside = self._may_restrict and not _first_is_minor(family, eps)
        S = partial(complements, family, int(inside))
        return inside, partial(S, family.linear), partial(S, family.affine)

    def solve(self, goal: Goal) -> Task[State]:
        """Stops early if rounding moves the point along the intersection by the tolerance."""
        family, X = self.family, self.family.space
        inside, linear, affine = self._maps = self._maps or self._choose(goal.eps)
        x = (yield family.affine[0], goal.x0) if inside else X.copy(goal.x0)
        goal.start_from(x)
        r = X.update((-1.0, (yield affine, x)))
        restrict = family.linear[0] if inside else None
        if restrict:
            r = yield restrict, r
        spread = math.sqrt(len(family)) / 2
        noise = spread * max(family.noise(goal.eps), goal.eps * goal.tracker.rounding_gain)
        r_noise = max(spread * family.floor(goal), noise * X.norm(r))

        def stop(state: State) -> bool:
            goal.step(state.x, error := goal.guarded(state.residual, state.sigma) + state.drift)
            if goal.halted or error <= goal.tolerance:
                return True
            harmless = min(error, math.sqrt(goal.eps) * goal.scale)
            return 2 * state.drift > max(goal.tolerance, harmless)

        task = cg(X, linear, x, r, stop, noise=noise, r_noise=r_noise, restrict=restrict)
        del r  # the solver replaces it
        return (yield from task)


def _first_is_minor(family: Family, eps: float) -> bool:
    """The squared distance from a random vector to a subspace is about its codimension."""
    if len(family) <= MINOR:
        return False
    X = family.space
    x = X.smooth_random(np.random.default_rng(0), eps)
    each = [X.norm(X.update((1.0, p), (-1.0, x))) for (p,) in family.each(family.linear, [x])]
    return math.sqrt(MINOR) * each[0] < math.hypot(*each)


def complements(family: Family, first: int, projectors: list[BlockMap], block: Block) -> Block:
    """``Σ (x - P_i x)``, two projections a pass, for few passes with few vectors held."""
    X, projections = family.space, family.each(projectors, block, first)
    total, own = next(projections), 1  # `own` is 1 while the total is the first projection itself
    while (more := list(islice(projections, 2))) or own:
        total = [
            X.update((1 - 2 * own, t), *[(-1.0, p[j]) for p in more], (len(more) + own, x))
            for j, (t, x) in enumerate(zip(total, block, strict=True))
        ]
        own = 0
        del more
    return total


class Distances(LeastSquares):
    """Least squares on the stacked ``I - P_i``: CG on their sum, in its stable form.

    Its rounding floor is ``eps / θ`` against CG's ``eps / θ²``, and it tells sets that do not meet
    from sets at a small angle. It takes twice the calls, and two vectors for each set.
    """

    def __init__(self, family: Family) -> None:
        self.family, self.noise, self.floor = family, family.noise, family.floor
        self.domain, self.codomain = family.space, Blocks([family.space] * len(family))

    def forward(self, block: Block) -> Block:
        X, images = self.domain, list(self.family.each(self.family.linear, block))
        return [[X.update((-1.0, p[j]), (1.0, x)) for p in images] for j, x in enumerate(block)]

    def adjoint(self, block: Block) -> Block:
        X = self.domain
        totals: Block = []
        for i, P in enumerate(self.family.linear):
            parts = [u[i] for u in block]
            normal = [X.update((-1.0, p), (1.0, u)) for p, u in zip(P(parts), parts, strict=True)]
            pairs = zip(totals, normal, strict=False)
            totals = [X.update((1.0, t), (1.0, d)) for t, d in pairs] if i else normal
        return totals

    def residual(self, x: Vector) -> Task[Vector]:
        """Each ``P_i x - x``, cleared of the rounding along its set, which no step could remove."""
        X, r = self.domain, []
        for affine, linear in zip(self.family.affine, self.family.linear, strict=True):
            d = X.update((1.0, (yield affine, x)), (-1.0, x))
            r.append(X.update((1.0, d), (-1.0, (yield linear, d))))
        return r

    def measure(self, x: Vector) -> Task[list[float]]:
        X, distances = self.domain, []
        for P in self.family.affine:
            distances.append(X.norm(X.update((1.0, (yield P, x)), (-1.0, x))))
        return distances
