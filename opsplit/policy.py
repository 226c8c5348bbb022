"""What ``method="auto"`` and ``solver="auto"`` choose, and why.

**The method** (`opsplit.solve.plan` carries it out):

1. Masks are merged, and their coordinates eliminated from the matrices.
2. Explicit matrices of one precision are stacked into one system, and so are matrix-free ones.
3. Complements of `GroupConstant` become one fixed-effects problem.
4. If one set is left, it is projected on. Otherwise CG runs on the sum of the ``I - P_i``
   *inside* one of the sets, which needs the same calls a step and fewer steps.

**The solver** of a system ``A x = b``:

1. A dense or tiny matrix gets a pivoted QR (`is_dense`).
2. Any other starts with cheap iterations, and buys a preconditioner once their cost, spent and
   forecast, reaches its price (`worth_buying`). Spending adds up over calls.
3. `opsplit.krylov.ladder` makes the offers, cheapest first: multigrid (`suits_multigrid`), then a
   band (`suits_band`) or sparse factor, whose fill is bounded before it is computed (`fits`).

Prices are modelled seconds, computed from the structure alone. Nothing is timed, so the same
input takes the same route on any machine with enough memory.
"""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)

#: Singular values up to this are always assumed possible, whether or not they have shown in the
#: residual. It costs two digits on easy problems, and holds the error of an unseen component
#: within ten tolerances down to angles of 1e-3.
GUARD = 5e-3

#: The same for the rows of a matrix, where nearly repeated ones are common and steps are cheap.
ROW_GUARD = 1e-7

MAXITER = 100_000

#: Vectors shorter than this are not worth a thread.
THREADED_SIZE = 100_000


class Price(NamedTuple):
    """Seconds to set a preconditioner up, and for each solve with it afterwards."""

    setup: float
    solve: float = 0.0


class Fill(NamedTuple):
    """The entries of a Cholesky factor, and the multiplications that compute it."""

    entries: float
    work: float


def is_single(eps: float) -> bool:
    return eps > 1e-10


def default_rtol(eps: float) -> float:
    return 1e-4 if is_single(eps) else 1e-8


def rank_cutoff(eps: float, noise: float = 0.0) -> float:
    """The singular value below which an operator of norm one counts as singular."""
    return max(eps**0.75, 30 * noise)


def is_gap(gap: float, forgiven: float, scale: float, eps: float) -> bool:
    """Whether a gap is more than is forgiven, and than the rounding of vectors of size `scale`.

    When the start is zero and a right-hand side is the noise left by arithmetic on numbers near
    one, `scale` is itself that noise. Data of any other size is judged against its own size.
    """
    return gap > max(forgiven, eps**0.75 * scale) and not 1e-18 < max(gap, scale) < 1e-13


def is_dense(rows: int, columns: int, entries: int) -> bool:
    """Whether a matrix is best handled as a dense one."""
    return rows * columns * min(rows, columns) <= 1e5 or 4 * entries >= rows * columns


def suits_qr(rows: int, columns: int) -> bool:
    """Whether a dense matrix is factored at once, without trying iterations."""
    return rows > columns or rows * rows * columns <= 2e9


def is_graded(column_sizes: Any) -> bool:
    """Whether some columns are so small that rounding in the others could hide them."""
    present = column_sizes[column_sizes > 0]
    return bool(present.size and present.min() < 1e-7 * present.max())


def dense_columns(counts: Any) -> Any:
    """The columns that would fill ``A Aᴴ``, from the count of entries in each."""
    return np.flatnonzero(counts > max(500.0, np.sqrt(counts.sum())))


def dense_rows(degrees: Any) -> Any:
    """A mask of the rows that must be ordered last: they make minimum degree quadratic."""
    return degrees > max(500.0, 10 * np.sqrt(degrees.size))


def step_seconds(entries: float, length: float) -> float:
    """One Krylov step, for the entries of its products and the length of its vectors."""
    return 25e-6 + 1e-9 * entries + 3e-9 * length


def forming_price(order: int, entries: float) -> Price:
    """Forming a Gram matrix and its envelope, and the least that a factor then costs."""
    return Price(2e-4 + 2e-7 * order + 2.5e-8 * entries, 3e-9 * entries)


def band_price(order: int, width: int) -> Price:
    return Price(order * width * (2e-9 + 4e-11 * width), 5e-9 * order * width)


def suits_band(order: int, entries: int, envelope: Fill, width: int) -> bool:
    """Whether a band factor beats ordering and a sparse one. On a wide grid it does not."""
    sparse = 2e-7 * order + 5e-8 * entries + factor_price(envelope, counted=False).setup / 2
    return band_price(order, width).setup < sparse and width <= 300 and fits(order * width)


def counting_price(order: int, entries: int) -> Price:
    """An exact count of the fill of an order, and the factor that it must lead to, to pay."""
    return Price(1e-2 + 5e-6 * order + 1e-6 * entries)


def ordering_price(order: int, entries: int, banded: Fill) -> Price:
    """A minimum-degree order and its count. It is slowest on graphs with no small separators."""
    return Price(counting_price(order, entries).setup + 2e-12 * banded.work)


def factor_price(fill: Fill, counted: bool = True) -> Price:
    """If the fill is only an envelope, minimum degree is expected to need a third of it."""
    entries, work = fill if counted else (fill.entries / 3, fill.work / 3)
    return Price(2e-8 * entries + 3e-10 * work, 8e-9 * entries)


def needs_counting(order: int, entries: int, bound: Fill) -> bool:
    """Whether a bound on the fill is too large to factor on trust."""
    price = factor_price(bound, counted=False).setup
    return price > 4 * counting_price(order, entries).setup or not fits(bound.entries)


def cholesky_price(rows: int, columns: int) -> Price:
    return Price(5e-11 * rows * rows * columns, 3e-9 * rows * columns)


def multigrid_price(entries: int) -> Price:
    return Price(2e-7 * entries, 2.5e-7 * entries)


def suits_multigrid(G: Any, envelope: Fill) -> bool:
    """Whether a matrix looks like a large grid Laplacian, where multigrid beats a factor."""
    order = G.shape[0]
    if order < 20_000 or G.nnz > 30 * order or G.dtype.kind == "c":
        return False
    if factor_price(envelope, counted=False).setup < 4 * multigrid_price(G.nnz).setup:
        return False
    return bool(G.data[G.data > 0].sum() <= 1.1 * G.diagonal().sum())


def fits(entries: float) -> bool:
    """Whether so many entries of a factor take at most a third of the machine's memory."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        memory = 8 << 30
    return 30 * entries <= memory / 3 and entries < 5e8  # SuperLU indexes with 32 bits


def worth_buying_at_once(price: Price, step: float) -> bool:
    """Whether a trial of a few steps would cost about as much as it could save."""
    return price.setup <= min(25 * step, 3e-3)


def worth_buying(price: Price, spent: float, this_solve: float, forecast: float) -> bool:
    """Whether to stop iterating and pay.

    `spent` covers all solves so far. An early forecast is unreliable, so it counts for at most
    seven times that.
    """
    return (
        max(spent, min(forecast, 7 * spent)) >= price.setup and this_solve + forecast > price.solve
    )


def tabulating_price(step: float) -> Price:
    """Cross-tabulating fixed effects, and restarting a solve, from the seconds of one step."""
    return Price(1e-3 + 22 * step, 12 * step)


def schur_price(products: float) -> Price:
    """Forming a Schur complement from cross-tabulations, by so many multiplications."""
    return Price(6e-9 * products)


def common_columns(counts: Any, rows: int) -> Any:
    """A mask of the columns that are cheaper to multiply as a dense block than as sparse ones."""
    return 8 * counts >= rows


def suits_dense_factor(order: int, entries: int) -> bool:
    """Whether a sparse Schur complement is so full that its factor will be dense."""
    return order > 100 and 16 * entries >= order * order and fits(order * order)
