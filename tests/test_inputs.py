"""Ordinary containers are read rightly, and nothing is read from under a mask."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from reference import gaussian, nearest
from scipy.sparse.linalg import LinearOperator

import opsplit as o

DATA = np.ma.masked_equal([1.0, 2, -9999, 4], -9999)
TABLE, ONES = np.ma.array([DATA] * 4), np.ones(4)
U = o.NullSpace(ONES)
MASKED = {
    "start": lambda: o.project(DATA, [U]),
    "columns in a list": lambda: o.project([DATA] * 4, [U]),
    "many columns": lambda: o.project(np.ma.array([DATA] * 50).T, [U]),
    "constant in a list": lambda: U.project([1.0, np.ma.masked, 3, 4]),
    "@": lambda: U @ DATA,
    "matvec": lambda: U.matvec(DATA),
    "rmatvec": lambda: U.rmatvec(DATA),
    "matmat": lambda: U.matmat(TABLE),
    "rmatmat": lambda: U.rmatmat(TABLE),
    "adjoint": lambda: U.H @ DATA,
    "matrix": lambda: o.NullSpace(TABLE),
    "rows": lambda: o.NullSpace([DATA, ONES]),
    "span": lambda: o.Range(DATA),
    "span in a list": lambda: o.Range([DATA] * 4),
    "wrapped matrix": lambda: o.NullSpace(pylops.MatrixMult(TABLE)),
    "b": lambda: o.Equations(np.eye(4), DATA),
    "point": lambda: U.through(DATA),
    "mask": lambda: o.Support(DATA > 0),
    "band": lambda: o.Bandlimited(DATA > 0),
    "values": lambda: o.FixedValues(ONES > 0, DATA),
    "labels": lambda: o.GroupConstant(DATA),
    "labels in a list": lambda: o.GroupConstant([DATA, DATA]),
    "weights": lambda: o.Weighted(abs(DATA)),
    "mass": lambda: o.Weighted(mass=TABLE),
    "permutation": lambda: o.Invariant([np.ma.masked_equal([1, 0, 3, 2], 3)]),
    "preconditioner": lambda: o.NullSpace(np.eye(4), preconditioner=TABLE),
    "output of a projector": lambda: o.Projector(lambda x: x * DATA, 4) @ ONES,
    "output of an operator": lambda: o.NullSpace(pylops.Diagonal(DATA)) @ ONES,
    "lift": lambda: o.Ryu([U, U]).lift(DATA),
    "norm": lambda: U.space.norm(DATA),
}


@pytest.mark.parametrize("use", MASKED)
def test_masked_entries_are_refused(use):
    with pytest.raises(ValueError, match="masked|missing"):
        MASKED[use]()


def test_masked_entries_that_are_not_read_do_no_harm():
    x = o.FixedValues(~DATA.mask, DATA).project(np.ma.array(ONES, mask=False))
    assert type(x) is np.ndarray and x.tolist() == [1, 2, 1, 4]


@pytest.mark.parametrize(
    "types", [None, "Float64", {"a": "Int64", "b": "boolean"}, {"a": "float32"}]
)
def test_data_frames(types, rng):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(
        {"a": rng.integers(1, 9, 8), "b": rng.random(8) < 0.6, "c": gaussian(rng, 8)}
    )
    values, frame = frame.to_numpy(float), frame.astype(types) if types else frame
    V, centred = o.NullSpace(np.ones(8)), values - values.mean(axis=0)
    for x in (o.project(frame, [V]).x, V @ frame, V.project(frame)):
        np.testing.assert_allclose(x, centred, atol=1e-12)
    np.testing.assert_allclose(o.Range(frame) @ values, values, atol=1e-12)
    np.testing.assert_allclose(o.NullSpace(frame.T) @ values, 0, atol=1e-12)
    x = o.FixedValues(frame["b"], frame["a"], o.Weighted(frame["a"])).project(frame["c"])
    np.testing.assert_allclose(x, np.where(values[:, 1], values[:, 0], values[:, 2]))
    frame = frame.astype("Float64")
    frame.iloc[2, 1] = pd.NA
    with pytest.raises(ValueError, match=r"nan at index \(2, 1\)"):
        V @ frame


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_numpy_matrices(rng):
    A, x0, w = gaussian(rng, 2, 5), gaussian(rng, 5), rng.uniform(1, 2, 5)
    X, column = o.Weighted(mass=np.matrix(np.diag(w))), np.matrix(x0).T
    V = o.Equations(np.matrix(A), np.matrix(A).sum(axis=1), X)
    exact = nearest(x0, A, A.sum(axis=1), np.diag(w))
    np.testing.assert_allclose(V.project(column), exact[:, None])
    P = V.direction.todense()
    for x in (
        V.direction @ column,
        V.direction.matvec(column),
        o.Projector(np.matrix(P), X) @ column,
    ):
        np.testing.assert_allclose(np.ravel(x), P @ x0)
    table = np.matrix(gaussian(rng, 3, 3))
    np.testing.assert_allclose(
        o.FixedValues(table > 0, table).project(0 * table), np.maximum(table, 0)
    )
    K = LinearOperator(A.shape, np.matrix(A).dot, np.matrix(A).T.dot)
    np.testing.assert_allclose(o.NullSpace(K, X) @ x0, P @ x0)


@pytest.mark.parametrize("condition", [1e2, 1e5, 1e8])
def test_a_computed_inverse_covariance(condition, rng):
    Q, C, y = np.linalg.qr(gaussian(rng, 80, 80))[0], gaussian(rng, 10, 80), gaussian(rng, 80)
    W = Q * np.geomspace(1, 1 / condition, 80) @ Q.T
    x = o.project(y, [o.NullSpace(C, o.Weighted(mass=np.linalg.inv(W)))]).x
    np.testing.assert_allclose(x, y - W @ C.T @ np.linalg.solve(C @ W @ C.T, C @ y), atol=1e-6)


@pytest.mark.parametrize(
    ("weight", "remedy"), [(0.0, "eliminate an unmeasured"), (np.inf, "FixedValues")]
)
def test_a_weight_gets_its_own_remedy(weight, remedy):
    with pytest.raises(ValueError, match=remedy):
        o.Weighted([1.0, weight])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dims", [(1,), (7,), (3, 4), (2, 3, 2), (40, 30), (1100,)])
@pytest.mark.parametrize("kind", ["mask", "rows", "weighted"])
def test_every_method_of_a_pylops_operator(kind, dims, rng):
    n = int(np.prod(dims))
    w, a = rng.uniform(1, 2, n) ** (kind == "weighted"), gaussian(rng, n)
    if kind == "mask":
        V, P = o.Support(a.reshape(dims) > 0), np.diag(a > 0) * 1.0
    else:
        V = o.NullSpace(a, o.Weighted(w.reshape(dims)))
        P = np.eye(n) - np.outer(a / w, a) / (a @ (a / w))
    x, Z, some = gaussian(rng, n), gaussian(rng, n, 3), np.arange(0, n, 2)
    pairs = [
        (V.todense(), P),
        (V.tosparse().toarray(), P),
        (V.H.todense(), P.T),
        (V.T @ x, P.T @ x),
        (V.conj() @ x, P @ x),
        (V.toreal() @ x, P @ x),
        (V.toimag() @ x, 0 * x),
        ((V**2 - 2 * V + V @ V.H) @ x, (P @ P.T - P) @ x),
        (V.matmat(Z), P @ Z),
        (V.rmatmat(Z), P.T @ Z),
        (V.matmat(sp.csr_array(Z)), P @ Z),
        (V.apply_columns(some) @ x[some], P[:, some] @ x[some]),
        (V.trace(method=None if n < 100 else "explicit"), np.trace(P)),
    ]
    if n > 7:
        pairs += [
            (P @ np.ravel(V / (P @ x)), P @ x),
            (abs(V.eigs(neigs=1)), 1),
            (abs(V.cond()) >= 0.99, 1),
        ]
        assert abs(V.trace(neval=9, method="hutch++") - np.trace(P)) < n
    for found, exact in pairs:
        np.testing.assert_allclose(np.ravel(found), np.ravel(exact), atol=1e-7)


def test_numbers_held_as_objects_and_a_product_with_np_matrix():
    A = np.array([[1, 2.5, True], [0, 1, 1]], object)
    with pytest.warns(PendingDeprecationWarning):
        b = np.matrix(A, float) @ np.ones(3)
    assert o.Equations(A, b).project(np.ones(3, object)) == pytest.approx(1)
    with pytest.raises(TypeError, match="dtype object"):
        o.NullSpace(np.array([[1, None]]))
