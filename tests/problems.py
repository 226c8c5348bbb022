"""Random problems whose answers are known by construction, and the sweep over them.

``python tests/problems.py 10000 [operators]`` prints a table of ``docs/accuracy.md``.
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from reference import METHODS, gaussian
from scipy.sparse.linalg import aslinearoperator

import opsplit as o


class Problem(NamedTuple):
    x0: np.ndarray
    sets: list
    exact: np.ndarray
    #: The inner product is ``(root @ x) · (root @ y)``.
    root: np.ndarray

    def error(self, x):
        size = max(np.abs(self.x0).max(), np.abs(self.exact).max())
        x, x0, exact = (self.root @ (v / size) for v in (x, self.x0, self.exact))
        return np.linalg.norm(x - exact) / max(np.linalg.norm(x0), np.linalg.norm(exact))


def normals(rng, d, count, angle, dtype=float):
    """Orthonormal normals of `count` sets, a basis of their span, and its slowest direction.

    The first two sets meet in planes of their own, at angles from `angle` up. The others have
    random normals in the rest of the span, and some repeat those of the first.
    """
    pairs = int(rng.integers(1, d // 4 + 1))
    rest = int(rng.integers(1, d // 4 + 1))
    Q = np.linalg.qr(gaussian(rng, d, 2 * pairs + rest * (count > 2), dtype=dtype))[0]
    E, F, G = Q[:, :pairs], Q[:, pairs : 2 * pairs], Q[:, 2 * pairs :]
    angles = np.geomspace(angle, 1.5, pairs)
    if rng.random() < 0.5:
        angles[1:] = rng.uniform(0.7, 1.5, pairs - 1)
    sets = [E, E * np.cos(angles) + F * np.sin(angles)]
    for i in range(2, count):
        own = G if i == 2 else np.linalg.qr(G @ gaussian(rng, rest, (rest + 1) // 2))[0]
        sets.append(np.hstack([own, E[:, : rng.integers(0, pairs + 1)]]))
    return [sets[i] for i in rng.permutation(count)], Q, F[:, 0]


def generate(rng, angle, single=False, mixed=False):
    d, count = int(rng.integers(4, 48)), int(rng.choice([2, 3, 3, 4, 6]))
    dtype = complex if rng.random() < 0.25 else float
    kind = rng.choice(["euclidean", "weights", "mass"], p=[0.6, 0.25, 0.15])
    root, space = np.eye(d), o.Euclidean(d, dtype)
    if kind == "weights":
        weights = 10 ** rng.uniform(-2, 2, d)
        root, space = np.diag(np.sqrt(weights)), o.Weighted(weights, dtype=dtype)
    elif kind == "mass":
        root = np.diag(rng.uniform(1, 3, d)) + np.diag(rng.uniform(-0.7, 0.7, d - 1), 1)
        space = o.Weighted(mass=sp.csr_array(root.T @ root), dtype=dtype)
    back = np.linalg.inv(root)
    bases, span, slow = normals(rng, d, count, angle, dtype)
    scale = 10.0 ** (rng.uniform(-25, 25) if single else rng.uniform(-150, 150))
    point = gaussian(rng, d, dtype=dtype) * (rng.random() < 0.5)
    y = gaussian(rng, d, dtype=dtype)
    if rng.random() < 0.5:  # hide the slow component under the fast ones
        y += (10 ** rng.uniform(-8, 0) - 1) * slow * np.vdot(slow, y - point)
    x0 = back @ y * scale
    if single:
        x0 = x0.astype(np.complex64 if dtype is complex else np.float32)
        y = root @ (x0.astype(dtype) / scale)
    exact = back @ (y - span @ (span.conj().T @ (y - point))) * scale
    describe = _describe_mixed if mixed else _describe
    sets = [describe(rng, N.conj().T @ root, back @ N, back @ point * scale, space) for N in bases]
    return Problem(x0, sets, exact, root)


def _describe(rng, A, normal, point, space):
    """``A (x - point) = 0``, in one of the ways in which a user could write it."""
    form = rng.choice(["function", "dense", "sparse", "iterative"], p=[0.55, 0.3, 0.1, 0.05])
    if form == "function":
        U = o.Projector(lambda x: x - normal @ (A @ x), space)
        return U.through(point) if point.any() else U
    mix = np.vstack([np.eye(len(A)), gaussian(rng, int(rng.integers(0, 3)), len(A))])
    K = 10 ** rng.uniform(-8, 8, (len(mix), 1)) * mix @ A
    K = sp.csr_array(K) if form == "sparse" else K
    solver = "iterative" if form == "iterative" else "auto"
    if point.any():
        return o.Equations(K, K @ point, space, solver=solver)
    return o.NullSpace(K, space, solver=solver)


def _describe_mixed(rng, A, normal, point, space):
    """Often as an operator, with rows that may be nearly dependent, and any preconditioner."""
    if rng.random() < 0.35:
        return _describe(rng, A, normal, point, space)
    m = len(A)
    left, right = (np.linalg.qr(gaussian(rng, rows, m))[0] for rows in (m + rng.integers(3), m))
    values = np.geomspace(1, 10 ** -rng.uniform(0, 2), m)
    values[-1] *= 10 ** -rng.uniform(0, 5) if rng.random() < 0.3 and m > 1 else 1
    K = 10 ** rng.uniform(-8, 8) * (left * values) @ right @ A
    inverse = np.linalg.pinv(K @ (normal @ (normal.conj().T @ K.conj().T)), 1e-15, hermitian=True)
    other = gaussian(rng, len(K), len(K))
    choices = [None] * 4 + [inverse, other @ other.T, other + 3 * np.eye(len(K)) * len(K) ** 0.5]
    options = {"preconditioner": choices[rng.integers(len(choices))]}
    options["solver"] = str(rng.choice(["auto", "iterative"]))
    try:
        return o.Equations(aslinearoperator(K), K @ point, space, **options)
    except ValueError:  # the preconditioner shows itself indefinite
        return o.Equations(aslinearoperator(K), K @ point, space)


def trial(seed, smallest, largest, mixed=False):
    """Solve one problem. Returns the method, the status, and the error in tolerances."""
    rng = np.random.default_rng(seed)
    angle = np.exp(rng.uniform(np.log(smallest), np.log(largest)))
    single = rng.random() < 0.2
    rtol = 1e-4 if single else float(rng.choice([1e-4, 1e-6, 1e-8, 1e-8, 1e-10]))
    method = str(rng.choice(list(METHODS), p=[0.3, 0.2, 0.2, 0.2, 0.05, 0.05]))
    method = "auto" if mixed else method
    problem = generate(rng, angle, single, mixed)
    result = o.project(
        problem.x0,
        problem.sets,
        rtol=rtol,
        maxiter=10_000 if mixed else 1000,
        throw=False,
        **METHODS[method],
    )
    return method, single, result.status, problem.error(result.x) / rtol


def sweep(seeds, smallest, largest, mixed=False):
    counts, worst = Counter(), 0.0
    for seed in seeds:
        _, _, status, error = trial(seed, smallest, largest, mixed)
        counts[status.name] += 1
        if status is o.Status.CONVERGED:
            counts["over 1"] += error > 1
            counts["over 10"] += error > 10
            worst = max(worst, error)
    return counts, worst


if __name__ == "__main__":
    count, mixed = int(sys.argv[1]), sys.argv[2:] == ["operators"]
    warnings.simplefilter("ignore")
    statuses = ["CONVERGED", "STALLED", "MAXITER", "INCONSISTENT"]
    header = ["Angles", "Problems", *map(str.title, statuses), "Over 1", "Over 10", "Worst"]
    print("|", " | ".join(header), "|\n|" + " --- |" * len(header))
    for low, high, share in [(1e-3, 1, 1), (1e-5, 1e-3, 10), (1e-8, 1e-5, 10), (1e-12, 1e-8, 10)]:
        counts, worst = sweep(range(count // share), low, high, mixed)
        figures = [counts[name] for name in (*statuses, "over 1", "over 10")]
        cells = [f"{low:g} to {high:g}", count // share, *figures, f"{worst:.2g}"]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
