"""Sets that do not meet, and sets that only seem not to."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from reference import METHODS, gaussian, nearest, onto_null, relative_error
from scipy.sparse.linalg import aslinearoperator

import opsplit as o


def least_squares(x0, systems, weights):
    """The point nearest `x0` that minimises the squared distances, and those distances."""
    M, root = np.diag(weights), np.sqrt(weights)[:, None]
    normals = [root * (np.eye(len(x0)) - onto_null(A, M)) for A, _ in systems]
    sides = [Q @ nearest(x0, A, b, M) for Q, (A, b) in zip(normals, systems, strict=True)]
    x = nearest(x0, np.vstack(normals), np.concatenate(sides), M)
    return x, [la.norm(Q @ x - c) for Q, c in zip(normals, sides, strict=True)]


def failure(*arguments, **options):
    with pytest.raises(o.InconsistentError) as caught:
        o.project(*arguments, **options)
    result = caught.value.result
    assert result.status is o.Status.INCONSISTENT and not result.converged
    return result


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_least_squares_point_gap_and_distances(rng, method, weighted, scale):
    weights = rng.uniform(0.5, 3, 12) if weighted else np.ones(12)
    X, span = o.Weighted(weights) if weighted else None, gaussian(rng, 7, 12)
    systems = [(gaussian(rng, 4, 7) @ span, gaussian(rng, 4)) for _ in range(3)]
    x0, sets = gaussian(rng, 12), [o.Equations(A, scale * b, X) for A, b in systems]
    result = failure(scale * x0, sets, **METHODS[method])
    x, distances = least_squares(x0, systems, weights)
    assert relative_error(result.x / scale, x, x0) < 1e-8
    np.testing.assert_allclose(result.distances / scale, distances, rtol=1e-8)
    assert result.gap / scale == pytest.approx(la.norm(distances))
    assert result.iterations < 100
    assert f"subspaces[{np.argmax(distances)}]" in result.message


@pytest.mark.parametrize("method", METHODS)
def test_fixed_values_that_disagree(method):
    mask = np.array([True, False, False])
    sets = [
        o.FixedValues(mask, 3.0),
        o.Support(~mask),
        o.FixedValues(mask, 3.0),
        o.Equations([0, 1, 0], 1),
    ]
    result = failure([0.0, 5, 7], sets, **METHODS[method])
    np.testing.assert_allclose(result.x, [2, 1, 7], atol=1e-9)
    np.testing.assert_allclose(result.distances, [1, 2, 1, 0], atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_small_gap_in_single_precision_and_one_column(method):
    sets = [o.Equations([1, 1, 0], 0), o.Equations([1, 1, 0], 1e-2), o.Support([1, 1, 0])]
    result = failure(np.ones((3, 2), np.float32), sets, **METHODS[method])
    np.testing.assert_allclose(result.x.T, [[2.5e-3, 2.5e-3, 0]] * 2, atol=1e-5)


def test_many_blocks_that_disagree(rng):
    n, weights = 60, rng.uniform(0.5, 3, 60)
    systems = []
    for start in rng.integers(0, n - 12, 30):
        A = np.zeros((3, n))
        A[:2, start : start + 5] = gaussian(rng, 2, 5)
        A[2] = A[0] - A[1]
        systems.append((A, A @ gaussian(rng, n)))
    X, x0, mask = o.Weighted(weights), gaussian(rng, n), np.arange(n) % 9 == 0
    sets = [o.Equations(sp.csr_array(A), b, X) for A, b in systems] + [o.FixedValues(mask, 1, X)]
    result = failure(x0, sets)
    x, distances = least_squares(x0, [*systems, (np.eye(n)[mask], np.ones(7))], weights)
    assert relative_error(result.x, x, x0) < 1e-8
    np.testing.assert_allclose(result.distances, distances, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_equations_with_no_solution(rng, method, form):
    A = sp.random_array((150, 100), density=0.04, random_state=rng).toarray() * rng.uniform(
        1, 50, (150, 1)
    )
    A[:, 90:] = A[:, :10]
    x0, b = gaussian(rng, 100), gaussian(rng, 150)
    U, x = o.Equations(form(A), b), nearest(x0, A, b)
    result = failure(x0, [U], **METHODS[method])
    assert relative_error(result.x, x, x0) < 1e-8
    assert result.gap == pytest.approx(la.norm(A @ x - b))
    with pytest.raises(o.InconsistentError, match="residual"):
        U.project(x0)


def test_empty_row_with_a_right_hand_side():
    result = failure([1.0, 1.0], [o.Equations([[1, 0], [0, 0]], [2, 3]), o.Support([1, 0])])
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-12)
    assert result.gap == pytest.approx(3)


@pytest.mark.parametrize(("name", "residual"), [("illc1033", 0.7522), ("well1850", 1.2781)])
@pytest.mark.parametrize("solver", ["auto", "direct", "iterative"])
def test_published_residuals(data, name, residual, solver):
    A, b = (scipy.io.mmread(data / "matrix-market" / f"{name}{s}.mtx.gz") for s in ("", "_rhs1"))
    x0 = np.zeros(A.shape[1])
    result = failure(x0, [o.Equations(A, b, solver=solver)])
    assert result.gap == pytest.approx(residual, abs=5e-5)
    assert relative_error(result.x, la.lstsq(A.toarray(), b.ravel())[0], x0) < 1e-8


@pytest.mark.parametrize("method", ["auto", "cg", "ryu", "malitsky-tam"])
@pytest.mark.parametrize("blocks", [1, 3])
def test_a_right_hand_side_of_rounding_noise(data, method, blocks):
    path = data / "equations" / "QSCORPIO.npz"
    A, stored = sp.load_npz(path).tocsr(), np.load(path)
    rows = np.array_split(np.arange(A.shape[0]), blocks)
    sets = [o.Equations(A[r], stored["b"][r]) for r in rows]
    result = o.project(np.zeros(A.shape[1]), sets, method=method)
    assert la.norm(result.x) < 1e-13
    result = o.project(stored["x0"], sets, method=method)
    assert relative_error(result.x, stored["projection"], stored["x0"]) < 1e-8


@pytest.mark.parametrize("digits", [9, 11, 13])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_rounded_right_hand_side_is_consistent(rng, digits, solver):
    A = sp.random_array((200, 300), density=0.02, random_state=rng, format="csr")
    A = sp.vstack([A, A[:50] + A[50:100]])
    x0, b = gaussian(rng, 300), A @ gaussian(rng, 300)
    U, exact = o.Equations(A, b.round(digits), solver=solver), nearest(x0, A.toarray(), b)
    for method in ("auto", "ryu"):
        assert relative_error(o.project(x0, [U], method=method).x, exact, x0) < 1e-8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("angle", [1e-3, 1e-5, 1e-9])
def test_slow_is_never_inconsistent(method, angle):
    line = np.array([np.cos(angle), np.sin(angle)])
    sets = [o.Projector(np.outer(line, line)).through([0, -1e3 * np.tan(angle)]), o.Support([1, 0])]
    result = o.project([0.0, 1.0], sets, maxiter=200, throw=False, **METHODS[method])
    assert result.status is not o.Status.INCONSISTENT
    assert not result.converged or la.norm(result.x - [1e3, 0]) < 1e-4
