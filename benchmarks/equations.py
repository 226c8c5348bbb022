"""The public sparse systems, beside SciPy, OSQP and Clarabel."""

import math
from functools import partial

import clarabel
import numpy as np
import osqp
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr, splu

import opsplit

from .measure import (
    DATA,
    SOLVED,
    Report,
    against_each,
    duration,
    measure,
    table,
    true_error,
)


class System:
    def __init__(self, path):
        self.name, self.A, stored = path.stem, sp.load_npz(path).tocsr(), np.load(path)
        self.b, self.x0, self.exact = stored["b"], stored["x0"], stored["projection"]
        rows = np.array_split(np.arange(self.b.size), 3)
        self.blocks = [(self.A[r], self.b[r]) for r in rows]

    def error(self, x):
        return true_error(x, self.exact, self.x0)

    def sets(self):
        return [opsplit.Equations(A, b) for A, b in self.blocks]


def systems():
    return [System(path) for path in sorted((DATA / "equations").glob("*.npz"))]


def by_lsmr(s, tolerance):
    norms = np.sqrt(np.asarray(s.A.multiply(s.A).sum(axis=1)).ravel())
    scale = 1 / np.where(norms > 0, norms, 1)
    A, r = sp.diags(scale) @ s.A, scale * (s.b - s.A @ s.x0)
    return s.x0 + lsmr(A, r, atol=tolerance, btol=tolerance, conlim=0, maxiter=10**6)[0]


def by_splu(s, ordering):
    kkt = sp.bmat([[sp.eye(s.x0.size), s.A.T], [s.A, None]], format="csc")
    return splu(kkt, permc_spec=ordering).solve(np.r_[s.x0, s.b])[: s.x0.size]


def by_osqp(s, tolerance, rho):
    solver = osqp.OSQP()
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "rho": rho, "max_iter": 20_000}
    problem = sp.eye(s.x0.size, format="csc"), -s.x0, sp.csc_matrix(s.A), s.b, s.b
    solver.setup(*problem, verbose=False, check_termination=5, **settings)
    return solver.solve(raise_error=False).x


def by_clarabel(s, tolerance):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    problem = sp.eye(s.x0.size, format="csc"), -s.x0, sp.csc_matrix(s.A), s.b
    return clarabel.DefaultSolver(*problem, [clarabel.ZeroConeT(s.b.size)], settings).solve().x


#: Lists of settings, each from loose to tight. The first of a list that solves is timed, and the
#: peer gets the fastest of its lists.
PEERS = {
    "lsmr": [[partial(by_lsmr, tolerance=10.0**-k) for k in (9, 10, 11, 12, 14, 16)]],
    "splu": [[partial(by_splu, ordering=name)] for name in ("COLAMD", "MMD_AT_PLUS_A")],
    "OSQP": [
        [partial(by_osqp, tolerance=10.0**-k, rho=rho) for k in (9, 12)] for rho in (0.1, 1e3)
    ],
    "Clarabel": [[partial(by_clarabel, tolerance=10.0**-k) for k in (8, 12)]],
}


def timed(system, solver):
    return measure(lambda: solver(system), judge=system.error, limit=8, budget=0.2)


def solved(found):
    return not found.failure and found.value <= SOLVED


def best_of(system, lists):
    tried = []
    for settings in lists:
        for solver in settings:
            tried.append(found := timed(system, solver))
            if found.failure or solved(found):
                break
    if winners := list(filter(solved, tried)):
        return min(winners, key=lambda found: found.seconds)
    return min(tried, key=lambda found: math.inf if found.failure else found.value)


def cell(found):
    if found.failure:
        return "singular" if found.failure == "RuntimeError" else found.failure
    if not solved(found):
        return f"wrong ({found.value:.0e})"
    return f"{duration(found.seconds)} ({found.value:.0e}, {found.megabytes:.0f} MB)"


OURS = {
    "whole": lambda s: opsplit.project(s.x0, [opsplit.Equations(s.A, s.b)]).x,
    "3 blocks": lambda s: opsplit.project(s.x0, s.sets()).x,
}


def run():
    rows, times = [], []
    for system in systems():
        found = {name: timed(system, solver) for name, solver in OURS.items()}
        found |= {name: best_of(system, lists) for name, lists in PEERS.items()}
        seconds = {name: f.seconds if solved(f) else math.inf for name, f in found.items()}
        seconds["best peer"] = min(seconds[name] for name in PEERS)
        times.append(seconds)
        ratio = seconds["best peer"] / seconds["whole"]
        shown = "no peer" if ratio == math.inf else f"{ratio:.2f}" + " (lost)" * (ratio < 1)
        rows.append([system.name, *map(cell, found.values()), shown])
    short, ratios = against_each(times, "whole", PEERS)
    in_blocks = against_each(times, "3 blocks", PEERS)[0]
    each = table(["System", *OURS, *PEERS, "Best peer / whole"], rows)
    details = f"With each system given as three blocks:\n\n{in_blocks}\n\n{each}"
    return Report(short, details, {"Public sparse systems: the best of four": ratios})
