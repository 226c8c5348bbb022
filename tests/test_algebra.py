"""Intersections, sums and products."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from dense_splittings import random_projectors
from numpy.testing import assert_allclose
from reference import gaussian, mass_matrix, nearest, onto_intersection, onto_range
from scipy.linalg import block_diag

import opsplit
from opsplit import Equations, Intersection, NullSpace, Product, Projector, Range, Sum, Support


def assert_projects(U, P, rng, atol=1e-10):
    x = gaussian(rng, len(P), 2, dtype=P.dtype)
    assert_allclose(U.project(x), P @ x, rtol=0, atol=atol)


@pytest.mark.parametrize(
    ("dtype", "mass", "explicit"),
    [
        (float, np.eye(9), False),
        (complex, np.diag(np.arange(1.0, 10)), False),
        (float, mass_matrix(9), True),
    ],
)
def test_nesting(rng, dtype, mass, explicit):
    space = opsplit.Weighted(mass=mass, dtype=dtype)
    bases = [gaussian(rng, 9, k, dtype=dtype) for k in (7, 6, 3, 7)]
    P = [onto_range(B, mass) for B in bases]
    A, B, C, D = (Range(B, space) for B in bases) if explicit else (Projector(Q, space) for Q in P)
    inner = onto_range(np.hstack([onto_intersection(P[:2], mass), P[2]]), mass)
    exact = onto_intersection([inner, P[3]], mass)
    nested = Intersection([Sum([Intersection([A, B]), C]), D])
    assert np.trace(exact) == pytest.approx(5)
    x = gaussian(rng, 9, dtype=dtype)
    assert_allclose(nested @ x, exact @ x, rtol=0, atol=1e-10)


@pytest.mark.parametrize("method", ["auto", "cg", "ryu", "malitsky-tam"])
def test_they_serve_inside_other_solves(rng, method):
    P, x0 = random_projectors(rng, 10, [8, 8, 4, 4]), rng.standard_normal(10)
    A, B, C, D = map(Projector, P)
    exact = onto_intersection([P[0], P[1], onto_range(np.hstack(P[2:]))]) @ x0
    x = opsplit.project(x0, [Intersection([A, B]), Sum([C, D])], method=method).x
    assert np.linalg.norm(x - exact) <= 1e-8 * np.linalg.norm(x0)


def test_a_small_angle_is_resolved(rng):
    U, V = (Projector(onto_range(np.array([[1, 0], [t, 0], [0, 1.0]]))) for t in (0, 1e-4))
    assert_projects(Intersection([U, V]), np.diag([0, 0, 1.0]), rng)
    assert_projects(Sum([U, V]), np.eye(3), rng)


@pytest.mark.parametrize("kind", [Intersection, Sum, Product])
def test_one_member_an_iterator_and_pickling(rng, kind):
    B = rng.standard_normal((5, 2))
    U = kind(Range(B) for _ in range(1))
    assert_projects(U, onto_range(B), rng)
    assert_projects(pickle.loads(pickle.dumps(U)), onto_range(B), rng)


@pytest.mark.parametrize("kind", [Intersection, Sum, Product])
def test_building_calls_no_projector(kind):
    U = Projector(lambda x: pytest.fail("a projector was called"), 10**7)
    assert isinstance(kind([U, kind([U, U]).complement()]), opsplit.Subspace)


def test_product_layouts(rng):
    P, Q, R = (random_projectors(rng, d, [2])[0] for d in (4, 4, 3))
    alike, mixed = Product(map(Projector, [P, Q])), Product(map(Projector, [P, R]))
    z = rng.standard_normal((2, 4))
    assert_allclose(alike @ z, [P @ z[0], Q @ z[1]])
    assert_projects(mixed, block_diag(P, R), rng)
    assert_projects(Product([alike, mixed]).complement(), np.eye(15) - block_diag(P, Q, P, R), rng)


def test_a_product_keeps_each_inner_product(rng):
    B, mass = rng.standard_normal((4, 2)), mass_matrix(4)
    product = Product([Range(B, opsplit.Weighted(mass=mass)), Range(B)])
    assert_projects(product, block_diag(onto_range(B, mass), onto_range(B)), rng)
    opsplit.check_projector(product)


def test_affine_intersection(rng):
    A, x0 = rng.standard_normal((5, 9)), rng.standard_normal(9)
    b = np.r_[rng.standard_normal(4), 0]
    black_box = Projector(NullSpace(A[2:4])).through(np.linalg.pinv(A[2:4]) @ b[2:4])
    meet = Intersection([Intersection([Equations(A[:2], b[:2]), black_box]), NullSpace(A[4:])])
    assert isinstance(meet, opsplit.AffineSubspace)
    assert_allclose(meet.project(x0), nearest(x0, A, b), atol=1e-10)
    assert_allclose(meet.direction @ x0, nearest(x0, A, 0 * b), atol=1e-10)
    assert_allclose(opsplit.project(x0, meet).x, nearest(x0, A, b), atol=1e-8)


def test_an_empty_intersection_raises_each_time():
    meet = Intersection([Equations([[1.0, 0]], [value]) for value in (0.0, 2.0)])
    for _ in range(2):
        with pytest.raises(opsplit.InconsistentError) as caught:
            meet.project([5.0, 7.0])
        assert_allclose(caught.value.result.x, [1, 7])
        assert_allclose(caught.value.result.distances, [1, 1])


def test_factors_are_kept_between_uses(rng, factors):
    n = 2000
    A = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")
    meet = Intersection([Equations(A[i::2], np.ones(A[i::2].shape[0])) for i in range(2)])
    ramp, x = (n - 1) / 2 - np.arange(n), rng.standard_normal((3, n))
    assert_allclose(meet.project(x[0]), ramp + x[0].mean(), atol=1e-8)
    first = len(factors)
    assert_allclose(meet.project(x[1]), ramp + x[1].mean(), atol=1e-8)
    assert_allclose(meet.direction @ x[2], np.full(n, x[2].mean()), atol=1e-8)
    assert 0 < first == len(factors)


def test_a_looser_tolerance_is_met_with_fewer_calls(rng):
    P, x, calls = random_projectors(rng, 200, [180] * 3), rng.standard_normal(200), []
    sets = [Projector(lambda x, Q=Q: calls.append(1) or Q @ x, 200) for Q in P]
    loose = Intersection(sets, rtol=1e-3) @ x
    few = len(calls)
    assert np.linalg.norm(loose - Intersection(sets) @ x) <= 1e-3 * np.linalg.norm(x)
    assert few < len(calls) - few


def test_bad_arguments():
    U = Support([True, False])
    for kind in (Sum, Product):
        with pytest.raises(TypeError, match=r"subspaces\[1\] is affine"):
            kind([U, U.through([0.0, 1.0])])
    with pytest.raises(ValueError, match="empty"):
        Intersection([])
    with pytest.raises(ValueError, match="expected one space"):
        Sum([U, Support([True])])
    with pytest.raises(ValueError, match="rtol is 2"):
        Intersection([U], rtol=2)
    with pytest.raises(ValueError, match="not an orthogonal projector"):
        Intersection([U, Projector(np.abs, 2)]) @ np.ones(2)
