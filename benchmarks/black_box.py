"""Projector calls when the subspaces are known only as functions."""

from functools import partial
from itertools import product

import numpy as np
import pylops
from pyproximal.projection import AffineSetProj, GenericIntersectionProj
from scipy.sparse.linalg import LinearOperator, cg

import opsplit

from .measure import SOLVED, duration, measure, table, true_error, verdict

DIMENSION = 600
MOST_CALLS = 300_000


class Reached(Exception):
    """Ends a peer's run at the moment that its true error is small enough."""


class Problem:
    def __init__(self, n, spread):
        rng = np.random.default_rng(0)
        shape = DIMENSION, DIMENSION // (n + 1)
        common, widths = rng.standard_normal(shape), np.geomspace(spread, 1, shape[1])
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

    def ratios(a, b):
        return {case: calls[a, case] / calls[b, case] for case in cases}

    dykstra_ratio, plain_ratio = (
        ratios("Dykstra", "auto")[3, 0.1],
        ratios("plain Ryu", "ryu")[3, 0.1],
    )
    to_cg, to_affine = (
        max(ratios("auto", peer).values()) for peer in ("CG, true error", "AffineSetProj")
    )
    speed_ups = [seconds["CG to 1e-12", case] / seconds["auto", case] for case in cases]
    in_time = float(np.exp(np.log(speed_ups).mean()))
    targets = [
        (
            "Dykstra / auto, 3 sets, spread 0.1",
            "≥ 12",
            f"{dykstra_ratio:.1f}",
            verdict(dykstra_ratio >= 12),
        ),
        (
            "plain Ryu / ryu, 3 sets, spread 0.1",
            "≥ 12",
            f"{plain_ratio:.1f}",
            verdict(plain_ratio >= 12),
        ),
        ("auto / CG, true error, at worst", "≤ 1.3", f"{to_cg:.2f}", verdict(to_cg <= 1.3)),
        ("auto / AffineSetProj, at worst", "≤ 0.5", f"{to_affine:.2f}", verdict(to_affine <= 0.5)),
        ("CG to 1e-12 / auto, in time", "> 1", f"{in_time:.2f}", verdict(in_time > 1)),
    ]
    tables = [table(["Ratio of calls, or of time", "Target", "Measured", ""], targets)]
    for n in (3, 8):
        own = [case for case in cases if case[0] == n]
        rows = [[name, *[cells[name, case] for case in own]] for name in SOLVERS]
        tables.append(table([f"{n} sets", *[f"Spread {spread}" for _, spread in own]], rows))
    return "\n\n".join(tables)
