"""``S = Σ A* C A + Σ (I - P_i)``, for some systems of equations and some projectors.

For any positive definite `C`, the null space of `S` is the intersection, and each product with it
is a sum of normals. So CG on `S` needs no solve with the systems, and tends to the nearest point.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import islice
from operator import is_not
from typing import NamedTuple

import numpy as np

from ..krylov import BlockMap, Goal, Pulse, Task, Tracker
from ..preconditioners import is_slow
from ..spaces import Array, Block, Vector, Vectors
from ..spaces.matrices import in_double
from ..subspaces.forms import Family, Form, Rows
from ..systems import Residual, Term
from .planning.charts import Chart
from .planning.merge import Eliminated
from .planning.shares import Share, normal_part

#: Staying inside a set that holds less than one in so many of the constraints saves under a tenth
#: of the steps. It can double them, by splitting the multiple eigenvalues of a symmetric family.
MINOR = 16
#: After so many steps with a preconditioner, it is tried on its own system.
TRIAL_STEPS = 100


class System(NamedTuple):
    """Rows that enter by their residual. With a chart, they act on the first set's coefficients."""

    form: Rows
    residual: Residual
    chart: Chart | None

    def image(self, block: Block) -> Block:
        """Compute ``A x``."""
        block = list(map(self.chart.coefficients, block)) if self.chart else block
        return self.residual.rows.forward(list(map(in_double, block)))

    def defect(self, x: Array) -> Array:
        """Compute ``b - A x``, for rows of unit length."""
        (y,), side = self.image([x]), self.form.side
        return np.subtract(side.scaled, y) if side else np.negative(y, out=y)

    def step(self, residuals: Block, like: Array) -> Block:
        """Compute ``A* C r``, given ``C r``."""
        steps = self.residual.rows.adjoint(residuals)
        steps = list(map(self.chart.vector, steps)) if self.chart else steps
        return [step.astype(like.dtype, copy=False) for step in steps]


class Terms:
    """Forms to project on, and then those of `systems`, which are a plan's at indices `places`."""

    def __init__(self, family: Family, systems: list[System], places: list[int]) -> None:
        self.family, self.systems, self.places = family, systems, places
        self._sums: list[SumOperator] = []
        self._tried: dict[Tracker, tuple[SumOperator, list[object]]] = {}

    @classmethod
    def of(
        cls, forms: Sequence[Form], X: Vectors, pulse: Pulse, origin: Callable[[int], str] | None
    ) -> Terms | None:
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
        places, forms = [*projected, *systems], [*projected.values()]
        forms += [system.form for system in systems.values()]
        family = Family(forms, X, pulse=pulse, origin=origin and (lambda i: origin(places[i])))
        return cls(family, [*systems.values()], places)

    @property
    def calls(self) -> int:
        return self.family.calls + sum(S.products for S in self._sums)

    @property
    def is_summed(self) -> bool:
        """Whether a route has run on their sum, as `shares` needs."""
        return bool(self._sums)

    @property
    def repairs(self) -> list[object]:
        return [each.form.side and each.form.side.repair for each in self.systems]

    def sum(self, goal: Goal) -> SumOperator:
        """Give the sum with the preconditioners now selected, and note that a goal has used it."""
        if not self._sums or self._sums[-1].is_outdated():
            self._sums.append(
                SumOperator(self.family, self.systems, len(self.family) > len(self.systems))
            )
        self._tried[goal.tracker] = self._sums[-1], self.repairs
        return self._sums[-1]

    def shares(self, x: Vector) -> Task[list[Share]]:
        """Give each form's term of ``-S x``. Where CG has ended, these normals sum to zero."""
        S, X, family = self._sums[-1], self.family.space, self.family
        terms = []
        for P in family.affine[1 : S.count]:
            terms.append(Share([X.update((1.0, (yield P, x)), (-1.0, x))]))
        for system, term in zip(self.systems, S.terms, strict=True):
            y = (yield term.used.apply, system.defect(x)) if term.used.apply else system.defect(x)
            y = term.weight * y
            terms.append(Share(system.step([y], x), term.rows.scale * y[None]))
        if S.count:
            rest = X.combine(*[(-1.0, each.vectors(family.forms[0])[0]) for each in terms])
            terms.insert(0, Share(normal_part(family.forms[0], [rest])))
        return self.by_place(terms)

    def by_place(self, terms: list[Share]) -> list[Share]:
        """Add up the shares of the terms, for each form of the plan."""
        shares: dict[int, Share] = {}
        for place, share in zip(self.places, terms, strict=True):
            shares[place] = share.plus(shares.get(place), self.family.space)
        return [shares[place] for place in range(len(shares))]

    def has_changed(self, goal: Goal) -> bool:
        """Tell whether a preconditioner or a right side is no longer the one that a goal used."""
        S, repairs = self._tried[goal.tracker]
        return S.is_outdated() or any(map(is_not, repairs, self.repairs))


class SumOperator:
    """`S` for one preconditioner of each system; if it `is_restricted`, within the first set.

    That has a better condition for the same calls, and the same limit if the sets meet. The family
    has the forms to project on, and then those of the systems.
    """

    def __init__(self, family: Family, systems: list[System], is_restricted: bool) -> None:
        self.family, self.systems, self.count = family, systems, len(family) - len(systems)
        self.terms: list[Term] = [each.residual.term() for each in systems]
        self.restrict = family.linear[0] if is_restricted else None
        #: By how much the preconditioners magnify the rounding of a product: assumed, and seen.
        self.gain = self.gain_seen = max([1.0] + [term.amplification for term in self.terms])
        self.products = 0

    @classmethod
    def of_projectors(cls, family: Family, may_restrict: bool) -> SumOperator:
        """Make ``Σ (I - P_i)``, within the first set if it may be and that is not a minor one.

        The squared distance from a random vector to a subspace is about its codimension.
        """
        if may_restrict and len(family) > MINOR:
            X = family.space
            x = X.smooth_random(np.random.default_rng(0))
            points = family.each(family.linear, [x])
            each = [X.norm(X.update((1.0, p), (-1.0, x))) for (p,) in points]
            may_restrict = math.sqrt(MINOR) * each[0] >= math.hypot(*each)
        return cls(family, [], may_restrict and len(family) > 1)

    def noise(self, goal: Goal) -> float:
        """Give the error of a product with a unit vector."""
        noise = max(self.family.noise(goal.eps), goal.eps * goal.tracker.rounding_gain)
        in_rows = [term.rows.noise * self.gain for term in self.terms]
        return max([math.sqrt(len(self.family)) / 2 * noise, *in_rows])

    def is_outdated(self) -> bool:
        pairs = zip(self.systems, self.terms, strict=True)
        return any(each.residual.selector.current is not term.used for each, term in pairs)

    def is_sound(self) -> bool:
        """Test the preconditioners, each on its own system, and drop one that fails."""
        pairs = zip(self.systems, self.terms, strict=True)
        return all(each.residual.inspector.is_sound(term.used) for each, term in pairs)

    def has_replaced(self, gradients: list[float], target: float) -> bool:
        """Count a step for each system's selector. With a good one, the angles take the steps."""
        for (_, residual, _), term in zip(self.systems, self.terms, strict=True):
            is_long = len(gradients) > TRIAL_STEPS
            if not term.used.apply or (is_long and residual.inspector.is_weak(term.used)):
                residual.selector.count_step(term.used, gradients, target)
        return self.is_outdated() or (is_slow(gradients) and not self.is_sound())

    def product(self, block: Block) -> Block:
        """Compute ``S p``, which is yet to be restricted."""
        X, total = self.family.space, self.complements(self.family.linear, block)
        for system, term in zip(self.systems, self.terms, strict=True):
            self.products += len(block)
            images = system.image(block)
            if term.used.apply:
                images = term.used.apply(images)
                for y, p in zip(images, block, strict=True):
                    gain = term.rows.codomain.norm(y) / (X.norm(p) or 1.0)
                    self.gain_seen = max(self.gain_seen, gain)
            total = [
                X.update((1.0, total[j]), (term.weight, s)) if total else X.update((term.weight, s))
                for j, s in enumerate(system.step(images, block[0]))
            ]
        return total

    def affine(self, block: Block) -> Block:
        """Compute ``S x`` for the affine sets, if all are projected on."""
        return self.complements(self.family.affine, block)

    def complements(self, projectors: list[BlockMap], block: Block) -> Block:
        """Compute ``Σ (x - P_i x)``, two projections a pass, so that few vectors are held."""
        X, first = self.family.space, int(self.restrict is not None)
        projections = self.family.each(projectors[: self.count], block, first)
        total: Block = next(projections, [])
        own = bool(total)  # while the total is the first projection itself
        while (more := list(islice(projections, 2))) or own:
            total = [
                X.update((1 - 2 * own, t), *[(-1.0, p[j]) for p in more], (len(more) + own, x))
                for j, (t, x) in enumerate(zip(total, block, strict=True))
            ]
            own = False
            del more
        return total

    def residual(self, x: Vector, eps: float) -> Task[tuple[Vector, float]]:
        """Compute ``-S x`` for the affine sets, restricted, and its error along the intersection.

        The rounding along each part's own set is removed.
        """
        family, X = self.family, self.family.space
        r, distances, noise = None, [], 0.0
        for i in range(1, self.count):
            d = X.update((1.0, (yield family.affine[i], x)), (-1.0, x))
            distances.append(X.norm(d))
            d = X.update((1.0, d), (-1.0, (yield family.linear[i], d)))
            r = d if r is None else X.update((1.0, r), (1.0, d))
            del d
        for system, term in zip(self.systems, self.terms, strict=True):
            y = (yield term.used.apply, system.defect(x)) if term.used.apply else system.defect(x)
            noise += term.rows.noise * term.weight * term.rows.codomain.norm(y)
            (y,) = system.step([y], x)
            r = X.update((term.weight, y)) if r is None else X.update((1.0, r), (term.weight, y))
            del y
        noise += family.noise(eps) * math.hypot(X.norm(r), *distances)
        return ((yield self.restrict, r) if self.restrict else r), noise
