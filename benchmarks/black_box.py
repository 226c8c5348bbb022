"""Projector calls when the subspaces are known only as functions."""

from functools import partial
from itertools import product

import numpy as np
import pylops
from pyproximal.projection import AffineSetProj, GenericIntersectionProj
from scipy.sparse.linalg import LinearOperator, cg

import opsplit

from .measure import SOLVED, Report, duration, measure, spread, table, true_error

DIMENSION = 600
MOST_CALLS = 300_000


class Reached(Exception):
    """Ends a peer's run at the moment that its true error is small enough."""


class Problem:
    def __init__(self, n, width):
        rng = np.random.default_rng(0)
        shape = DIMENSION, DIMENSION // (n + 1)
        common, widths = rng.standard_normal(shape), np.geomspace(width, 1, shape[1])
        self.bases = [
            np.linalg.qr(common + rng.standard_normal(shape) * widths)[0] for _ in range(n)
        ]
        self.x0 = rng.standard_normal(DIMENSION)
        span = np.linalg.qr(np.hstack(self.bases))[0]
        self.exact = self.x0 - span @ (span.T @ self.x0)
        self.projectors = [lambda x, Q=Q: self._project(Q, x) for Q in self.bases]
        self.calls = 0

    def _project(self, Q, x):
        self.calls += 1
        return x - Q @ (Q.T @ x)

    def watch(self, x):
        if true_error(x, self.exact, self.x0) <= SOLVED or self.calls >= MOST_CALLS:
            raise Reached(x)

    def run(self, solver):
        self.calls = 0
        try:
            x = solver(self)
        except Reached as end:
            (x,) = end.args
        return self.calls, true_error(x, self.exact, self.x0)

    def sets(self):
        return [opsplit.Projector(P, DIMENSION) for P in self.projectors]


def ours(method):
    return lambda problem: opsplit.project(problem.x0, problem.sets(), method=method).x


def plain(scheme):
    def solve(problem):
        splitting = scheme(problem.sets())
        for step in splitting.iterate(splitting.lift(problem.x0), 0.5):
            problem.watch(step.shadow[0])

    return solve


def summed(problem, x):
    return sum(x - P(x) for P in problem.projectors)


def oracle_cg(problem):
    operator = LinearOperator((DIMENSION,) * 2, partial(summed, problem), dtype=float)
    cg(
        operator,
        summed(problem, problem.x0),
        rtol=0,
        maxiter=10**6,
        callback=lambda w: problem.watch(problem.x0 - w),
    )


def plain_cg(problem):
    """As a user would stop it."""
    S = LinearOperator((DIMENSION,) * 2, partial(summed, problem), dtype=float)
    return problem.x0 - cg(S, S @ problem.x0, rtol=1e-12, maxiter=10**6)[0]


def dykstra(problem):
    def last(x):
        problem.watch(x := problem.projectors[-1](x))
        return x

    return GenericIntersectionProj([*problem.projectors[:-1], last], niter=10**7, tol=0)(problem.x0)


def affine_set(problem):
    def stacked(x):
        return np.concatenate([x - P(x) for P in problem.projectors])

    def adjoint(y):
        parts = y.reshape(-1, DIMENSION)
        return sum(u - P(u) for u, P in zip(parts, problem.projectors, strict=True))

    rows = DIMENSION * len(problem.projectors)
    projection = AffineSetProj(
        pylops.FunctionOperator(stacked, adjoint, rows, DIMENSION), 0.0, 10**5
    )
    x = problem.x0
    while True:
        problem.watch(x := projection(x))


SOLVERS = {
    "auto": ours("auto"),
    "cg": ours("cg"),
    "ryu": ours("ryu"),
    "malitsky-tam": ours("malitsky-tam"),
    "CG, true error": oracle_cg,
    "CG to 1e-12": plain_cg,
    "AffineSetProj": affine_set,
    "Dykstra": dykstra,
    "plain Ryu": plain(opsplit.Ryu),
    "plain MT": plain(opsplit.MalitskyTam),
}


def run():
    cases, calls, cells = list(product((3, 8), (0.5, 0.1, 0.03))), {}, {}
    seconds = {}
    for case in cases:
        problem = Problem(*case)
        for name, solver in SOLVERS.items():
            found = measure(lambda p=problem, s=solver: p.run(s), limit=120, budget=0.3)
            count, error = found.value
            calls[name, case], seconds[name, case] = count, found.seconds
            shown = f"{count:,}" if error <= SOLVED else f"over {MOST_CALLS:,}"
            cells[name, case] = (
                f"{shown} ({error:.0e}, {duration(found.seconds)}, {found.megabytes:.0f} MB)"
            )

    def ratios(figures, name):
        return [figures[name, case] / figures["auto", case] for case in cases]

    rows = [
        [
            name,
            f"{calls[name, (3, 0.1)]:,}",
            spread(ratios(calls, name)),
            spread(ratios(seconds, name)),
        ]
        for name in SOLVERS
    ]
    rows[0][2:] = "", ""
    short, tables = (
        table(["Solver", "Calls, on one problem", "Calls over auto's", "Time over auto's"], rows),
        [],
    )
    for n in (3, 8):
        own = [case for case in cases if case[0] == n]
        rows = [[name, *[cells[name, case] for case in own]] for name in SOLVERS]
        tables.append(table([f"{n} sets", *[f"Spread {width}" for _, width in own]], rows))
    chart = {
        f"Projectors as functions: {peer}": ratios(seconds, name)
        for peer, name in (("SciPy's CG", "CG to 1e-12"), ("Dykstra", "Dykstra"))
    }
    return Report(short, "\n\n".join(tables), chart)
