"""Real and large sparse systems, and the choice of their solver."""

import sys

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from reference import gaussian, mass_matrix, nearest, onto_range, relative_error
from scipy.sparse.linalg import aslinearoperator

import opsplit as o
from examples import demo, from_file
from opsplit.preconditioners import fill, memory
from opsplit.systems.routes import table

SYSTEMS = """25fv47 AUG2DC AUG3DC CONT-050 CONT-100 CONT-201 CVXQP3_M DTOC3
QBORE3D QFFFFF80 QSCORPIO QSHIP12L STCQP1 afiro cre-a d2q06c degen3 dfl001 ken-11 pds-02
pilot87 qap12 qap8""".split()  # noqa: SIM905


def load(data, name, blocks=1):
    path = data / "equations" / f"{name}.npz"
    A, stored = sp.load_npz(path).tocsr(), np.load(path)
    rows = np.array_split(np.arange(A.shape[0]), blocks)
    return [o.Equations(A[r], stored["b"][r]) for r in rows], stored


@pytest.mark.parametrize("blocks", [1, 3])
@pytest.mark.parametrize("name", SYSTEMS)
def test_public_systems(data, name, blocks):
    sets, stored = load(data, name, blocks)
    x = o.project(stored["x0"], sets).x
    assert relative_error(x, stored["projection"], stored["x0"]) <= 1e-8


@pytest.mark.parametrize("method", ["cg", "ryu", "malitsky-tam"])
@pytest.mark.parametrize("name", ["afiro", "AUG3DC", "QBORE3D", "degen3"])
def test_public_systems_by_name(data, name, method):
    sets, stored = load(data, name, 3)
    x = o.project(stored["x0"], sets, method=method).x
    assert relative_error(x, stored["projection"], stored["x0"]) <= 1e-8


@pytest.mark.parametrize(("name", "optimum"), [("AUG2DC", 1.8183681e6), ("AUG3DC", 771.26244)])
def test_published_optima(data, name, optimum):
    sets, stored = load(data, name)
    x = o.project(-stored["q"], sets).x
    assert x @ x / 2 + stored["q"] @ x + stored["r"] == pytest.approx(optimum, rel=3e-8)


def test_examples(data):
    assert demo.main(60) < 1e-8
    result, stored = from_file.main(data / "equations" / "afiro.npz"), load(data, "afiro")[1]
    np.testing.assert_allclose(result.x, stored["projection"], atol=1e-10)


def difference(n):
    return sp.eye_array(n, n + 1, k=1) - sp.eye_array(n, n + 1)


def divergence(n, dimensions):
    eye = [sp.eye_array(n**k) for k in range(dimensions)]
    return sp.hstack(
        [sp.kron(sp.kron(eye[k], difference(n)), eye[-1 - k]) for k in range(dimensions)]
    )


def solve_planted(A, rng, dtype=float, **options):
    exact = gaussian(rng, A.shape[1], dtype=dtype)
    x0 = exact + A.T.conj() @ np.cumsum(gaussian(rng, A.shape[0]))
    result = o.project(x0, [o.Equations(A, A @ exact, **options)])
    assert relative_error(result.x, exact, x0) <= 1e-8
    return result


def test_a_factor_is_computed_once_and_iterative_forms_none(rng, factors):
    A = divergence(30, 2)
    assert solve_planted(A, rng, solver="iterative").method == "lsqr" and not factors
    U = o.NullSpace(A, solver="direct")
    assert not factors
    for x in (gaussian(rng, A.shape[1]), gaussian(rng, A.shape[1], 3, dtype=complex)):
        assert np.abs(A @ (U @ x)).max() < 1e-12
    assert len(factors) == 1


def test_well_conditioned_systems_are_not_factored(rng, factors):
    assert (
        solve_planted(sp.random_array((3000, 20_000), density=1e-3, random_state=rng), rng).method
        == "lsqr"
    )
    assert solve_planted(gaussian(rng, 700, 12_000), rng).converged
    assert not factors


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_three_dimensional_grid_takes_multigrid(rng, factors, dtype):
    U = o.NullSpace(A := divergence(40, 3))
    for _ in range(2):
        exact = U @ gaussian(rng, A.shape[1], dtype=dtype)
        x0 = exact + A.T @ gaussian(rng, A.shape[0])
        result = o.project(x0, [U])
        assert relative_error(result.x, exact, x0) <= 1e-8 and la.norm(A @ exact) < 1e-10
    assert result.method == "multigrid" and max(factors) < 300_000


def test_without_pyamg(rng, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    assert solve_planted(divergence(200, 2), rng).method == "multigrid"


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_dense_row_and_column_cause_no_fill(rng, factors, dtype):
    n = 20_000
    border = gaussian(rng, n, 1, dtype=dtype), gaussian(rng, 1, n + 1, dtype=dtype)
    assert (
        solve_planted(
            sp.block_array([[difference(n), border[0]], [border[1], None]]), rng, dtype
        ).method
        == "factor"
    )
    assert max(factors) < 20 * n


def test_a_large_dense_matrix_of_low_rank(rng, monkeypatch):
    monkeypatch.setattr(table, "LARGEST_QR", 0)
    A = gaussian(rng, 60, 40) * np.geomspace(1e-4, 1, 40) @ gaussian(rng, 40, 90)
    assert solve_planted(A, rng).method == "factor"


def test_a_factor_that_would_not_fit_is_not_computed(rng, factors, monkeypatch):
    monkeypatch.setattr(memory, "fits", lambda size: size < 3e6)
    A = divergence(15, 3)
    assert solve_planted(A, rng).method == "lsqr"
    with pytest.raises(MemoryError, match="iterative"):
        solve_planted(A, rng, solver="direct")
    assert not factors


def test_many_blocks_become_one_system(rng):
    A = sp.random_array((10_000, 30_000), density=1.5e-4, random_state=rng, format="csr")
    exact = gaussian(rng, 30_000)
    x0, b = exact + A.T @ gaussian(rng, 10_000), A @ exact
    result = o.project(
        x0, [o.Equations(A[i : i + 10], b[i : i + 10]) for i in range(0, 10_000, 10)]
    )
    assert relative_error(result.x, exact, x0) <= 1e-8 and result.projections == 1


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("space", ["euclidean", "weights", "mass", "operator"])
@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_fixed_coordinates_are_eliminated_exactly(rng, form, space, share):
    n, root = 40, np.eye(40) + 0.3 * np.eye(40, k=1) * (space in ("mass", "operator"))
    M = root.T * (1 if space == "euclidean" else rng.uniform(1, 4, n)) @ root
    X = (
        None
        if space == "euclidean"
        else o.Weighted(mass=aslinearoperator(M) if space == "operator" else M)
    )
    A, (x0, point), fixed = gaussian(rng, 8, n), gaussian(rng, 2, n), rng.random(n) < share
    A[0] = (
        np.where(fixed, A[0], 1e-17 * A[0]) if share else A[0]
    )  # assembly noise, not a constraint
    sets = [o.Equations(form(A), A @ point, X), o.FixedValues(fixed, point, X)]
    x, all_rows = o.project(x0, sets).x, np.vstack([A, np.eye(n)[fixed]])
    assert relative_error(x, nearest(x0, all_rows, all_rows @ point, M), x0) <= 1e-8
    assert share == 1 or np.array_equal(x[fixed], point[fixed])


@pytest.mark.parametrize("seed", range(5))
def test_fill_counts_equal_those_of_a_dense_factor(seed):
    rng = np.random.default_rng(seed)
    B = sp.random_array((120, 120), density=0.004 * (seed + 1), random_state=rng)
    G = sp.csr_array(B + B.T + 10 * sp.eye_array(120))
    bound, banded, _ = fill.envelope(G)
    for order in (fill.minimum_degree(G), banded):
        counted, same = fill.count(G, order)
        for each in (order, same):
            counts = np.count_nonzero(np.linalg.cholesky(G.toarray()[each][:, each]), axis=0)
            assert counted == (counts.sum(), np.square(counts).sum())
    assert counted.entries <= bound.entries


@pytest.mark.parametrize("solver", ["auto", "direct", "iterative"])
@pytest.mark.parametrize("seed", range(12))
def test_random_redundant_and_badly_scaled_systems(seed, solver):
    rng, n = np.random.default_rng(seed), 150
    m, dtype = int(rng.integers(40, 240)), (float, complex)[seed % 2]
    A = sp.random_array((m, n), density=4 / n, random_state=rng, dtype=dtype).toarray()
    A = np.vstack([A, A[:15] + 0.37 * A[15:30]])
    M = (np.eye(n), np.diag(10 ** rng.uniform(-2, 2, n)), mass_matrix(n, 0.01))[seed % 3]
    X, (x0, point) = o.Weighted(mass=M), gaussian(rng, 2, n)
    K = sp.csr_array(10 ** rng.uniform(-6, 6, (len(A), 1)) * A)
    for U, exact in [
        (o.Equations(K, K @ point, X, solver=solver), nearest(x0, A, A @ point, M)),
        (o.Range(K.T, X, solver=solver), onto_range(A.T, M) @ x0),
    ]:
        assert X.norm(o.project(x0, [U]).x - exact) <= 1e-8 * max(X.norm(x0), X.norm(exact))


@pytest.mark.parametrize(("m", "columns", "entries"), [(20_000, 40, 300), (3000, 100, 60)])
def test_a_few_long_columns_do_not_fill_the_factor(m, columns, entries, rng):
    chain = sp.eye_array(m, m + 1) - sp.eye_array(m, m + 1, k=1)
    A = sp.hstack(
        [chain, sp.random_array((m, columns), density=entries / m, random_state=rng)], "csr"
    )
    point = rng.standard_normal(A.shape[1])
    result = o.project(point + A.T @ rng.standard_normal(m), [o.Equations(A, A @ point)])
    np.testing.assert_allclose(result.x, point, atol=1e-8)
    assert result.method == "factor" and result.iterations < 100
