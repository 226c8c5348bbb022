"""``S = Σ A* C A + Σ (I - P_i)``, for some systems of equations and some projectors."""

import math
from typing import NamedTuple

import numpy as np

from ..krylov import Task
from ..preconditioners import Preconditioner
from ..spaces import Array, Block, Vector
from ..spaces.matrices import in_double
from ..subspaces.forms import Family, Rows
from ..systems import Residual, Term
from .distances import complements
from .planning.charts import Chart


class System(NamedTuple):
    """Rows that enter by their residual. With a chart, they act on the first set's coefficients."""

    form: Rows
    residual: Residual
    chart: Chart | None

    def image(self, block: Block) -> Block:
        """``A x``."""
        block = list(map(self.chart.coefficients, block)) if self.chart else block
        return self.residual.rows.forward(list(map(in_double, block)))

    def step(self, term: Term, residuals: Block, like: Array) -> Block:
        """``A* C r``, given ``C r``."""
        steps = term.rows.adjoint(residuals)
        steps = list(map(self.chart.vector, steps)) if self.chart else steps
        return [step.astype(like.dtype, copy=False) for step in steps]


class Measure(NamedTuple):
    #: From a point to each set. For a system it is the residual in its term's own norm.
    distances: list[float]
    #: The plain residual of each system, for rows of unit length.
    residuals: list[float]
    #: The part of the error in ``S x`` that lies along the intersection.
    noise: float


class MixedSum:
    """For one preconditioner of each system, and within the first projector's set, if there is one.

    The family has the forms to project on, and then those of the systems.
    """

    def __init__(self, family: Family, systems: list[System], used: list[Preconditioner]) -> None:
        self.family, self.systems, self.used = family, systems, used
        self.count = len(family) - len(systems)
        self.terms = [each.residual.term(C) for each, C in zip(systems, used, strict=True)]
        self.restrict = family.linear[0] if self.count else None
        #: Whether each preconditioner is this package's, so that a true projection is cheap.
        self.is_own = all(each.residual.is_explicit for each in systems) and all(
            C.apply and not C.is_given for C in used
        )
        #: By how much the preconditioners magnify the rounding of a product: assumed, and seen.
        self.gain = self.gain_seen = max([1.0] + [term.amplification for term in self.terms])
        self.products = 0

    def is_outdated(self) -> bool:
        pairs = zip(self.systems, self.used, strict=True)
        return any(each.residual.selector.current is not used for each, used in pairs)

    def is_sound(self) -> bool:
        """Test the preconditioners, each on its own system, and drop one that fails."""
        pairs = zip(self.systems, self.used, strict=True)
        return all(each.residual.inspector.is_sound(used) for each, used in pairs)

    def product(self, block: Block) -> Block:
        """``S p``, which is yet to be restricted."""
        family, X, total = self.family, self.family.space, None
        if self.count > 1:
            total = complements(family, 1, family.linear[: self.count], block)
        for system, term in zip(self.systems, self.terms, strict=True):
            self.products += len(block)
            images = system.image(block)
            if term.used.apply:
                images = term.used.apply(images)
                for y, p in zip(images, block, strict=True):
                    self.gain_seen = max(
                        self.gain_seen, term.rows.codomain.norm(y) / (X.norm(p) or 1.0)
                    )
            steps = system.step(term, images, block[0])
            total = [
                X.update((1.0, total[j]), (term.weight, s)) if total else X.update((term.weight, s))
                for j, s in enumerate(steps)
            ]
        assert total is not None
        return total

    def residual(self, x: Vector, eps: float) -> Task[tuple[Vector, Measure]]:
        """``-S x`` for the affine sets, restricted, with no rounding along any part's set."""
        family, X = self.family, self.family.space
        r, distances, to_rows, residuals, noise = None, [], [], [], 0.0
        for i in range(self.count):
            d = X.update((1.0, (yield family.affine[i], x)), (-1.0, x))
            distances.append(X.norm(d))
            if i:
                d = X.update((1.0, d), (-1.0, (yield family.linear[i], d)))
                r = d if r is None else X.update((1.0, r), (1.0, d))
            del d
        for system, term in zip(self.systems, self.terms, strict=True):
            Y, side, y = term.rows.codomain, system.form.side, system.image([x])[0]
            y = np.subtract(side.scaled, y) if side else np.negative(y, out=y)
            residuals.append(Y.norm(y))
            if term.used.apply:
                unit = y / (residuals[-1] or 1.0)
                y = yield term.used.apply, y
                to_rows.append(math.sqrt(abs(Y.dot(unit, y))) * math.sqrt(residuals[-1]))
                del unit
            else:
                to_rows.append(residuals[-1] * term.amplification)
            noise += term.rows.noise * term.weight * Y.norm(y)
            (y,) = system.step(term, [y], x)
            r = X.update((term.weight, y)) if r is None else X.update((1.0, r), (term.weight, y))
            del y
        noise += family.noise(eps) * math.hypot(X.norm(r), *distances[1:])
        r = (yield self.restrict, r) if self.restrict else r
        return r, Measure(distances + to_rows, residuals, noise)
