"""One system with 100 right sides in turn, against separate solves."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import opsplit

from .equations import System
from .measure import DATA, measure, true_error
from .repeated import compared


def run():
    s, rng = System(DATA / "equations" / "CONT-100.npz"), np.random.default_rng(0)
    starts, points = rng.standard_normal((2, 100, s.x0.size))
    sides = [[A @ v for A, _ in s.blocks] for v in points]
    kkt = splu(sp.bmat([[sp.eye(s.x0.size), s.A.T], [s.A, None]], format="csc"))
    exact = [
        kkt.solve(np.r_[x0, s.A @ v])[: s.x0.size] for x0, v in zip(starts, points, strict=True)
    ]
    problems = list(zip(starts, sides, strict=True))

    def sets(data):
        return [opsplit.Equations(A, b) for (A, _), b in zip(s.blocks, data, strict=True)]

    def kept():
        U = opsplit.Intersection(s.sets())
        return [opsplit.project(x0, U.with_data(*data)).x for x0, data in problems]

    ways = {
        "100 `project` calls on new sets": lambda: [
            opsplit.project(x0, sets(b)).x for x0, b in problems
        ],
        "100 calls on `with_data`": kept,
        "One call with 100 columns": lambda: (
            opsplit.project(starts.T, sets(map(np.column_stack, zip(*sides, strict=True)))).x.T
        ),
    }
    found = [
        measure(way, judge=lambda x: max(map(true_error, x, exact, starts)), budget=2)
        for way in ways.values()
    ]
    return compared(ways, found)
