"""A dense 10 × 40 system, on which the interpreter takes most of the time."""

import timeit

import numpy as np

import opsplit

from .measure import Report, table, true_error


def run():
    rng = np.random.default_rng(0)
    A, b, x0 = rng.standard_normal((10, 40)), rng.standard_normal(10), rng.standard_normal(40)
    kept, exact = opsplit.Equations(A, b), x0 + A.T @ np.linalg.solve(A @ A.T, b - A @ x0)
    ways = {
        "`numpy.linalg.lstsq`": lambda: x0 + np.linalg.lstsq(A, b - A @ x0)[0],
        "`project`, on a new set": lambda: opsplit.project(x0, [opsplit.Equations(A, b)]).x,
        "`project`, on a kept set": lambda: opsplit.project(x0, [kept]).x,
        "`S.project`, on a kept set": lambda: kept.project(x0),
    }
    rounds = [[timeit.timeit(way, number=20) / 20 for way in ways.values()] for _ in range(101)]
    times = np.median(rounds, axis=0)
    rows = [
        [name, f"{t * 1e6:.0f} µs", f"{true_error(way(), exact, x0):.0e}", f"{t / times[0]:.1f}×"]
        for (name, way), t in zip(ways.items(), times, strict=True)
    ]
    return Report(table(["Way", "Time", "Error", "Its time over `lstsq`'s"], rows))
