"""The distances to the sets, as the residual of a least-squares problem."""

from ..krylov import LeastSquares, Task
from ..spaces import Block, Blocks, Vector
from ..subspaces.forms import Family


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
        """Measure the distance to each set."""
        X, distances = self.domain, []
        for U, P in zip(self.family.forms, self.family.affine, strict=True):
            if (distance := U.distance(x)) is None:
                distance = X.norm(X.update((1.0, (yield P, x)), (-1.0, x)))
            distances.append(distance)
        return distances
