"""One `Intersection` applied to many vectors, against separate solves."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import opsplit

from .equations import System
from .measure import DATA, Report, duration, measure, table, true_error


def run():
    s = System(DATA / "equations" / "CONT-100.npz")
    starts = np.random.default_rng(0).standard_normal((100, s.x0.size))
    kkt = splu(sp.bmat([[sp.eye(s.x0.size), s.A.T], [s.A, None]], format="csc"))
    exact = [kkt.solve(np.r_[x0, s.b])[: s.x0.size] for x0 in starts]

    def one_by_one():
        U = opsplit.Intersection(s.sets())
        return [U.project(x0) for x0 in starts]

    ways = {
        "100 `project` calls": lambda: [opsplit.project(x0, s.sets()).x for x0 in starts],
        "One `Intersection`, 100 calls": one_by_one,
        "One `Intersection`, 100 columns": lambda: (
            opsplit.Intersection(s.sets()).project(starts.T).T
        ),
    }
    found = [
        measure(way, judge=lambda x: max(map(true_error, x, exact, starts)), budget=2)
        for way in ways.values()
    ]
    return compared(ways, found)


def compared(ways, found):
    """Each beside the first."""
    rows = []
    for name, f in zip(ways, found, strict=True):
        figures = duration(f.seconds), f"{f.value:.0e}", f"{f.megabytes:.0f} MB"
        rows.append([name, *figures, f"{found[0].seconds / f.seconds:.1f}×"])
    return Report(table(["Way", "Time", "Error", "Memory", "Speed-up"], rows))
