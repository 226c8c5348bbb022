"""What the tests of both layers share."""

import numpy as np
import scipy.sparse as sp
from mixtures import Mixture, N

import opsplit as o

#: Mixtures with data, in each kind of space.
SEEDS = [seed for seed in range(45) if Mixture(seed).affine]


def with_data_of(problem, convert):
    """Each affine set's data as a matrix times coefficients, so that any of those are feasible."""
    return [convert(each.T) for each in problem.data(problem.feasible)]


def exact_gradients(problem, g):
    """Of ``sum(g * x)`` in the starts and in those coefficients, with a row for each sample."""
    return g @ problem.P, g @ (np.eye(N) - problem.P) @ problem.feasible


def independent(rng, dtype=float):
    """Sets whose data may be anything, in a weighted space of shape (3, 4), and such data."""
    X, mask = o.Weighted(rng.uniform(1, 3, (3, 4))), np.arange(12).reshape(3, 4) < 2

    def random(*shape):
        return rng.standard_normal((*shape, 2)) @ [1, 1j if dtype is complex else 0]

    sets = [o.Equations(random(3, 12), 1.0, X), o.FixedValues(mask, 2.0, X)]
    sets.append(o.NullSpace(random(1, 12), X).through(np.ones((3, 4))))
    return sets, [random(2, 3, 4), random(2, 3), rng.standard_normal(2), random(2, 12)]


def unsolvable():
    """Two sets that meet only if their data agree, and an operator that needs many steps."""
    path = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(49, 50))
    return [o.Equations([1, 1], 0), o.Equations([2, 2], 0)], o.NullSpace(path, solver="iterative")
