"""Inputs on which well-known solvers return a wrong answer, hang or crash."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from reference import METHODS, gaussian, nearest, relative_error
from scipy.sparse.linalg import aslinearoperator

import opsplit as o

N = 24
FORMS = {
    "dense": lambda A, b: o.Equations(A, b),
    "sparse": lambda A, b: o.Equations(sp.csr_array(A), b),
    "iterative": lambda A, b: o.Equations(A, b, solver="iterative"),
    "operator": lambda A, b: o.Equations(aslinearoperator(A), b),
}


@pytest.fixture(params=METHODS)
def solve(request):
    return lambda *args, **options: o.project(*args, **METHODS[request.param], **options)


@pytest.fixture(params=FORMS)
def form(request):
    return FORMS[request.param]


@pytest.fixture
def system(rng):
    A = gaussian(rng, 6, N)
    return gaussian(rng, N), A, A @ gaussian(rng, N)


def thirds(A, b, make=o.Equations):
    return [make(*part) for part in zip(np.array_split(A, 3), np.array_split(b, 3), strict=True)]


def padded(A, rng, copies=60):
    """A large sparse matrix with `A` as one block, so that it takes the sparse solvers."""
    others = [gaussian(rng, 3, 8) for _ in range(copies)]
    return sp.block_diag([A, *others], format="csr")


def assert_solves(result, exact, x0, tolerance=1e-8):
    assert result.converged
    assert relative_error(result.x, exact, x0) <= tolerance


def assert_right_or_refused(run, exact, x0):
    try:
        result = run()
    except o.NotConvergedError as error:
        assert "nearly dependent" in str(error) or "rank" in str(error)
    else:
        assert_solves(result, exact, x0, 1e-7)


@pytest.mark.parametrize("data", [1e-150, 1e150])
@pytest.mark.parametrize("matrix", [1e-150, 1e150])
def test_extreme_scales(solve, system, data, matrix):
    x0, A, b = system
    result = solve(x0 * data, thirds(A * matrix, b * matrix * data))
    assert_solves(result, nearest(x0, A, b) * data, x0 * data)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_scales_in_each_form(form, system, rng, scale):
    A = padded(system[1], rng).toarray()
    x0, b = gaussian(rng, A.shape[1]), gaussian(rng, len(A))
    result = o.project(x0 * scale, [form(A / scale, b)])
    assert_solves(result, nearest(x0, A, b) * scale, x0 * scale)


@pytest.mark.parametrize("weight", [1e-150, 1e150])
@pytest.mark.parametrize("data", [1e-150, 1e150])
def test_extreme_weights(solve, system, rng, weight, data):
    (x0, A, b), w = system, rng.uniform(1, 3, N)
    X = o.Weighted(w * weight)
    result = solve(x0 * data, thirds(A, b * data, lambda A, b: o.Equations(A, b, X)))
    assert_solves(result, nearest(x0, A, b, np.diag(w)) * data, x0 * data)


def test_rows_of_unlike_size(form, system):
    x0, A, b = system
    sizes = np.geomspace(1e-100, 1e100, len(A))
    assert_solves(o.project(x0, [form(sizes[:, None] * A, sizes * b)]), nearest(x0, A, b), x0)


@pytest.mark.parametrize("small", [1e-6, 1e-12, 1e-20, 1e-100])
def test_columns_of_unlike_size(rng, small):
    A, x0 = np.array([[1, small, 0, 0], [1, 0, small, 0]]), gaussian(rng, 4)
    direction = np.array([-small, 1, 1, 0])
    exact = direction * (direction @ x0) / (direction @ direction) + [0, 0, 0, x0[3]]
    for U in (o.NullSpace(A, solver="iterative"), o.NullSpace(aslinearoperator(A))):
        assert_right_or_refused(lambda U=U: o.project(x0, [U]), exact, x0)
    for form in (np.asarray, sp.csr_array):
        assert_solves(o.project(x0, [o.NullSpace(form(A))]), exact, x0)


def test_hidden_rank_of_a_large_matrix_is_refused(rng):
    A = padded(np.array([[1, 1e-20, 0], [1, 0, 1e-20]]), rng, 400)
    with pytest.raises(o.NotConvergedError, match="columns"):
        o.project(gaussian(rng, A.shape[1]), [o.NullSpace(A)])


def test_large_values_with_small_variation(solve, system):
    x0, A, _ = system
    A = A - A.mean(axis=1, keepdims=True)
    result = solve(1e8 + x0, thirds(A, np.zeros(6)), rtol=0, atol=1e-4)
    assert la.norm(result.x - 1e8 - nearest(x0, A, np.zeros(6))) < 1e-4


@pytest.mark.parametrize("method", ["auto", "cg", "ryu", "malitsky-tam"])
def test_one_slow_component_among_a_million(rng, method):
    angles = np.full(500_000, 1.2)
    angles[0] = 1e-3
    line = np.array([np.cos(angles), np.sin(angles)])
    sets = [
        o.Support(np.array([[True], [False]]).repeat(angles.size, 1)),
        o.Projector(lambda x: line * np.einsum("ij,ij->j", line, x), line.shape),
    ]
    x0 = gaussian(rng, *line.shape)
    x0[:, 0] = 1e-3, 0
    assert_solves(o.project(x0, sets, method=method), np.zeros_like(x0), x0)


def test_special_starts(solve, system):
    x0, A, b = system
    zero, inside = np.zeros(N), nearest(x0, A, b)
    assert_solves(solve(zero, thirds(A, b)), nearest(zero, A, b), zero)
    assert_solves(solve(inside, thirds(A, b)), inside, inside)
    assert_solves(solve(x0, thirds(A, 0 * b)), nearest(x0, A, 0 * b), x0)
    result = solve(zero, thirds(A, 0 * b))
    assert result.converged and not result.x.any() and not np.shares_memory(result.x, zero)


def test_kinds_of_start(solve, system):
    _, A, b = system
    counts = np.arange(N) % 3
    frozen = counts.astype(float)
    frozen.flags.writeable = False
    for x0 in (counts, counts > 0, counts.tolist(), frozen, np.repeat(frozen, 2)[::2]):
        result = solve(x0, thirds(A, b))
        assert result.x.dtype == np.float64
        assert_solves(result, nearest(np.array(x0, float), A, b), frozen)


def test_integer_matrices_and_lists():
    result = o.project([3, 1, 2], [o.Equations([[1, 1, 0]], [2]), o.Support([1, 1, 0])])
    np.testing.assert_allclose(result.x, [2, 0, 0], atol=1e-14)
    flags = sp.csr_array(np.array([[True, True, False]]))
    np.testing.assert_allclose(o.NullSpace(flags) @ [3, 1, 2], [1, -1, 2])


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_real_start_with_complex_sets(solve, rng, real):
    x0, A, b = gaussian(rng, N, dtype=real), gaussian(rng, 6, N, dtype=complex), gaussian(rng, 6)
    sets = [o.Equations(A[:3], b[:3]), o.Equations(A[3:].real, 1j * b[3:])]
    result = solve(x0, sets)
    assert result.x.dtype == np.result_type(real, np.complex64)
    exact = nearest(x0, np.vstack([A[:3], A[3:].real]), np.r_[b[:3], 1j * b[3:]])
    assert_solves(result, exact, x0, 1e-4 if real is np.float32 else 1e-8)


def test_single_precision(solve, system):
    x0, A, b = (v.astype(np.float32) for v in system)
    result = solve(x0, thirds(A, b))
    assert result.x.dtype == np.float32
    assert_solves(result, nearest(*system), x0, 1e-4)


def test_rank_is_judged_in_the_precision_of_the_matrix(form, rng):
    A = padded(gaussian(rng, 8, 4) @ gaussian(rng, 4, N), rng).toarray()
    x0, b = gaussian(rng, A.shape[1]), A @ gaussian(rng, A.shape[1])
    result = o.project(x0.astype("f"), [form(A.astype("f"), b.astype("f"))])
    assert_solves(result, nearest(x0, A, b), x0, 1e-4)


def test_one_row_and_no_rows(solve, system):
    x0 = system[0]
    nothing = [o.Equations(np.zeros((0, N)), []), o.NullSpace(sp.csr_array((0, N)))]
    assert_solves(solve(x0, nothing), x0, x0)
    assert_solves(solve(x0, nothing[:1]), x0, x0)
    assert_solves(solve(x0, [o.Equations(np.ones(N), 2), *nothing]), x0 - x0.mean() + 2 / N, x0)


def test_empty_and_repeated_rows(form, system, rng):
    A = padded(np.vstack([system[1], np.zeros(N), system[1][:3], system[1].sum(0)]), rng).toarray()
    x0, b = gaussian(rng, A.shape[1]), A @ gaussian(rng, A.shape[1])
    assert_solves(o.project(x0, [form(A, b)]), nearest(x0, A, b), x0)
    assert_solves(o.project(x0, [form(0 * A, 0 * b)]), x0, x0)


@pytest.mark.parametrize("copies", [0, 60])
@pytest.mark.parametrize("power", [10, 20, 27, 33, 36])
def test_nearly_repeated_rows(form, rng, power, copies):
    row, change = rng.integers(-9, 9, (2, N)).astype(float)
    A = padded(np.array([row, row + change * 2.0**-power]), rng, copies).toarray()
    same = A.copy()
    same[1, :N] = change
    x0, point = gaussian(rng, A.shape[1]), rng.integers(-3, 3, A.shape[1])
    for p in (point, 0 * point):
        exact = nearest(x0, same, same @ p)
        assert_right_or_refused(lambda p=p: o.project(x0, [form(A, A @ p)]), exact, x0)
        assert power > 20 or o.project(x0, [form(A, A @ p)]).converged


def test_more_equations_than_unknowns(form, rng):
    A, point = gaussian(rng, 300, N), gaussian(rng, N)
    assert_solves(o.project(np.ones(N), [form(A, A @ point)]), point, np.ones(N))


def test_repeated_trivial_and_whole_sets(solve, system):
    x0, A, b = system
    U, everything = o.Equations(A, b), o.Support(np.ones(N, bool))
    assert_solves(solve(x0, [U, U, o.Equations(A, b)]), nearest(x0, A, b), x0)
    assert_solves(solve(x0, [everything, o.Projector(lambda x: x, N), everything]), x0, x0)
    assert_solves(solve(x0, [everything.complement(), everything]), 0 * x0, x0)
    assert_solves(solve(x0, [o.Range(A[:2].T), o.Range(A[2:4].T), o.Range(A[4])]), 0 * x0, x0)
    assert_solves(solve(x0, [o.Range(np.zeros((N, 0)))]), 0 * x0, x0)


def test_singular_poisson_constraints_around_an_obstacle(solve, rng):
    n = 6
    difference = sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n) - sp.eye_array(n)
    A = sp.hstack([sp.kron(difference, sp.eye_array(n)), sp.kron(sp.eye_array(n), difference)])
    fluid = np.ones((2, n, n), bool)
    fluid[0, 1:4, 1:3] = fluid[1, 1:3, 1:4] = False
    x0, closed = gaussian(rng, 2 * n * n), np.vstack([A.toarray(), np.eye(72)[~fluid.ravel()]])
    result = solve(x0, [o.NullSpace(A), o.Support(fluid)])
    assert_solves(result, nearest(x0, closed, np.zeros(len(closed))), x0)


def test_zero_weight():
    with pytest.raises(ValueError, match=r"0.0 at index \(1,\).*positive"):
        o.Weighted([1.0, 0.0, 2.0])


@pytest.mark.parametrize("rtol", [1e-17, 0.0])
def test_tolerance_below_rounding(solve, system, rtol):
    x0, A, b = system
    for sets in (thirds(A, b), thirds(A, b, lambda A, b: opaque(o.Equations(A, b)))):
        with pytest.raises(o.NotConvergedError, match="floor") as caught:
            solve(x0, sets, rtol=rtol)
        result = caught.value.result
        assert result.status is o.Status.STALLED and result.iterations < 2000
        assert relative_error(result.x, nearest(x0, A, b), x0) < 1e-13
        assert result.error_estimate < 1e-12 * la.norm(x0)


def opaque(U):
    return o.Projector(U.direction.project, N).through(U.project(np.zeros(N)))


@pytest.mark.parametrize("angle", [1e-4, 1e-6, 1e-8, 1e-10, 1e-11])
@pytest.mark.parametrize("method", ["auto", "cg", "ryu", "malitsky-tam"])
def test_tiny_angles_are_solved_or_reported(rng, method, angle):
    Q, point = la.qr(gaussian(rng, 5, 5))[0], gaussian(rng, 5)
    normals = Q[:, 0], np.cos(angle) * Q[:, 0] + np.sin(angle) * Q[:, 1]
    sets = [o.Projector(np.eye(5) - np.outer(n, n)) for n in normals]
    x0 = Q.sum(axis=1)
    for shift in (0 * point, point):
        moved = [U.through(shift) for U in sets] if shift.any() else sets
        result = o.project(x0 + shift, moved, method=method, throw=False)
        assert result.status is (o.Status.CONVERGED if angle >= 1e-6 else o.Status.STALLED)
        assert la.norm(result.x - shift - Q[:, 2:].sum(axis=1)) <= 3 * result.error_estimate
