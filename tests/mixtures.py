"""Random mixtures of small sets, each with its constraints as a dense matrix."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space
from scipy.sparse.linalg import aslinearoperator

import opsplit

N = 48


class Member(NamedTuple):
    set: Any
    #: The set is ``C x == C v``, for any point `v` of it.
    C: np.ndarray
    #: From points, as columns, to the data of the sets through them. None if it is linear.
    data: Any = None
    #: From a multiplier to its normal, times the space's matrix. None if it is the normal.
    load: Any = None


def space_and_matrix(kind, rng):
    if kind == "euclidean":
        return opsplit.Euclidean(N), np.eye(N)
    if kind == "weights":
        return opsplit.Weighted(w := rng.uniform(0.2, 5, N)), np.diag(w)
    M = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(N, N), format="csr") / 6
    return opsplit.Weighted(mass=M), M.toarray()


def equations(rng, X, M, form=lambda A: A, **options):
    A = rng.standard_normal((4, N)) * (rng.random((4, N)) < 0.3) * 10 ** rng.uniform(-1, 1, (4, 1))
    A = np.vstack([A, A[0] - 2 * A[1]])
    U = opsplit.Equations(form(A), np.zeros(5), X, **options)
    return Member(U, A, lambda v: A @ v, lambda y: A.T @ y)


def null(rng, X, M):
    A = rng.standard_normal((2, N))
    return Member(opsplit.NullSpace(A, X), A, None, lambda y: A.T @ y)


def fixed(rng, X, M):
    mask = np.isin(np.arange(N), rng.choice(8, 3))
    return Member(opsplit.FixedValues(mask, 0.0, X), np.eye(N)[mask], lambda v: v[mask])


def support(rng, X, M):
    mask = np.isin(np.arange(N), rng.choice(N, 2))
    return Member(opsplit.Support(~mask, X), np.eye(N)[mask])


def symmetry(rng, X, M):
    p, cycle = np.arange(N), rng.choice(16, rng.integers(2, 6), replace=False)
    p[cycle] = np.roll(cycle, 1)
    return Member(opsplit.Invariant([p], X), np.eye(N)[p] - np.eye(N))


def effects(rng, X, M):
    labels = np.array(["c", "a", "d", "b"])[rng.permutation(N) % rng.integers(2, 5)]
    D = 1.0 * (labels[:, None] == np.unique(labels))
    U = opsplit.GroupConstant(labels, X).complement()
    return Member(U, D.T @ M, None, lambda y: M @ D @ y)


def span(rng, X, M):
    B = np.eye(N)[:, : N - 3]
    B[N - 3 :, rng.choice(np.arange(8, N - 3), 3)] = rng.uniform(0.5, 1, (3, 3))
    return Member(opsplit.Range(sp.csr_array(B), X), null_space(B.T).T)


def projector(rng, X, M):
    C = rng.standard_normal((2, N))
    normals = np.linalg.solve(M, C.T)
    P = np.eye(N) - normals @ np.linalg.solve(C @ normals, C)
    return Member(opsplit.Projector(lambda x: P @ x, X), C)


def translate(rng, X, M):
    U, C, *_ = projector(rng, X, M)
    return Member(U.through(np.zeros(N)), C, lambda v: v)


def intersection(rng, X, M):
    U, V = null(rng, X, M), support(rng, X, M)
    return Member(opsplit.Intersection([U.set, V.set]), np.vstack([U.C, V.C]))


def nested_sum(rng, X, M):
    B = rng.standard_normal((N, N - 2))
    parts = (B[:, :30], B[:, 20:]) if X.mass is None else (B,)  # else each step nests a long solve
    return Member(opsplit.Sum([opsplit.Range(part, X) for part in parts]), null_space(B.T).T)


KINDS = [
    equations,
    lambda *args: equations(*args, sp.csr_array),
    lambda *args: equations(*args, sp.csr_array, solver="iterative"),
    lambda *args: equations(*args, aslinearoperator),
    lambda *args: equations(*args, rcond=1e-10),
    *[null, fixed, fixed, support, symmetry, symmetry, effects, effects],
    *[span, projector, translate, intersection, nested_sum],
]


class Mixture:
    """One to four sets. Their data are zero, until `data` gives others."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.space, self.M = space_and_matrix(("euclidean", "weights", "mass")[seed % 3], rng)
        kinds = rng.choice(len(KINDS), rng.integers(1, 5))
        self.members = [KINDS[kind](rng, self.space, self.M) for kind in kinds]
        self.sets = [each.set for each in self.members]
        self.affine = [each for each in self.members if each.data]
        self.C = np.vstack([each.C for each in self.members])
        linear = [np.zeros((1, N))] + [each.C for each in self.members if not each.data]
        #: A basis of the points through which the affine sets can be moved.
        self.feasible = null_space(np.vstack(linear), rcond=1e-10)
        Z = null_space(self.C, rcond=1e-10)
        #: The projector on the direction of the intersection.
        self.P = Z @ np.linalg.solve(Z.T @ self.M @ Z, Z.T @ self.M)

    def points(self, *columns):
        return self.feasible @ self.rng.standard_normal((self.feasible.shape[1], *columns))

    def data(self, v):
        return [each.data(v) for each in self.affine]

    def through(self, v):
        return [U.set.with_data(U.data(v)) if U.data else U.set for U in self.members]

    def exact(self, x0, v):
        v = v.reshape(N, -1) if x0.ndim == 2 else v
        return v + self.P @ (x0 - v)
