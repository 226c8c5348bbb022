"""The preconditioners of ``A x = b``: approximate inverses of the Gram matrix ``A A*``."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...preconditioners import candidates, dense_cholesky, squared
from ...preconditioners.base import Gram, Preconditioner, Price, Stage, Stages
from ...preconditioners.laplacian import SMALLEST_ORDER
from ...spaces import EPS, Array
from ...spaces.matrices import is_operator, scale_columns, scale_rows
from ..rows import UnitRows
from .network import could_be_network, find_network

#: For saddle-point matrices, whose unpivoted factors lose ``eps / shift``, and inexact ones.
LARGE_SHIFT = 1e-8
#: With fewer entries, ``A Aᴴ`` is formed and factored in milliseconds however long its columns.
SMALLEST_BORDERED = 2e5
#: Below this order, the square of a Hermitian matrix is cheap enough to factor.
SMALLEST_SQUARED = 2000


def stages(rows: UnitRows, solver: str) -> Stages:
    """Cheapest first. The solver "direct" gets only factors, and "iterative" none."""
    if solver == "iterative":
        return False
    K, direct = rows.K, solver == "direct"
    M = rows.domain.mass if rows.middle is None else rows.middle
    m, n = K.shape
    if isinstance(M, np.ndarray) or isinstance(K, np.ndarray):
        return (yield from _dense(rows))
    counts = np.bincount(K.indices, minlength=n).astype(np.float32)
    # Other preconditioners have no shift, so they would resolve what `rcond` says is rounding.
    only_factors = direct or rows.truncates
    is_square = m == n >= SMALLEST_SQUARED and not (only_factors or is_operator(M))
    is_square &= rows.middle is None
    if is_square and (yield from _as_square(rows)):
        return True
    if sp.issparse(rows.middle):
        entries = min(float((counts * (sp.csr_array(M, dtype=bool) @ counts)).sum()), float(m) * m)
        form, scale = partial(_of_range, rows), 1 / rows.scale
        exact = candidates.for_matrix("B* B", form, m, entries, only_factors, scale)
        return (yield from exact) or (yield from _lumped(rows, counts, only_factors))
    if not sp.issparse(M):
        return (yield from _lumped(rows, counts, only_factors))
    # An L2 mass matrix is within a small factor of its diagonal; a stiffer one is not.
    like_diagonal = not direct and M.sum().real > M.diagonal().real.sum() / 4
    built = like_diagonal and (yield from _lumped(rows, counts, only_factors))
    name, form, entries = "the saddle-point matrix", partial(_saddle_point, rows), M.nnz + 2 * K.nnz
    saddle = candidates.for_matrix(name, form, m + n, entries, only_factors=True, contested=built)
    return (yield from saddle) or built or (yield from _lumped(rows, counts, only_factors))


def _lumped(rows: UnitRows, counts: Array, only_factors: bool) -> Stages:
    """For ``K D⁻¹ Kᴴ``, where `D` is the diagonal of the space's matrix."""
    m, contested = rows.K.shape[0], False
    dense = long_columns(counts, m)
    others = np.delete(counts, dense) if dense.size else counts
    entries = float(others @ others) + 2 * float(counts[dense].sum()) + m
    large = m >= SMALLEST_ORDER and rows.dtype.kind != "c"
    if large and not only_factors and could_be_network(others):
        price = Price(5e-8 * rows.K.nnz, memory=100 * rows.K.nnz)
        if found := (yield Stage("search for a network", price, partial(_network, rows, dense))):
            rows.network = found[1] if rows.domain.mass is None else None
            contested = yield from candidates.for_laplacian(found[0])
            only_factors = True
        del found
    form, scale = partial(_of_rows, rows, dense), None if only_factors else 1 / rows.scale
    entries = min(entries, float(m + dense.size) ** 2)
    factors = candidates.for_matrix("A Aᴴ", form, m, entries, only_factors, scale, contested)
    return (yield from factors) or contested


def _network(rows: UnitRows, dense: Array) -> Any:
    return find_network(rows.whitened(), dense, 1 / rows.scale)


def long_columns(counts: Array, m: int) -> Array:
    """Those to keep out of ``A Aᴴ``, in which a column of `c` entries fills ``c²``.

    On the border it fills at most `m` entries of the factor. But a bordered matrix needs a larger
    shift, so moderately long columns go there only if a few of them make most of a large matrix.
    """
    limit = max(500.0, np.sqrt(counts.sum()))
    if (entries := float(counts @ counts)) > SMALLEST_BORDERED:
        long = counts[counts**2 > m / 4]
        if 8 * long.size <= m and long @ long >= 0.8 * entries:
            limit = min(limit, np.sqrt(m / 4))
    return np.flatnonzero(counts > limit)


def _dense(rows: UnitRows) -> Stages:
    """Where the matrix or the space's is dense, so is the Gram matrix."""
    m, n = rows.K.shape
    with_mass = isinstance(rows.domain.mass, np.ndarray)
    if isinstance(N := rows.middle, np.ndarray) or sp.issparse(N):
        forming = 3e-10 * (rows.K.size * N.size / n + rows.K.size * m)

        def product() -> Array:
            return rows.K @ (rows.K @ N).conj().T

        stage = dense_cholesky.stage(product, m, rows.shift, forming)
        return bool(
            (
                yield stage._replace(
                    price=stage.price._replace(memory=stage.price.memory + 32 * m * n)
                )
            )
        )

    def form() -> Array:
        if with_mass:
            return np.array(rows.forward(rows.adjoint(list(np.eye(m, dtype=rows.dtype))))).T
        K = rows.whitened()
        return K @ K.conj().T

    forming = 1e-10 * m * n * n if with_mass else 4e-11 * m * m * n
    stage = dense_cholesky.stage(form, m, rows.shift, forming)
    memory = stage.price.memory + 32 * m * n * with_mass
    return bool((yield stage._replace(price=stage.price._replace(memory=memory))))


def _as_square(rows: UnitRows) -> Stages:
    """For a Hermitian matrix, such as a stiffness matrix: two solves with its own factor."""
    m, nnz = rows.K.shape[0], rows.K.nnz
    found = yield Stage("test of symmetry", Price(4e-8 * nnz), partial(_hermitian_root, rows))
    if found is None:
        return False
    root, unit = found

    def middle(y: Array) -> Array:
        return unit * rows.domain.times_mass(unit * y)

    def twice(stage: Stage) -> Any:
        result = stage.run()
        if isinstance(result, Preconditioner):
            return squared.build(result, middle, unit / rows.scale)
        return result

    factors = candidates.for_matrix("A", lambda: root, m, nnz, only_factors=True)
    return (yield from candidates.each(factors, lambda s: s._replace(run=partial(twice, s))))


def _hermitian_root(rows: UnitRows) -> tuple[Gram, Array] | None:
    """The matrix as given, scaled to a unit diagonal and shifted, and that scaling."""
    K = scale_rows(rows.K, 1 / rows.scale)
    diagonal = np.abs(K.diagonal())
    unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    K = scale_rows(scale_columns(K, unit), unit)
    x, y = np.random.default_rng(0).standard_normal((2, unit.size))
    if not abs(np.vdot(x, K @ y) - np.vdot(K @ x, y)) <= EPS**0.5 * np.sqrt(unit.size):
        return None
    # Shifted along the space's own matrix, its null vectors stay null vectors of the square.
    X, shift = rows.domain, np.sqrt(rows.shift)
    M = sp.diags_array(X.times_mass(np.ones(X.size)), format="csr") if X.mass is None else X.mass
    M = scale_rows(scale_columns(M, unit), unit)
    return Gram((K + K.T.conj()) / 2 + shift / np.median(M.diagonal().real) * M, shift), unit


def _of_rows(rows: UnitRows, dense: Array) -> Gram:
    """Dense columns border the matrix, and so cause no fill."""
    K, exact = rows.whitened(), rows.domain.mass is None
    shift = rows.shift if exact and not dense.size else max(rows.shift, LARGE_SHIFT)
    if not dense.size:
        return Gram(_shifted(K @ (rows.KH if K is rows.K else K.T.conj()), shift), shift, exact)
    border, rest = K[:, dense], K[:, np.delete(np.arange(K.shape[1]), dense)]
    G = _shifted(rest @ rest.T.conj(), shift)
    bordered = _bordered(G, border, sp.eye_array(dense.size))
    return Gram(bordered, shift, exact, definite=False, border=dense.size)


def _of_range(rows: UnitRows) -> Gram:
    return Gram(_shifted(rows.K @ rows.middle @ rows.KH, rows.shift), rows.shift)


def _saddle_point(rows: UnitRows) -> Gram:
    """``K M⁻¹ Kᴴ`` is dense, but it is the Schur complement of a sparse matrix."""
    unit, shift = sp.diags_array(rows.whitening()), max(rows.shift, LARGE_SHIFT)
    G, M = shift * sp.eye_array(rows.K.shape[0]), unit @ rows.domain.mass @ unit
    return Gram(_bordered(G, rows.whitened(), M), shift, definite=False)


def _bordered(G: Any, B: Any, C: Any) -> Any:
    """The matrix whose inverse has the leading block ``(G + B C⁻¹ Bᴴ)⁻¹``."""
    return sp.block_array([[G, B], [B.T.conj(), -C]], format="csr")


def _shifted(G: Any, shift: float) -> Any:
    row = np.repeat(np.arange(G.shape[0], dtype=G.indices.dtype), np.diff(G.indptr))
    diagonal = np.flatnonzero(row == G.indices)
    if diagonal.size < G.shape[0]:
        at = np.arange(G.shape[0] + 1, dtype=G.indices.dtype)
        return G + sp.csr_array((np.full(G.shape[0], shift), at[:-1], at), G.shape)
    G.data[diagonal] += shift
    return G
