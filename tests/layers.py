"""What the tests of both layers share."""

import numpy as np
import scipy.sparse as sp
from mixtures import Mixture, N
from scipy.sparse.linalg import aslinearoperator
from test_new_data import divergence

import opsplit as o
from opsplit.layer import Layer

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


class Flows:
    """Redundant laws on a closed square, given in one of several ways, and data that obey them."""

    WAYS = "sparse", "long rows", "short rows", "operator", "beside a projector", "two sets"

    def __init__(self, way, rng, count):
        self.length = {"long rows": 1e3, "short rows": 1e-2}.get(way, 1.0)
        self.A = A = self.length * divergence(5)
        free = np.arange(A.shape[1]) >= 2 * (way == "beside a projector")
        self.sets, self.parts = [o.Equations(A, 0.0)], [slice(None)]
        if way == "operator":
            self.sets = [o.Equations(aslinearoperator(A), 0.0)]
        if way == "beside a projector":
            self.sets.append(o.Projector(lambda x: x * free, len(free)))
        if way == "two sets":
            self.parts = [slice(10), slice(10, None)]
            self.sets = [o.Equations(A[part], 0.0) for part in self.parts]
        self.x0 = np.zeros((count, len(free)), "f")
        self.b, self.other = rng.standard_normal((2, count, len(free))) * free @ A.T.toarray()
        self._inverse = np.linalg.pinv(A.toarray() * free)

    def data(self, b):
        return [b[:, part] for part in self.parts]

    def exact(self, b):
        return b @ self._inverse.T


class Clipping(Layer):
    """``max(x0, lower)``, whose derivatives depend on what the forward pass hands to them."""

    def __init__(self, n, dtype):
        super().__init__(o.Equations(np.eye(n), 0.0), {})
        self.active_length, self.active_dtype = n, dtype

    def point(self, x0, data, eps):
        return np.maximum(x0, data[0]), x0 < data[0]

    def change(self, active, x0, data, eps):
        return np.where(active, data[0] if data else 0, x0)

    def gradients(self, active, g, lengths):
        return [np.where(active, 0, g), *[np.where(active, g, 0) for _ in lengths]]
