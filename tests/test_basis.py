"""Orthonormal bases."""

import numpy as np
import pytest
import scipy.sparse as sp
from mixtures import Mixture
from test_new_data import divergence

import opsplit as o


@pytest.mark.parametrize("seed", range(45))
def test_any_intersection_and_its_complement(seed):
    problem = Mixture(seed)
    U, M = o.Intersection(problem.sets).direction, problem.M
    for V, P in ((U, problem.P), (U.complement(), np.eye(len(M)) - problem.P)):
        Q = V.basis()
        np.testing.assert_allclose(Q.T @ M @ Q, np.eye(round(P.trace())), atol=1e-12)
        np.testing.assert_allclose(Q @ Q.T @ M, P, atol=1e-10)


@pytest.mark.parametrize("dimension", [0, 1, 7, 8, 9, 16, 100, 300])
def test_the_limit_is_exact(dimension):
    U = o.Support(np.arange(300).reshape(20, 15) < dimension)
    assert U.basis(dimension).shape == (20, 15, dimension)
    if dimension:
        with pytest.raises(ValueError, match=f"max_dimension={dimension - 1}"):
            U.basis(dimension - 1)


def test_a_large_dimension_is_refused_at_once():
    calls = []
    with pytest.raises(ValueError, match="max_dimension=1000"):
        o.Projector(lambda x: calls.append(1) or x - x.mean(), 200_000).basis()
    assert len(calls) < 20


def test_the_components_of_a_large_graph():
    A = sp.block_diag([divergence(n).T for n in (150, 60, 5)])
    Q = o.NullSpace(A).basis()
    assert Q.shape[1] == 3 and np.abs(A @ Q).max() < 1e-13


def test_smooth_functions_in_a_stiff_norm():
    t = np.linspace(0, 1, 5001)
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(5000, 5001))
    M = 5000 * D.T @ D + sp.eye_array(5001) / 5000
    Q = o.Range(np.c_[t**0, t, (-1.0) ** np.arange(5001)], o.Weighted(mass=M)).basis()
    np.testing.assert_allclose(Q.T @ M @ Q, np.eye(3), atol=1e-7)


def test_complex_and_real_linear_subspaces(rng):
    B = rng.standard_normal((30, 4, 2)) @ [1, 1j]
    Q = o.Range(B).basis()
    np.testing.assert_allclose(Q @ Q.conj().T, B @ np.linalg.pinv(B), atol=1e-12)
    Q = o.Projector(lambda x: (x + x.conj().T) / 2, o.Euclidean((4, 4), complex)).basis()
    np.testing.assert_allclose(Q, Q.conj().transpose(1, 0, 2), atol=1e-14)
    np.testing.assert_allclose(np.einsum("ijk,ijl", Q.conj(), Q), np.eye(16), atol=1e-13)


def test_a_projector_in_single_precision(rng):
    B = np.linalg.qr(rng.standard_normal((50_000, 5)))[0].astype("f")
    Q = o.Projector(lambda x: B @ (B.T @ x.astype("f")), 50_000).basis()
    np.testing.assert_allclose(np.linalg.svd(B.T @ Q)[1], np.ones(5), atol=1e-5)


def test_bad_input():
    with pytest.raises(ValueError, match="not an orthogonal projector"):
        o.Projector(lambda x: x / 2, 5).basis()
    with pytest.raises(ValueError, match="max_dimension"):
        o.Support([True]).basis(-1)
    from opsplit.chebfun import L2, Even

    with pytest.raises(TypeError, match="whole arrays"):
        Even(L2([0, 1])).basis()
