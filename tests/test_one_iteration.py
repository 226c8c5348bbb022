"""Operators and large matrices beside other sets, and the user's own preconditioner."""

import logging
import pickle

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from reference import gaussian, mass_matrix, nearest, onto_null, relative_error
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import opsplit as o
from benchmarks.scale import divergence


class Counted(LinearOperator):
    """A matrix-free operator that counts its products, and spoils its argument."""

    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.matrix, self.products = A, 0

    def _matvec(self, x):
        self.products += 1
        y, x[:] = self.matrix @ x, np.nan
        return y

    def _rmatvec(self, y):
        x, y[:] = self.matrix.T.conj() @ y, np.nan
        return x


class Flow:
    """A field of given divergence that is zero on one face in a hundred."""

    def __init__(self, n, rng):
        self.n, self.D = n, divergence(n, 2)
        m, size = self.D.shape
        self.free = rng.random(size) > 0.01
        self.exact = gaussian(rng, size) * self.free
        pressure = np.add.outer(*np.sin(np.arange(n) / n * [[3], [5]])).ravel() * n + gaussian(
            rng, m
        )
        self.x0, self.b = self.exact + self.D.T @ pressure + ~self.free, self.D @ self.exact
        self.mask = o.Projector(lambda x: x * self.free, size)

    def poisson(self, r):
        values = 2 - 2 * np.cos(np.pi * np.arange(1, self.n + 1) / (self.n + 1))
        spectrum = fft.dstn(r.reshape(self.n, self.n), 1)
        return fft.idstn(spectrum / np.add.outer(values, values), 1)

    def check(self, result, tolerance=1e-8):
        error = np.linalg.norm(result.x - self.exact)
        assert error <= tolerance * np.linalg.norm(self.x0)
        assert error <= 10 * result.error_estimate + 1e-13 * np.linalg.norm(self.x0)


def test_an_operator_takes_one_product_a_step(rng):
    flow = Flow(150, rng)
    A = Counted(flow.D)
    flow.check(result := o.project(flow.x0, [o.Equations(A, flow.b), flow.mask]))
    assert A.products < 1.1 * result.iterations + 40 and result.iterations < 8 * flow.n


def test_a_large_matrix_takes_one_cycle_a_step(rng, caplog):
    flow = Flow(200, rng)
    with caplog.at_level(logging.DEBUG, "opsplit"):
        flow.check(result := o.project(flow.x0, [o.Equations(flow.D, flow.b), flow.mask]))
    assert "multigrid" in caplog.text and "nested" not in caplog.text and result.iterations < 60


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
@pytest.mark.parametrize("kind", ["euclidean", "weights", "mass"])
@pytest.mark.parametrize("count", [0, 1, 2])
def test_against_dense_algebra(kind, dtype, count, rng, caplog):
    n, field = 120, np.result_type(dtype, float)
    M = {
        "euclidean": np.eye(n),
        "weights": np.diag(rng.uniform(0.1, 10, n)),
        "mass": mass_matrix(n),
    }[kind]
    X = (
        o.Euclidean(n, field)
        if kind == "euclidean"
        else o.Weighted(mass=sp.csr_array(M), dtype=field)
    )
    A, point = gaussian(rng, 4, 15, n, dtype=field), gaussian(rng, n)
    x0 = gaussian(rng, n, 3, dtype=dtype)
    sets = [
        o.Equations(Counted(A[0]), A[0] @ point, X),
        o.Equations(A[1], A[1] @ point, X, solver="iterative", rcond=0),
        *[o.Projector(onto_null(K, M), X).through(point) for K in A[2 : 2 + count]],
    ]
    rows = np.vstack(A[: 2 + count])
    with caplog.at_level(logging.DEBUG, "opsplit"):
        x = o.project(x0, sets).x
    exact = nearest(x0, rows, (rows @ point)[:, None], M)
    assert relative_error(x, exact, x0) < (1e-4 if dtype is np.float32 else 1e-8)
    assert x.dtype == dtype and "nested" not in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_seeded_sweep():
    counts, worst = problems.sweep(range(120), 1e-3, 1, mixed=True)
    assert counts["CONVERGED"] >= 110 and not counts["INCONSISTENT"] and worst <= 10


@pytest.mark.parametrize("power", [10, 17, 23, 27, 30])
@pytest.mark.parametrize("solver", ["auto", "iterative"])
def test_a_nearly_repeated_row_is_resolved_or_refused(power, solver, rng):
    A, x0 = rng.integers(-9, 9, (30, 200)).astype(float), gaussian(rng, 200)
    close = np.vstack([A[0] + A[-1] * 2.0**-power, A[:-1]])
    sets = [o.NullSpace(Counted(close), solver=solver), o.Projector(lambda x: x - x.mean(), 200)]
    result = o.project(x0, sets, throw=False)
    exact = nearest(x0, np.vstack([A, np.ones(200)]), np.zeros(31))
    assert relative_error(result.x, exact, x0) < 1e-7 if result.converged else power > 17


@pytest.mark.parametrize("noisy", [False, True])
def test_sets_that_do_not_meet_get_the_point_of_the_projectors(noisy, rng):
    A, x0 = gaussian(rng, 25, 40) * rng.uniform(0.1, 3, (25, 1)), gaussian(rng, 40)
    A = np.vstack([A, A[:3]])
    b = A @ gaussian(rng, 40) + noisy * gaussian(rng, 28)
    P = onto_null(gaussian(rng, 25, 40))
    result = o.project(x0, [o.Equations(Counted(A), b), o.Projector(P)], throw=False)
    inverse = np.linalg.pinv(A)
    exact = nearest(x0, np.vstack([inverse @ A, np.eye(40) - P]), np.r_[inverse @ b, np.zeros(40)])
    assert result.status is o.Status.INCONSISTENT and relative_error(result.x, exact, x0) < 1e-7


def test_noisy_equations_that_meet_a_set_once_repaired(rng):
    flow, noise = Flow(40, rng), gaussian(rng, 1600) / 100
    A, b = Counted(sp.vstack([flow.D, flow.D], format="csr")), np.r_[flow.b + noise, flow.b - noise]
    result = o.project(flow.x0, [o.Equations(A, b), flow.mask], throw=False)
    assert result.status is o.Status.INCONSISTENT and A.products < 2000
    assert result.gap == pytest.approx(2**0.5 * np.linalg.norm(noise))
    flow.check(result)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("noise", [1e-1, 1e-4])
@pytest.mark.parametrize("explicit", [False, True])
def test_noisy_data_take_about_one_solve(explicit, noise, scaled, rng):
    n = 64
    D, same = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n), sp.eye_array(n)
    G = sp.vstack([sp.kron(D, same), sp.kron(same, D)], format="csr")
    G = sp.diags_array(np.where(rng.random(G.shape[0]) < 0.02 * scaled, 0.01, 1.0)) @ G
    b = G @ gaussian(rng, n * n) + noise * gaussian(rng, G.shape[0])
    exact = np.r_[0, splu((G.T @ G).tocsc()[1:, 1:]).solve((G.T @ b)[1:])]
    A, peer = Counted(G), Counted(G)
    result = o.project(np.zeros(n * n), [o.Equations(G if explicit else A, b)], throw=False)
    sp.linalg.lsqr(
        LinearOperator(G.shape, lambda x: peer.matvec(x.copy()), G.T.dot, dtype=float),
        b,
        atol=1e-13,
        btol=1e-13,
    )
    assert result.status is o.Status.INCONSISTENT and A.products < 2 * peer.products
    assert np.linalg.norm(result.x - exact + exact.mean()) < 1e-8 * np.linalg.norm(exact)
    assert result.gap == pytest.approx(np.linalg.norm(G @ exact - b))


@pytest.mark.parametrize("beside", [False, True])
@pytest.mark.parametrize("form", ["function", "operator", "scaled"])
def test_a_fast_solver_saves_the_steps(form, beside, rng):
    flow = Flow(100, rng)
    C = {
        "function": flow.poisson,
        "operator": LinearOperator((10_000,) * 2, lambda r: flow.poisson(r).ravel()),
        "scaled": lambda r: 1e-30 * flow.poisson(r),
    }[form]
    sets = [
        o.Equations(Counted(flow.D), flow.b, preconditioner=C),
        flow.mask if beside else o.Support(flow.free),
    ]
    flow.check(result := o.project(flow.x0, sets))
    assert result.iterations < 50


def test_it_is_for_the_rows_as_given(rng):
    A = sp.diags_array(10 ** rng.uniform(-3, 3, 900)) @ divergence(30, 2)
    x0, w = gaussian(rng, A.shape[1]), rng.uniform(0.5, 2, A.shape[1])
    X, W = o.Weighted(w), sp.diags_array(w)
    null = o.NullSpace(
        aslinearoperator(A), X, preconditioner=np.linalg.inv((A @ W.power(-1) @ A.T).toarray())
    )
    span = o.Range(A.T, X, preconditioner=splu((A @ W @ A.T).tocsc()).solve)
    for U, exact in ((null, o.NullSpace(A, X) @ x0), (span, o.Range(A.T, X) @ x0)):
        result = o.project(x0, [U])
        assert result.iterations <= 4 and result.method == "preconditioned"
        assert relative_error(result.x, exact, x0) < 1e-10
    assert relative_error(pickle.loads(pickle.dumps(null)) @ x0, null @ x0, x0) < 1e-12


WRONG = {
    "indefinite": lambda z, r, k: z * np.where(np.arange(z.size) % 7, 1, -1),
    "blind": lambda z, r, k: z * (np.arange(z.size) % 50 > 0),
    "not symmetric": lambda z, r, k: np.cumsum(r) / 10 + r,
    "not linear": lambda z, r, k: np.sign(r),
    "affine": lambda z, r, k: z + 1,
    "random": lambda z, r, k: z * np.random.default_rng(k).random(z.size),
    "wild": lambda z, r, k: r * np.geomspace(1e-12, 1e12, z.size),
    "huge rank one": lambda z, r, k: z + 1e14 * r.sum(),
    "NaN later": lambda z, r, k: z * np.nan if k > 8 else z,
    "raises later": lambda z, r, k: z.reshape(-1, 7) if k > 8 else z,
    "the matrix itself": lambda z, r, k: divergence(20, 2) @ (divergence(20, 2).T @ r),
}


@pytest.mark.filterwarnings("ignore:the given preconditioner")
@pytest.mark.parametrize("beside", [False, True])
@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_preconditioner_changes_no_answer(fault, beside, rng):
    flow, calls = Flow(20, rng), []

    def C(r):
        calls.append(1)
        return WRONG[fault](flow.poisson(r).ravel(), r, len(calls))

    sets = [o.Equations(Counted(flow.D), flow.b, preconditioner=C), flow.mask]
    flow.x0 -= ~flow.free * (not beside)
    flow.check(o.project(flow.x0, sets[: 1 + beside]))


def test_a_failed_preconditioner_gets_a_warning(rng):
    flow = Flow(20, rng)
    U = o.NullSpace(Counted(flow.D), preconditioner=lambda r: r * (np.arange(400) > 9))
    with pytest.warns(UserWarning, match="given preconditioner fails"):
        U @ flow.x0


@pytest.mark.parametrize(
    ("C", "error", "message"),
    [
        (lambda r: -r, ValueError, "not positive definite"),
        (lambda r: r[:1], ValueError, r"returned shape \(1,\)"),
        (lambda r: None, ValueError, "returned None"),
        (lambda r: r * np.nan, ValueError, "expected finite"),
        (np.eye(3), ValueError, r"expected \(2, 2\)"),
        ("jacobi", TypeError, "expected a matrix, an operator or a function"),
    ],
)
def test_a_bad_preconditioner_is_named(C, error, message):
    with pytest.raises(error, match=message):
        o.NullSpace(np.eye(2, 3), preconditioner=C)


def test_the_splittings_keep_their_projectors(rng):
    flow = Flow(12, rng)
    for method in ("ryu", "malitsky-tam"):
        sets = [o.Equations(A := Counted(flow.D), flow.b), flow.mask]
        flow.check(result := o.project(flow.x0, sets, method=method))
        assert A.products > 20 * result.iterations


def test_a_dropped_preconditioner_leaves_one_iteration(rng):
    A = divergence(60, 2)
    n, skew = A.shape[1], rng.permutation(A.shape[0])
    mask = o.Projector(lambda x: x * (np.arange(n) % 97 > 0), n)
    x0, plain = rng.standard_normal(n), o.NullSpace(aslinearoperator(A))
    with pytest.warns(UserWarning, match="goes on without it"):
        U = o.NullSpace(aslinearoperator(A), preconditioner=lambda r: r + 0.9 * r[skew])
        result = o.project(x0, [U, mask])
    assert result.iterations == o.project(x0, [plain, mask]).iterations


@pytest.mark.parametrize("beside", ["mask", "projector"])
def test_a_singular_preconditioner_leaves_one_iteration(beside, rng):
    flow = Flow(60, rng)
    mode = np.outer(*np.sin(np.pi * np.outer([7, 9], np.arange(1, 61)) / 61)).ravel() * 2 / 61

    def C(r):
        return flow.poisson(r - mode * (mode @ r))

    mask = flow.mask if beside == "projector" else o.Support(flow.free)
    o.project(flow.x0, [o.Equations(plain := Counted(flow.D), flow.b), mask])
    with pytest.warns(UserWarning, match="goes on without it"):
        U = o.Equations(A := Counted(flow.D), flow.b, preconditioner=C)
        flow.check(o.project(flow.x0, [U, mask]))
    assert A.products < 5 * plain.products
