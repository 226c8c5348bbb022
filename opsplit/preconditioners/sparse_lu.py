"""A sparse factor by SuperLU, without pivoting."""

import math

import numpy as np

from ..spaces import Array
from ..spaces.matrices import transposed
from . import factor
from .base import Gram, Preconditioner, Price, Stage
from .fill import SYMMETRIC, Fill, dense_rows, is_plane, minimum_degree
from .superlu import Factor

#: SuperLU indexes both triangles with 32 bits.
MOST_ENTRIES = 5e8


def by_minimum_degree(gram: Gram, envelope: Fill) -> Stage:
    """Ordered by SuperLU itself. The memory is bounded by the envelope, and the time is a guess."""
    expected, most = expected_fill(gram, envelope)
    return stage(gram, expected, None, most)


def expected_fill(gram: Gram, envelope: Fill) -> tuple[Fill, float]:
    """Guess the fill of a minimum-degree order, and bound its entries."""
    G, n = gram.matrix, gram.matrix.shape[0]
    # Nodes with two neighbours or fewer go first, and cause no fill.
    core = float(np.count_nonzero(G.indptr[1:] - G.indptr[:-1] > 3))
    bound = Fill(*map(min, envelope, (3 * n + core**2 / 2, 9 * n + core**3 / 3)))
    expected = Fill(bound.entries / 3, bound.work / 3)
    if is_plane(bound, n):  # fitted to grids and meshes of up to 160,000 nodes
        width = bound.entries / n
        expected = Fill(*map(min, expected, (3 * n * math.sqrt(width), 50 * n * width)))
    return expected, bound.entries


def stage(gram: Gram, fill: Fill, order: Array | None, most: float = 0.0) -> Stage:
    """In an order whose fill was counted; or in SuperLU's, with a factor of at `most` entries."""
    G, most = gram.matrix, most or fill.entries
    ordering = 2e-7 * G.shape[0] + 5e-8 * G.nnz if order is None else 0.0
    size = 2.5 * (gram.matrix.data.itemsize + 4) * most  # two triangles, and room to grow
    setup = ordering + 2e-8 * fill.entries + 3e-10 * fill.work
    price = Price(setup, 8e-9 * fill.entries, size if most < MOST_ENTRIES else math.inf)
    # Wider panels pay as the columns of the factor grow long: 1.5 times on a solid grid.
    panel = int(min(max(fill.work / fill.entries / 50, 1), 16))
    return Stage("sparse factor", price, lambda: build(gram, order, panel))


def build(gram: Gram, order: Array | None = None, panel: int = 4) -> Preconditioner:
    G = gram.matrix
    if order is None and dense_rows(np.diff(G.indptr)).any():
        order = minimum_degree(G)
    if order is not None:
        G = G[order][:, order]
    lu = Factor(
        transposed(G).copy() if G.dtype.kind != "c" else G.tocsc(),  # SuperLU sorts it in place
        permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
        relax=1,  # relaxed supernodes triple the fill on refined meshes
        panel_size=panel,
        **SYMMETRIC,
    )
    # The transposed solve is a fifth faster, and the same for a real symmetric matrix.
    trans = "N" if G.dtype.kind == "c" else "T"
    return factor.from_substitution(
        gram, lambda b: lu.solve(b, trans if b.shape[1] == 1 else "N"), order, lu.entries
    )
