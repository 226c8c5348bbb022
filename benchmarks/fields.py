"""The solver's own time and memory, on a field that is divergence-free, mirrored and masked."""

import time
import tracemalloc
from statistics import median

import numpy as np

import opsplit
from opsplit.subspaces.base import form_of, set_of

from .measure import Report, compile_kernels, duration, measure, table

STEPS = 20
METHODS = "auto", "cg", "ryu", "malitsky-tam"


def mirror(u):
    return np.flip(u, axis=1) * np.array([-1.0, 1, 1])[:, None, None, None]


def build(n):
    squares = (np.arange(n) / n + 0.5 / n - 0.5) ** 2
    outside = squares[:, None, None] + squares[:, None] + squares > 0.2**2
    return [
        opsplit.DivergenceFree((n, n, n)),
        opsplit.Invariant([mirror], (3, n, n, n)),
        opsplit.Support(np.broadcast_to(outside, (3, n, n, n))),
    ]


def profile(n, method):
    """Seconds a step, in all and inside projectors, and the peak count of vectors."""
    sets, x0 = build(n), np.random.default_rng(0).standard_normal((3, n, n, n))
    inside, shares = [0.0], []

    def clocked(apply):
        def timed(*arguments):
            start = time.perf_counter()
            result = apply(*arguments)
            inside[0] += time.perf_counter() - start
            return result

        return timed

    forms = list(map(form_of, sets))
    for form in forms:
        form.project = clocked(form.project)
    sets = list(map(set_of, forms))
    for _ in range(3):
        inside[0], start = 0.0, time.perf_counter()
        opsplit.project(x0, sets, method=method, maxiter=STEPS, throw=False)
        shares.append(((time.perf_counter() - start) / STEPS, inside[0] / STEPS))
    tracemalloc.start()
    opsplit.project(x0, sets, method=method, maxiter=3, throw=False)
    return *map(median, zip(*shares, strict=True)), tracemalloc.get_traced_memory()[1] / x0.nbytes


def to_a_gap(n=128, relative=1e-4):
    """These sets meet at a zero angle, so the solve ends on the gap."""
    x0 = np.random.default_rng(0).standard_normal((3, n, n, n))
    size = np.linalg.norm(x0)
    found = measure(
        lambda: opsplit.project(x0, build(n), max_gap=relative * size),
        judge=lambda result: (result.iterations, f"{result.gap / size:.1e}"),
        warm=compile_kernels,
        limit=600,
        budget=0,
    )
    row = f"{n}³", *found.value, duration(found.seconds), f"{found.megabytes:.0f} MB"
    return table(["Grid", "Steps", "Relative gap", "Time", "Memory"], [row])


def run():
    rows = []
    for n in (64, 128):
        for method in METHODS:
            found = measure(
                lambda n=n, m=method: profile(n, m), warm=compile_kernels, limit=400, budget=0
            )
            total, inside, vectors = found.value
            figures = duration(total), f"{inside / total:.0%}", f"{vectors:.1f}"
            rows.append([f"{n}³", method, *figures, f"{vectors * 24 * n**3 / 1e6:.0f} MB"])
    header, small = ["Grid", "Method", "A step", "In projectors", "Vectors", "Memory"], len(METHODS)
    return Report(f"{table(header, rows[small:])}\n\n{to_a_gap()}", table(header, rows[:small]))
