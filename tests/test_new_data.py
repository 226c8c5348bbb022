"""Data for each column, and `with_data`."""

import pickle
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from mixtures import Mixture, N
from scipy.sparse.linalg import splu

import opsplit as o

METHODS = "auto", "auto", "auto", "cg", "ryu", "malitsky-tam"


def divergence(n):
    """Of a closed square, so that its rows sum to zero."""
    D, identity = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n, n - 1)), sp.eye_array(n)
    return sp.csr_array(sp.hstack([sp.kron(D, identity), sp.kron(identity, D)]))


def nearest(A, b, x0):
    """For equations of which any one follows from the others."""
    return x0 - A[1:].T @ splu(sp.csc_array(A[1:] @ A[1:].T)).solve(A[1:] @ x0 - b[1:])


@pytest.mark.parametrize("seed", range(120))
def test_any_mixture_with_new_data_and_with_columns(seed):
    problem = Mixture(seed)
    whole = o.Intersection(problem.sets)
    for columns in [(), (3,), (), (9,)]:
        x0, v = problem.rng.standard_normal((N, *columns)), problem.points(*columns)
        exact, sets = problem.exact(x0, v), problem.through(v)
        result = o.project(x0, sets, method=METHODS[seed // 3 % 6])
        np.testing.assert_allclose(result.x, exact, atol=1e-7)
        assert result.distances.shape == (len(sets), *columns)
        moved = whole.with_data(*problem.data(v))
        np.testing.assert_allclose(moved.project(x0), exact, atol=1e-9)
        np.testing.assert_allclose(o.project(x0, moved).x, exact, atol=1e-7)
        np.testing.assert_allclose(moved.direction @ x0, problem.P @ x0, atol=1e-9)
    np.testing.assert_allclose(whole.project(x0), problem.P @ x0, atol=1e-9)


@pytest.mark.parametrize("beside", ["nothing", "rows", "mask", "symmetry", "pinned"])
@pytest.mark.parametrize("as_list", [False, True])
def test_every_factor_is_shared(rng, factors, beside, as_list):
    A = divergence(30)
    n = A.shape[1]
    swap, mask = np.roll(np.arange(n), n // 2), np.isin(np.arange(n) % (n // 2), [40, 90])
    parts = [A[:500], A[500:]] if beside == "rows" else [A]
    sets = [o.Equations(part, 0.0, solver="direct") for part in parts]
    sets += [o.FixedValues(mask, 0.0)] * (beside in ("mask", "pinned"))
    linear = [o.Invariant([swap])] * (beside in ("symmetry", "pinned"))
    whole = o.Intersection(sets + linear)
    for _ in range(6):
        v, x0 = np.tile(rng.standard_normal(n // 2), 2), rng.standard_normal(n)
        data = [part @ v for part in parts] + [v[mask]]
        moved = [U.with_data(each) for U, each in zip(sets, data, strict=False)] + linear
        x = o.project(x0, moved if as_list else whole.with_data(*data[: len(sets)])).x
        assert np.abs(A @ (x - v)).max() < 1e-9 and abs((x0 - x) @ (x - v)) < 1e-7
    assert len(factors) == 1


def test_rounded_data_share_the_factor_that_repairs_them(rng, factors):
    A = divergence(30)
    U = o.Equations(A, 0.0, solver="direct")
    for _ in range(12):
        b, x0 = A @ rng.standard_normal(A.shape[1]), rng.standard_normal(A.shape[1])
        x = o.project(x0, U.with_data(b.astype("f"))).x
        np.testing.assert_allclose(x, nearest(A, b, x0), atol=1e-5)
    assert len(factors) <= 3  # of the matrix, and of its transpose as given and scaled


@pytest.mark.parametrize(("n", "k"), [(20, 300), (170, 9)])
@pytest.mark.parametrize("dtype", ["f", "d"])
def test_many_right_sides_of_any_size(rng, n, k, dtype):
    A, sizes = divergence(n), 10 ** rng.uniform(-6, 6, k)
    x0, v = (sizes * rng.standard_normal((2, A.shape[1], k))).astype(dtype)
    result = o.project(x0, o.Equations(A, (A @ v).astype(dtype)))
    errors = np.linalg.norm(result.x - nearest(A, A @ v, x0), axis=0) / np.linalg.norm(x0, axis=0)
    assert errors.max() < (1e-8 if dtype == "d" else 1e-4) and result.x.dtype == dtype


@pytest.mark.parametrize("k", [3, 40])
@pytest.mark.parametrize("beside", [[], ["mask"], ["projector"]])
def test_each_column_gets_its_own_verdict(rng, k, beside):
    A = divergence(12)
    n = A.shape[1]
    x0, v = rng.standard_normal((2, n, k))
    v[0], free = 0.0, np.arange(n) > 0
    b = A @ v
    b[:, 0] *= 1e6  # its tolerance would hide the other's gap
    b[5, 1] += 1e-3
    others = [
        o.Support(free) if each == "mask" else o.Projector(lambda x: x * free, n) for each in beside
    ]
    U = o.Equations(A, b)
    with pytest.raises(
        o.InconsistentError, match=f"column 1; {k - 1} of the {k} converged"
    ) as raised:
        o.project(x0, [U, *others])
    for j in range(3):
        alone = o.project(x0[:, j], [o.Equations(A, b[:, j]), *others], throw=False)
        assert alone.converged == (j != 1)
        np.testing.assert_allclose(
            raised.value.result.x[:, j], alone.x, atol=1e-7 * abs(alone.x).max()
        )
    assert raised.value.result.distances[0, 1] == pytest.approx(1e-3 / 12, rel=1e-4)
    for whole in (U, o.Intersection([U, *others])):
        with pytest.raises(o.InconsistentError, match="column 1"):
            whole.project(x0)


def test_data_that_undo_a_merge(rng):
    mask, x0 = np.arange(4) < 2, np.ones(4)
    whole = o.Intersection(
        [o.FixedValues(mask, 1.0), o.FixedValues(mask, 1.0), o.Equations([0, 0, 1, 1], 0)]
    )
    with pytest.raises(o.InconsistentError):
        whole.with_data(1.0, 2.0, 0.0).project(x0)
    np.testing.assert_allclose(whole.with_data(3.0, 3.0, 4.0).project(x0), [3, 3, 2, 2])
    mirrored = o.Intersection([o.Equations(np.eye(2, 4), 0.0), o.Invariant([[1, 0, 2, 3]])])
    np.testing.assert_allclose(mirrored.with_data([5, 5]).project(x0), [5, 5, 1, 1])
    with pytest.raises(o.InconsistentError):
        mirrored.with_data([5, 6]).project(x0)


def test_one_set_twice_with_different_data():
    U = o.Equations([1, 1], 0)
    assert o.project([0, 0], [U.with_data(2), U.with_data(2)]).x == pytest.approx([1, 1])
    assert not o.project([0, 0], [U.with_data(2), U.with_data(4)], throw=False).converged


def test_shapes_keep_their_meaning(rng):
    x0, mask = rng.standard_normal((3, 2, 2)), np.array([[1, 0], [1, 0], [0, 1]], bool)
    values = rng.standard_normal((3, 2))  # a whole vector, and not two columns of three
    np.testing.assert_array_equal(
        o.FixedValues(mask, values).project(x0)[mask].T, [values[mask]] * 2
    )
    whole = np.ma.array(rng.standard_normal((3, 2, 2)), mask=np.stack([~mask] * 2, -1))
    for given in (whole, whole.reshape(6, 2)):
        np.testing.assert_array_equal(o.FixedValues(mask, given).project(x0)[mask], whole[mask])
    x = o.Equations(np.eye(2, 6), [[1], [2]]).project(x0.reshape(6, 2))
    np.testing.assert_allclose(x[:2], [[1, 1], [2, 2]])
    points = rng.standard_normal((3, 2, 2))
    np.testing.assert_array_equal(o.Support(~mask).through(points).project(x0)[mask], points[mask])


def test_complex_data_on_a_real_matrix_and_back(rng):
    A, x0 = rng.standard_normal((2, 5)), rng.standard_normal(5)
    whole = o.Intersection([o.Equations(A[:1], 0), o.Equations(A[1:], 0)])
    for b in ([1j, 2], [1, 2]):
        x = whole.with_data(*b).project(x0)
        np.testing.assert_allclose(x, x0 + np.linalg.pinv(A) @ (b - A @ x0))
        assert np.iscomplexobj(x) == np.iscomplexobj(b)


def test_max_gap_and_a_callback_with_columns(rng):
    problem = next(p for p in map(Mixture, range(99)) if p.affine and len(p.sets) == 3)
    x0, v, seen = rng.standard_normal((N, 2)), problem.points(2), []
    result = o.project(x0, problem.through(v), method="cg", max_gap=0.1, callback=seen.append)
    assert result.gap <= 0.1 and seen[-1].x.shape == x0.shape


def test_wrong_shapes_and_counts_are_named():
    U, x0 = o.Equations(np.eye(2, 4), np.ones((2, 3))), np.ones((4, 3))
    for project in (U.project, lambda x: o.project(x, U)):
        for start in (x0[:, 0], x0[:, :2], np.ones((4, 40))):
            with pytest.raises(ValueError, match=r"but the data .* have 3"):
                project(start)
    with pytest.raises(ValueError, match="2 columns and with 3"):
        o.project(x0, [U, o.FixedValues([0, 0, 0, 1], np.ones((1, 2)))])
    for b in (np.ones(3), np.ones((3, 2)), np.ones((2, 0)), np.ones((2, 3, 1))):
        with pytest.raises(ValueError, match="b has shape"):
            U.with_data(b)
    with pytest.raises(ValueError, match="values has shape"):
        o.FixedValues([0, 0, 1, 1], 0).with_data(np.ones((3, 2)))
    with pytest.raises(TypeError, match=r"got 1 data; expected 2.*Equations, Equations"):
        o.Intersection([U, U.direction, U]).with_data(1)
    with pytest.raises(TypeError, match="through"):
        U.direction.with_data(1)
    with pytest.raises(ValueError, match="data with columns"):
        o.Ryu([U, U.direction])


def test_data_are_copied_and_old_sets_are_left_alone_and_freed():
    b, U = np.ones((1, 2)), o.Intersection([o.Equations([1, 1, 0], 4), o.Support([1, 1, 0])])
    V = U.with_data(b)
    b[:] = 7
    assert V.project(np.zeros((3, 2)))[0] == pytest.approx(0.5)
    assert pickle.loads(pickle.dumps(V)).project(np.zeros((3, 2)))[0] == pytest.approx(0.5)
    assert U.project(np.zeros(3)) == pytest.approx([2, 2, 0])
    old, V = weakref.ref(V._as_form()), V.with_data(2)
    assert old() is None and V.project(np.zeros(3)) == pytest.approx([1, 1, 0])


def test_the_message_gives_the_gap_of_the_column_that_failed(rng):
    n = 400
    A = np.diff(np.eye(n), axis=0).T  # its columns sum to zero
    x0 = rng.standard_normal((n - 1, 2)) * [1e13, 1]
    b = A @ x0
    b[0, 1] += 1e-3
    result = o.project(x0, [o.Equations(A, b)], throw=False)
    assert f"is {1e-3 / n**0.5:.6g}," in result.message and "column 1" in result.message
