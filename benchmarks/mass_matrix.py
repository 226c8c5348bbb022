"""Projections in finite-element norms, with 500,000 unknowns.

Bilinear elements on the unit square; the sets are boundary values and three moments. The reference
eliminates both by hand, with one sparse factor, whose time and memory are the yardstick.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import opsplit

from .measure import Report, duration, measure, table


def problem(side: int, norm: str):
    """The matrix of the norm, the boundary's mask, the moments, a member of all sets, a start."""
    t, h, ends = np.linspace(0, 1, side), 1 / (side - 1), np.r_[0.5, np.ones(side - 2), 0.5]
    m = sp.diags_array([h / 6, ends * 2 * h / 3, h / 6], offsets=[-1, 0, 1], shape=(side, side))
    k = sp.diags_array([-1 / h, ends * 2 / h, -1 / h], offsets=[-1, 0, 1], shape=(side, side))
    mass = sp.kron(m, m, "csr")
    M = mass + sp.kron(k, m, "csr") + sp.kron(m, k, "csr") if norm == "H1" else mass
    x, y = (c.ravel() for c in np.meshgrid(t, t))
    boundary = (x % 1 == 0) | (y % 1 == 0)
    moments = (mass @ np.column_stack([np.ones_like(x), x, y])).T
    return M, boundary, moments, x * y, np.exp(x) * np.sin(7 * y) + np.abs(x - 0.3)


def by_hand(M, boundary, moments, member, x0):
    free = ~boundary
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    factor = splu(M[free][:, free].tocsc(), permc_spec="MMD_AT_PLUS_A", **options)
    A = moments[:, free]
    step, normals = factor.solve((M @ (x0 - member))[free]), factor.solve(A.T)
    x = member.copy()
    x[free] += step - normals @ np.linalg.solve(A @ normals, A @ step)
    return x


def by_opsplit(M, boundary, moments, member, x0):
    space = opsplit.Weighted(mass=M)
    constraints = [
        opsplit.FixedValues(boundary, member, space),
        opsplit.Equations(moments, moments @ member, space),
    ]
    return opsplit.project(x0, constraints).x


def run(side: int = 708) -> Report:
    rows = []
    for norm in ("L2", "H1"):
        data = M, *_, x0 = problem(side, norm)
        direct, ours = (measure(partial(f, *data), limit=100) for f in (by_hand, by_opsplit))
        if failure := ours.failure or direct.failure:
            rows.append([norm, f"{side**2:,}", failure, "", "", "", ""])
            continue
        error, *sizes = (np.sqrt(v @ (M @ v)) for v in (ours.value - direct.value, ours.value, x0))
        rows.append(
            [norm, f"{side**2:,}", duration(ours.seconds), f"{error / max(sizes):.0e}"]
            + [f"{ours.megabytes:.0f} MB", duration(direct.seconds), f"{direct.megabytes:.0f} MB"]
        )
    header = ["Norm", "Unknowns", "Time", "Error", "Peak memory", "One factor", "Its peak memory"]
    return Report(table(header, rows))
