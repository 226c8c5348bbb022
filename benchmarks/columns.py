"""Thousands of short columns, beside one factorisation applied to the block."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import opsplit

from .measure import Report, measure, table, true_error
from .mixed import cell


def by_splu(A, b, x0):
    return x0 - A.T @ splu((A @ A.T).tocsc()).solve(A @ x0 - b[:, None])


def by_lstsq(A, b, x0):
    return x0 - np.linalg.lstsq(A, A @ x0 - b[:, None])[0]


def run():
    rng, rows, ratios = np.random.default_rng(0), [], []
    sparse = sp.random_array((200, 1000), density=0.01, rng=rng, format="csr")
    cases = (sparse, 2000, by_splu), (rng.standard_normal((3, 12)), 10_000, by_lstsq)
    for A, count, peer in cases:
        b, x0 = rng.standard_normal(A.shape[0]), rng.standard_normal((A.shape[1], count))
        exact = by_lstsq(A.toarray() if sp.issparse(A) else A, b, x0)
        error = partial(true_error, exact=exact, x0=x0)
        ours = measure(
            lambda A=A, b=b, x0=x0: opsplit.project(x0, [opsplit.Equations(A, b)]).x, judge=error
        )
        theirs = measure(partial(peer, A, b, x0), judge=error)
        name = f"{A.shape[0]}×{A.shape[1]:,}, {'sparse' if sp.issparse(A) else 'dense'}"
        ratios.append(theirs.seconds / ours.seconds)
        rows.append([name, f"{count:,}", cell(ours), f"`{peer.__name__[3:]}`: {cell(theirs)}"])
    short = table(["System", "Columns", "opsplit", "Peer"], rows)
    return Report(short, "", {"Thousands of columns: splu or lstsq": ratios})
