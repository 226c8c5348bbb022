"""A sparse factor by SuperLU, without pivoting."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.linalg import splu

from ..spaces.fused import Array
from . import factor
from .base import Gram, Preconditioner, Price, Stage
from .fill import SYMMETRIC, Fill, dense_rows, minimum_degree

#: SuperLU indexes both triangles with 32 bits.
MOST_ENTRIES = 5e8


def price(gram: Gram, fill: Fill, counted: bool) -> Price:
    """If the fill is only an envelope, minimum degree is expected to need a third of it."""
    entries, work = fill if counted else (fill.entries / 3, fill.work / 3)
    size = 2.5 * (gram.matrix.data.itemsize + 4) * fill.entries  # two triangles, and room to grow
    memory = size if fill.entries < MOST_ENTRIES else math.inf
    return Price(2e-8 * entries + 3e-10 * work, 8e-9 * entries, memory)


def stage(gram: Gram, fill: Fill, order: Array | None) -> Stage:
    """In `order`, whose fill was counted, or else by minimum degree."""
    # Wider panels pay as the columns of the factor grow long: 1.5 times on a 3-D grid.
    panel = int(np.clip(fill.work / fill.entries / (50 if order is not None else 100), 1, 16))
    cost = price(gram, fill, counted=order is not None)
    return Stage("sparse factor", cost, lambda: build(gram, order, panel))


def build(gram: Gram, order: Array | None = None, panel: int = 4) -> Preconditioner:
    G = gram.matrix
    if order is None and dense_rows(np.diff(G.indptr)).any():
        order = minimum_degree(G)
    if order is not None:
        G = G[order][:, order]
    lu = splu(
        G.T.copy() if G.dtype.kind != "c" else G.tocsc(),  # SuperLU sorts it in place
        permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
        relax=1,  # relaxed supernodes triple the fill on refined meshes
        panel_size=panel,
        **SYMMETRIC,
    )
    # The transposed solve is a fifth faster, and the same for a real symmetric matrix.
    trans = "N" if G.dtype.kind == "c" else "T"
    return factor.from_substitution(
        gram, lambda b: lu.solve(b, trans if b.shape[1] == 1 else "N"), order, lu.nnz
    )
