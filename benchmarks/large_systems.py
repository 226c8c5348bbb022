"""Grids, meshes and graphs of about 160,000 rows, beside CG on ``A Aᵀ``, preconditioned."""

import math
import runpy

import approx_chol
import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, splu

import opsplit

from . import matrices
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

SIDE, LIMIT = 400, 12


def systems(grids):
    yield from grids["systems"](SIDE)
    rng, nodes = np.random.default_rng(0), SIDE**2
    yield "plane mesh", matrices.mesh_graph(rng, nodes)
    yield "solid mesh", matrices.mesh_graph(rng, nodes // 2, 3)
    yield "finite volumes", matrices.finite_volumes(rng, nodes)
    yield "nearest neighbours", matrices.neighbour_graph(rng, nodes)
    yield "roads", matrices.road_graph(rng, nodes)
    yield "hubs", matrices.hub_graph(rng, nodes)


def shifted(G):
    diagonal = G.diagonal()
    return sp.csr_array(G + sp.diags_array(1e-12 * np.where(diagonal > 0, diagonal, 1)))


def by_splu(G):
    options = {"diag_pivot_thresh": 0, "relax": 1, "options": {"SymmetricMode": True}}
    return splu(shifted(G).tocsc(), permc_spec="MMD_AT_PLUS_A", **options).solve


PEERS = {
    "plain": lambda G: None,
    "splu": by_splu,
    "Ruge–Stüben": lambda G: (
        pyamg.ruge_stuben_solver(shifted(G), coarse_solver="splu").aspreconditioner().matvec
    ),
    "approx-chol": lambda G: approx_chol.factorize(G).solve,
}


def by_cg(A, b, x0, peer):
    G = sp.csr_array(A @ A.T)
    G.indices, G.indptr = G.indices.astype(np.int32), G.indptr.astype(np.int32)
    solve = PEERS[peer](G)
    M = solve and LinearOperator(G.shape, solve, dtype=float)
    return x0 + A.T @ cg(G, b - A @ x0, rtol=1e-12, M=M, maxiter=10**6)[0]


def timed(A, b, x0, exact):
    def run(solve):
        return measure(solve, judge=lambda x: true_error(x, exact, x0), limit=LIMIT - 10, budget=1)

    found = {"opsplit": run(lambda: opsplit.project(x0, [opsplit.Equations(A, b)]).x)}
    return found | {peer: run(lambda peer=peer: by_cg(A, b, x0, peer)) for peer in PEERS}


def cell(found):
    if found.failure:
        return f"over {LIMIT} s" if found.failure.startswith("over") else "refuses"
    return (
        f"{duration(found.seconds)} ({found.value:.0e})"
        if found.value <= SOLVED
        else f"wrong ({found.value:.0e})"
    )


def run():
    grids = runpy.run_path(str(DATA.parent / "problems" / "grids.py"))
    rows, times = [], []
    for name, A in systems(grids):
        found = timed(*grids["problem"](A)[:4])
        seconds = {
            k: math.inf if f.failure or f.value > SOLVED else f.seconds for k, f in found.items()
        }
        seconds["best peer"] = min(seconds[peer] for peer in PEERS)
        times.append(seconds)
        ratio = seconds["best peer"] / seconds["opsplit"]
        shown = "no peer" if ratio == math.inf else f"{ratio:.2f}" + " (lost)" * (ratio < 1)
        rows.append([name, *map(cell, found.values()), shown])
    short, ratios = against_each(times, "opsplit", PEERS)
    details = table(["System", "opsplit", *PEERS, "Best peer / ours"], rows)
    return Report(short, details, {"Large grids and graphs: the best of four": ratios})
