"""Complex vectors as pairs of real numbers, for sets that are linear over the reals only.

A complex eigensolver would combine their vectors with complex factors, and so leave them.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ..krylov import Projection, Pulse
from ..spaces import EPS, Array, Arrays, Block, WeightedArrays
from ..spaces.matrices import Products
from ..subspaces.forms import Family, Form
from ..systems.reading.real_linear import joined, parts


def over_its_field(family: Family) -> Family:
    """The same directions, in a space over whose scalars they are all linear."""
    X = family.space
    if not (isinstance(X, Arrays) and X.is_whole and X.dtype.kind == "c"):
        return family
    family.combined.probe(EPS)
    x = X.random(np.random.default_rng(0), EPS)
    images = [P([x, 1j * x]) for P in family.linear]
    if all(
        X.norm(turned - 1j * p) <= math.sqrt(family.noise(EPS)) * X.norm(x) for p, turned in images
    ):
        return family
    real = Arrays(n := 2 * X.size)
    if X.weights is not None:
        real = WeightedArrays(np.repeat(X.weights, 2), None)
    elif X.mass is not None:
        mass = partial(_mass, X)
        real = WeightedArrays(None, Products((n, n), np.dtype(float), mass, mass))
    return Family([_Pairs(real, [U.direction]) for U in family.forms], real, strict=True)


def _mass(X: Any, x: Array) -> Array:
    return parts(X.times_mass(joined(x)))


class _Pairs(Form):
    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        if block[0].dtype.kind == "c":  # an eigenvector
            real, imaginary = (
                self.project([f(x) for x in block], pulse) for f in (np.real, np.imag)
            )
            return real._replace(
                points=[a + 1j * b for a, b in zip(real.points, imaginary.points, strict=True)]
            )
        found = self.parts[0].project(list(map(joined, block)), pulse)
        return found._replace(points=list(map(parts, found.points)))
