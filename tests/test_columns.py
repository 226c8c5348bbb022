"""Many columns cost block operations, and each is as accurate as it would be alone."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from reference import gaussian, nearest
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import opsplit as o

N = 64


def members(rng):
    A, labels = (
        sp.random_array((20, N), density=0.2, random_state=rng),
        rng.integers(5, size=(2, N)),
    )
    dense = gaussian(rng, 5, N)
    return {
        "mask": o.Support(rng.random(N) < 0.9),
        "band": o.Bandlimited(np.abs(fft.fftfreq(N)) < 0.4),
        "one-sided band": o.Bandlimited(np.arange(N) < 50),
        "cosines": o.TransformSupport(pylops.signalprocessing.DCT(N), np.arange(N) < 50),
        "solenoidal": o.DivergenceFree((4, 8)),
        "mirror": o.Invariant([np.flip], N),
        "groups": o.GroupConstant(labels[0]),
        "effects": o.Intersection([o.GroupConstant(each).complement() for each in labels]),
        "dense": o.NullSpace(dense),
        "span": o.Range(gaussian(rng, N, 50)),
        "sparse": o.NullSpace(sp.vstack([A] * 5)),
        "operator": o.NullSpace(aslinearoperator(A)),
        "flat operator": o.NullSpace(
            LinearOperator(
                (N // 2, N),
                lambda x: (x * np.arange(1, N + 1))[::2],
                lambda y: np.kron(y, [1, 0]) * np.arange(1, N + 1),
            )
        ),
        "matrix": o.Projector(o.NullSpace(dense).todense()),
        "function": o.Projector(lambda x: x - x.mean(), N),
    }


@pytest.mark.parametrize("count", [40, 300])
@pytest.mark.parametrize("dtype", [float, complex, np.float32])
@pytest.mark.parametrize("name", members(np.random.default_rng(0)))
def test_each_column_is_right_at_its_own_scale(name, dtype, count, rng):
    U, spread = members(rng)[name], 10 if dtype is np.float32 else 100
    x0 = (gaussian(rng, N, count, dtype=dtype) * 10 ** rng.uniform(-spread, spread, count)).astype(
        dtype
    )
    x0[:, 3] = 0
    given = x0.copy()
    normals = np.eye(N) - np.array([U.project(e).ravel() for e in np.eye(N)]).T
    w = gaussian(rng, N)
    for extra, rows in (
        ([], normals),
        ([o.Projector(lambda x: x - w * (w @ x) / (w @ w), N)], np.vstack([normals, w])),
    ):
        exact = nearest(x0, rows, np.zeros((len(rows), 1)))
        result = o.project(x0, [U, *extra])
        assert result.distances.shape == (1 + len(extra), count)
        for x in (result.x, o.Intersection([U, *extra]) @ x0):
            errors, sizes = (np.linalg.norm(v.astype(complex), axis=0) for v in (x - exact, x0))
            assert (errors <= (1e-4 if dtype is np.float32 else 1e-8) * sizes).all()
            assert np.finfo(x.dtype).eps == np.finfo(dtype).eps
    assert np.array_equal(x0, given)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("count", [50, 3000])
def test_affine_sets(count, weighted, rng):
    A, w = (
        sp.random_array((200, 1000), density=0.01, random_state=rng),
        rng.uniform(0.1, 9, 1000) ** weighted,
    )
    X, point = o.Weighted(w) if weighted else 1000, gaussian(rng, 1000)
    x0, fixed = gaussian(rng, 1000, count), np.arange(1000) < 10
    sets = [o.Equations(A, A @ point, X), o.FixedValues(fixed, point, X)]
    rows = np.vstack([A.toarray(), np.eye(1000)[fixed]])
    exact = nearest(x0, rows, (rows @ point)[:, None], np.diag(w))
    result = o.project(x0, sets)
    for x in (result.x, o.Intersection(sets).project(x0)):
        assert np.linalg.norm(x - exact, axis=0).max() < 1e-8 * 30
    assert (
        np.linalg.norm(np.sqrt(w)[:, None] * (result.x - exact), axis=0).max()
        < 10 * result.error_estimate + 1e-11
    )


def test_a_step_is_one_transform(rng, monkeypatch):
    calls, direct = [], fft.rfftn
    monkeypatch.setattr(fft, "rfftn", lambda *a, **k: calls.append(1) or direct(*a, **k))
    sets = [o.Bandlimited(np.abs(fft.fftfreq(256)) < 0.35), o.Support(rng.random(256) < 0.9)]
    result = o.project(gaussian(rng, 256, 400), sets)
    assert len(calls) < 2 * result.iterations + 10


def test_sets_that_do_not_meet_give_each_column_its_least_squares_point(rng):
    x0 = gaussian(rng, 2, 100)
    result = o.project(x0, [o.Equations([1, 0], 0), o.Equations([1, 0], 2)], throw=False)
    assert result.status is o.Status.INCONSISTENT and np.allclose(result.distances, 1)
    assert np.allclose(result.x[0], 1) and np.allclose(result.x[1], x0[1])


def test_a_callback_sees_all_columns(rng):
    sets, x0, seen = [members(rng)[name] for name in ("band", "mask")], gaussian(rng, N, 200), []
    result = o.project(
        x0, sets, callback=lambda step: seen.append(step.x) or len(seen) == 3, throw=False
    )
    assert result.status is o.Status.STOPPED and np.allclose(seen[-1], result.x)


def test_an_interrupt_while_the_affine_part_is_solved_is_not_retried(rng):
    calls = []

    def interrupted(x):
        calls.append(1)
        raise KeyboardInterrupt

    x0, sets = (
        rng.standard_normal((6, 40)),
        [o.Equations(np.ones(6), 1), o.Projector(interrupted, 6)],
    )
    result = o.project(x0, sets, check=False, throw=False)
    assert result.status is o.Status.INTERRUPTED and len(calls) == 1
    np.testing.assert_array_equal(result.x, x0)


@pytest.mark.parametrize(("size", "atol"), [(0.0, 0.0), (1e-9, 1e-6)])
@pytest.mark.parametrize("beside", [[], [o.Projector(lambda x: x * [1, 1, 0], 3)]])
def test_a_small_start_is_no_answer_when_the_block_solve_gives_up(size, atol, beside):
    b = np.outer([1.0, 2.0], np.arange(1.0, 41))
    b[1, 7] += 5
    sets, x0 = [o.Equations([[1, 1, 0], [2, 2, 0]], b), *beside], np.full((3, 40), size)
    result = o.project(x0, sets, atol=atol, throw=False)
    assert result.status is o.Status.INCONSISTENT and "column 7" in result.message
    np.testing.assert_allclose(result.x[0], (b[0] + 2 * b[1]) / 10, atol=1e-5)


def test_an_operator_that_misses_a_matrix_in_each_column(rng):
    a, b = rng.standard_normal((1, 5)), rng.standard_normal((2, 1, 3))
    sets = [o.Equations(aslinearoperator(a), b[0]), o.Equations(sp.csr_array(a), b[1])]
    result = o.project(np.zeros((5, 3)), sets, throw=False)
    assert result.status is o.Status.INCONSISTENT
    np.testing.assert_allclose(a @ result.x, b.mean(axis=0), atol=1e-7)
