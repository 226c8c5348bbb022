"""Rates against angles. The paper leaves the relation open; this only measures it."""

from itertools import combinations

import numpy as np

import opsplit

from .instances import DIMENSION, METHODS

RELAXATION = 0.5


def draw(rng):
    """Three hyperplanes, whose normals are pressed towards a plane, or two towards each other."""
    normals = rng.standard_normal((3, DIMENSION))
    weights = rng.standard_normal(2) * (1, rng.integers(2))
    normals[2] = weights @ normals[:2] + 10 ** rng.uniform(-2.5, 0.5) * normals[2]
    return [opsplit.NullSpace(normal) for normal in rng.permutation(normals)]


def joint_angle(subspaces):
    """The Friedrichs angle between the product of the subspaces and the diagonal."""
    product = opsplit.Product(subspaces)
    diagonal = opsplit.Projector(lambda z: np.broadcast_to(z.mean(axis=0), z.shape), product.space)
    return opsplit.friedrichs_angle(product, diagonal)


def measure(rng, count):
    """The least pairwise angle, the joint angle, and each method's ``1 - ρ``, for each problem."""
    problems = [draw(rng) for _ in range(count)]
    pairwise = [min(opsplit.friedrichs_angle(*two) for two in combinations(U, 2)) for U in problems]
    gaps = {
        name: np.array([1 - method(U).rate(RELAXATION).spectral_radius for U in problems])
        for name, method in METHODS.items()
    }
    return np.array(pairwise), np.array([joint_angle(U) for U in problems]), gaps
