"""Each kind of set with each option, beside the plainest call on the same sets.

It looks for cliffs: pairs that take far longer than their parts would suggest.
"""

import sys
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import opsplit as o

from .measure import Report, duration, measure, table

SIDES, COLUMNS, CLIFF = (24, 140), 40, 10


class Grid:
    """Sets of fields on the faces of a closed grid. Each kind takes a space and a common point."""

    def __init__(self, k):
        rng, same = np.random.default_rng(0), sp.eye_array(k)
        step = sp.eye_array(k, k + 1, k=1) - sp.eye_array(k, k + 1)
        self.A = sp.hstack([sp.kron(step, same), sp.kron(same, step)], format="csr")
        self.n = n = self.A.shape[1]
        self.walls = abs(self.A).sum(axis=0) == 1
        self.known, self.dense = np.arange(n) % 12 == 0, rng.standard_normal((20, n))
        self.labels = rng.integers(n // 30, size=(2, n))
        self.B = sp.csr_array(sp.kron(sp.eye_array(n // 4), np.ones((4, 1))))

    def sparse(self, X, v):
        return [o.Equations(self.A, self.A @ v, X)]

    def dense_rows(self, X, v):
        return [o.Equations(self.dense, self.dense @ v, X)]

    def operator(self, X, v):
        return [o.Equations(aslinearoperator(self.A), self.A @ v, X)]

    def sparse_and_mask(self, X, v):
        return [*self.sparse(X, v), o.FixedValues(self.walls, v, X)]

    def operator_and_mask(self, X, v):
        return [*self.operator(X, v), o.FixedValues(self.walls, v, X)]

    def sparse_and_projector(self, X, v):
        """The projector is orthogonal only under weights."""
        mask = o.Projector(lambda x: x * ~self.walls, X or self.n)
        return [*self.sparse(X, v), mask.through(v)] if X is None or X.mass is None else None

    def sparse_and_symmetry(self, X, v):
        return [*self.sparse(X, v), o.Invariant([np.arange(self.n)[::-1]], X).through(v)]

    def band_and_mask(self, X, v):
        band = o.Bandlimited(np.abs(np.fft.fftfreq(self.n)) < 0.2, X)
        return [band.through(v), o.FixedValues(self.known, v, X)]

    def span_and_mask(self, X, v):
        return [o.Range(self.B, X).through(v), o.FixedValues(self.known, v, X)]

    def fixed_effects(self, X, v):
        return [o.GroupConstant(labels, X).complement() for labels in self.labels]


KINDS = [name for name in vars(Grid) if not name.startswith("_")]


def variants(n):
    """For each option: a space, a start, a common point, and arguments of `project`."""
    rng = np.random.default_rng(1)
    x0, v = rng.standard_normal((2, n))
    starts, points = rng.standard_normal((2, n, COLUMNS))
    M = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    return {
        "plain": (None, x0, v, {}),
        "single": (None, x0.astype("f"), v.astype("f"), {}),
        "complex": (None, x0 * (1 + 2j), v, {}),
        "weights": (partial(o.Weighted, rng.uniform(0.5, 2, n)), x0, v, {}),
        "mass": (partial(o.Weighted, mass=M), x0, v, {}),
        "covariance": (partial(o.Weighted, covariance=M), x0, v, {}),
        "columns": (None, starts, v, {}),
        "data in columns": (None, starts, points, {}),
        "multipliers": (None, x0, v, {"multipliers": True}),
        "both": (None, starts, points, {"multipliers": True}),
        "max_gap": (None, x0, v, {"max_gap": 1e-6}),
        "callback": (None, x0, v, {"callback": lambda _: None}),
        "maxiter": (None, x0, v, {"maxiter": 5}),
        "no common point": (None, x0, v, {"apart": True}),
    }


def solve(grid, kind, space, x0, v, options):
    X, options = space and space(), dict(options)
    if (sets := getattr(grid, kind)(X, v)) is None:
        return None
    if options.pop("apart", False):  # the first set, and a copy of it that is moved a little
        moved = getattr(grid, kind)(X, v + np.linspace(0, 0.1, grid.n))[0]
        sets = (
            [moved, *sets[1:]] if "sparse_and" in kind or "operator_and" in kind else [*sets, moved]
        )
    with warnings.catch_warnings(action="ignore"):
        return o.project(x0, sets, throw=False, **options).status.name


def run(kinds=KINDS):
    rows, cliffs, count = [], [], 0
    for k in SIDES:
        grid = Grid(k)
        for kind in kinds:
            row, label = [], kind.replace("_", " ")
            for name, (space, x0, v, options) in variants(grid.n).items():
                call = partial(solve, grid, kind, space, x0, v, options)
                found = measure(call, limit=30, budget=0.05)
                if name == "plain":
                    plain, row = found.seconds, [label, f"{grid.n:,}", duration(found.seconds)]
                    continue
                if not (found.value or found.failure):
                    row.append("")
                    continue
                ratio, count = found.seconds / plain / (x0.size / grid.n), count + 1
                note = found.failure or "stalled" * (found.value == "STALLED")
                row.append(note or f"{ratio:.2g}" if ratio < 100 or note else f"{ratio:.0f}")
                if note or ratio > CLIFF:
                    cliffs.append([label, name, f"{grid.n:,}", row[-1]])
            rows.append(row)
    header = ["Sets", "Option", "Unknowns", "Its time over the plain call's"]
    short = f"{count - len(cliffs)} of {count} pairs take at most {CLIFF} times the plain call."
    short += f" These take more:\n\n{table(header, cliffs)}" if cliffs else ""
    return Report(short, table(["Sets", "Unknowns", *variants(4)], rows))


if __name__ == "__main__":
    print(*run(sys.argv[1:] or KINDS)[:2], sep="\n\n")
