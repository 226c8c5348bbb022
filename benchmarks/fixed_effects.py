"""Removing three fixed effects, beside pyfixest and pyhdfe."""

import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pyhdfe
import scipy.linalg as la
import scipy.sparse as sp
from pyfixest.core.demean import demean, demean_within
from scipy.sparse.linalg import splu

import opsplit
from opsplit.effects.kernels import kernels_for

from .measure import (
    DATA,
    SOLVED,
    Measurement,
    Report,
    duration,
    measure,
    spread,
    table,
    true_error,
)

#: Each peer's loosest tolerance that solves a problem is the one timed.
TOLERANCES = [10.0**-digits for digits in range(4, 15)]

#: A peer's run is abandoned after this many times opsplit's, plus `GRACE` seconds.
PATIENCE, GRACE = 8, 0.7


def from_table(name, outcome, effects):
    rows = pd.read_csv(DATA / "tables" / f"{name}.csv.gz").dropna(subset=[outcome, *effects])
    return rows[outcome].to_numpy(float), [pd.factorize(rows[effect])[0] for effect in effects]


def with_outcome(factors, rng):
    effects = sum(rng.standard_normal(f.max() + 1)[f] for f in factors)
    return effects + rng.standard_normal(effects.size), factors


def random_levels(rows=1_000_000):
    rng = np.random.default_rng(0)
    return with_outcome([rng.integers(0, levels, rows) for levels in (50_000, 500, 10)], rng)


def ring(workers=100_000, years=10, firms=5_000):
    rng = np.random.default_rng(0)
    moves = rng.choice([-1, 0, 1], (workers, years), p=[0.01, 0.98, 0.01])
    moves[:, 0] = rng.integers(0, firms, workers)
    worker, year = np.divmod(np.arange(workers * years), years)
    return with_outcome([worker, moves.cumsum(axis=1).ravel() % firms, year], rng)


PROBLEMS = {
    "InstEval": partial(from_table, "InstEval", "y", ["s", "d", "lectage"]),
    "flights": partial(from_table, "flights", "arr_delay", ["tailnum", "dest", "month"]),
    "random, 1M rows": random_levels,
    "ring, 1M rows": ring,
}


def reference(Y, factors):
    """By pivoted Cholesky, with neither a shift nor a Krylov method, and refined to rounding."""
    rows = np.arange(len(Y))
    first, *rest = (sp.csr_array((np.ones(len(Y)), (rows, f))) for f in factors)
    D, means = sp.hstack(rest, format="csr"), sp.diags_array(1 / np.maximum(first.sum(axis=0), 1))
    cross = first.T @ D
    S = (D.T @ D - cross.T @ means @ cross).tocsr()
    scale = 1 / np.sqrt(np.maximum(D.sum(axis=0), 1))
    _, pivots, rank, _ = la.lapack.dpstrf(scale[:, None] * S.toarray() * scale, tol=1e-9)
    kept = np.sort(pivots[:rank] - 1)
    D, lu = D[:, kept], splu(S[kept][:, kept].tocsc(), permc_spec="MMD_AT_PLUS_A")
    X = Y - first @ (means @ (first.T @ Y))
    for _ in range(3):
        step = D @ lu.solve(D.T @ X)
        X -= step
        X -= first @ (means @ (first.T @ X))
    assert np.abs(step).max() < 1e-9 * np.abs(Y).max()
    return X


def ours(Y, factors):
    return opsplit.project(Y, [opsplit.GroupConstant(f).complement() for f in factors]).x


def peers(factors):
    """Each peer's variants, as functions of the data and a tolerance.

    Their labels are converted beforehand, untimed, to the type and order that each wants.
    """
    ids = np.column_stack(factors)
    wide, narrow, ones = ids.astype(np.uint64), np.asfortranarray(ids, np.uint32), np.ones(len(ids))

    def within(preconditioner, Y, tol):
        return demean_within(Y, narrow, tol=tol, maxiter=100_000, preconditioner=preconditioner)[0]

    def hdfe(options, Y, tol):
        warnings.simplefilter("ignore")
        options = {"tol": tol, "acceleration_tol": 1e-30, **options}
        algorithm = pyhdfe.create(ids, None, False, False, None, "map", options)
        return algorithm.residualize(Y)

    return {
        "pyfixest `demean`": {"": lambda Y, tol: demean(Y, wide, ones, tol, 1_000_000)[0]},
        "pyfixest `demean_within`": {p: partial(within, p) for p in ("additive", "diagonal")},
        "pyhdfe": {
            "cg": partial(hdfe, {"transform": "symmetric", "acceleration": "cg"}),
            "gk": partial(hdfe, {"acceleration": "gk"}),
        },
    }


def loosest(solve, judge, limit, start):
    """The run at the loosest tolerance that solves the problem, and its index in `TOLERANCES`."""
    at = start
    while True:
        found = measure(partial(solve, TOLERANCES[at]), judge=judge, limit=limit, budget=0)
        if found.failure or found.value <= SOLVED or at == len(TOLERANCES) - 1:
            return found, at
        # The error falls about as the tolerance does. Step short, so as to miss no looser one.
        at = min(at + max(1, int(math.log10(found.value / SOLVED))), len(TOLERANCES) - 1)


def best_variant(variants, Y, judge, limit, starts):
    """A row for a peer. `starts` remembers the tolerances that one column needed."""
    best, failed = None, None
    for name, solve in variants.items():
        found, starts[solve] = loosest(partial(solve, Y), judge, limit, starts.get(solve, 0))
        if not is_solved(found):
            failed = failed or found
        elif best is None or found.seconds < best[0].seconds:
            best, limit = (found, name, solve), min(limit, 1.5 * found.seconds + 0.2)
    if best is None:
        return failed, ""
    found, name, solve = best
    tol = TOLERANCES[starts[solve]]
    if found.seconds < 0.5:
        found = measure(partial(solve, Y, tol), judge=judge, budget=1.5)
    return found, f"{name}, {tol:.0e}".lstrip(", ")


def is_solved(found: Measurement):
    return not found.failure and found.value <= SOLVED


def compare(Y, exact, factors, rivals, starts):
    """Each solver's measurement and settings."""

    def judge(X):
        return max(map(true_error, X.T, exact.T, Y.T))

    def warm(compiled):
        kernels_for.settle(compiled)
        y, weak = ring(workers=2000, firms=100)  # uses every kernel
        ours(y, weak)

    solve = partial(ours, Y, factors)
    found = {
        "opsplit": (measure(solve, judge=judge, warm=partial(warm, True)), "default"),
        "opsplit without numba": (
            measure(solve, judge=judge, warm=partial(warm, False)),
            "default",
        ),
    }
    limit = round(GRACE + PATIENCE * min(found["opsplit"][0].seconds, 1.0), 1)
    for name, variants in rivals.items():
        found[name] = best_variant(variants, Y, judge, limit, starts)
    return found, limit


def run():
    rows, short, ratios = [], [], []
    for problem, build in PROBLEMS.items():
        y, factors = build()
        rng = np.random.default_rng(1)
        Y = np.column_stack([y] + [with_outcome(factors, rng)[0] for _ in range(9)])
        exact, rivals, starts = reference(Y, factors), peers(factors), {}
        for k in (1, 10):
            found, limit = compare(Y[:, :k].copy(), exact[:, :k], factors, rivals, starts)
            own, plain = found["opsplit"][0], found["opsplit without numba"][0]
            assert is_solved(own) and is_solved(plain), problem
            times = [found[name][0].seconds for name in rivals if is_solved(found[name][0])]
            best = min(times, default=limit)
            ratios.append((best / own.seconds, best / plain.seconds))
            short.append([problem, k, *map(duration, (own.seconds, plain.seconds, best))])
            for name, (m, settings) in found.items():
                figures = [m.failure, "", "", ""]
                if not m.failure:
                    ratio = f"{m.seconds / own.seconds:.1f}×" if is_solved(m) else "not solved"
                    figures = [
                        duration(m.seconds),
                        ratio,
                        f"{m.value:.0e}",
                        f"{m.megabytes:.0f} MB",
                    ]
                rows.append([problem, k, name, settings, *figures])
    compiled, plain = map(list, zip(*ratios, strict=True))
    short.append(["The best peer's time over it", "", spread(compiled), spread(plain), ""])
    header = ["Problem", "Columns", "Solver", "Settings"]
    header += ["Time", "Relative time", "True error", "Peak memory"]
    chart = {
        "Fixed effects, compiled: pyfixest or pyhdfe": compiled,
        "Fixed effects, by NumPy: pyfixest or pyhdfe": plain,
    }
    names = ["Problem", "Columns", "opsplit, compiled", "opsplit, by NumPy", "Best peer"]
    return Report(table(names, short), table(header, rows), chart)
