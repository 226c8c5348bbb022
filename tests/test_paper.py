"""Each result of the paper, against its own dense formulas."""

from itertools import islice

import numpy as np
import pylops
import pytest
from dense_splittings import enough_steps, malitsky_tam, onto_fixed, random_projectors, ryu
from numpy.linalg import pinv
from reference import nearest, onto_intersection
from scipy.linalg import block_diag

import opsplit
from opsplit import Intersection, MalitskyTam, Product, Projector, Ryu, Sum

D = 6
Id, Zero = np.eye(D), np.zeros((D, D))
SCHEMES = [(Ryu, 3), (Ryu, 5), (MalitskyTam, 3), (MalitskyTam, 5)]
DENSE = {Ryu: ryu, MalitskyTam: malitsky_tam}


def assert_close(found, expected, atol=1e-10):
    np.testing.assert_allclose(found, expected, rtol=0, atol=atol)


def matrix(A):
    return A.matmat(np.eye(A.shape[1]))


def anderson_duffin(P, Q):
    return 2 * P @ pinv(P + Q, 1e-11) @ Q


def step_at(splitting, z0, relaxation, k):
    return next(islice(splitting.iterate(z0, relaxation), k, None))


@pytest.fixture
def three(rng):
    """Three subspaces for which both the intersection and `E` are more than {0}."""
    shared = rng.standard_normal((D, 1))
    bases = [np.hstack([shared, rng.standard_normal((D, k))]) for k in (2, 2, 3)]
    return [B @ pinv(B) for B in bases]


def equations(rng, n):
    """Consistent affine sets, each of two equations; two of the rows are the same."""
    A = rng.standard_normal((n, 2, 2 * n + 3))
    A[-1, 0] = A[0, 0]
    b = A @ rng.standard_normal(A.shape[-1])
    return list(map(opsplit.Equations, A, b)), np.vstack(A), b.ravel()


def test_anderson_duffin_formulas(three):
    U, V, W = three
    sets = list(map(Projector, three))
    assert_close(matrix(Intersection(sets[:2])), anderson_duffin(U, V))
    assert_close(matrix(Intersection(sets)), anderson_duffin(anderson_duffin(U, V), W))
    assert_close(matrix(Sum(sets[:2])), Id - anderson_duffin(Id - U, Id - V))


def test_ryu_matrices(three):
    U, V, W = three
    M = np.block([[U, Zero], [V @ U, V], [W @ U + W @ V @ U - W, W @ V - W]])
    T = np.block(
        [
            [Id - U + W @ U + W @ V @ U - W, W @ V - W],
            [W @ U + W @ V @ U - W - V @ U, Id + W @ V - V - W],
        ]
    )
    inverse = pinv(np.block([[3 * Id, Id], [Id, Id + 2 * W]]), 1e-11)
    right = np.eye(2 * D) - 2 * np.block([[Id, Id], [Id, Id]]) @ inverse @ block_diag(Id, W)
    E = anderson_duffin(block_diag(Id - U, Id - V), right)
    Z = anderson_duffin(anderson_duffin(U, V), W)
    check_matrices(Ryu(map(Projector, three)), T, M, block_diag(Z, Zero), E)


def test_malitsky_tam_matrices(three):
    U, V, W = three
    M = np.block([[U, Zero], [-V @ (Id - U), V], [W @ (U + V @ U - V), -W @ (Id - V)]])
    T = np.block([[(Id - V) @ (Id - U), V], [(Id - W) @ V @ (Id - U) + W @ U, (Id - W) @ (Id - V)]])
    psi = np.block([[Id - U, Zero], [Id - U, Id - V]])
    E = anderson_duffin(psi @ pinv(psi, 1e-11), block_diag(Id, Id - W))
    Z = anderson_duffin(anderson_duffin(U, V), W)
    check_matrices(MalitskyTam(map(Projector, three)), T, M, np.block([[Z, Z], [Z, Z]]) / 2, E)
    printed = (Id - W) @ (Id - U)  # the paper's lower right block
    assert np.abs(T[D:, D:] - printed).max() > 0.01


def check_matrices(splitting, T, M, solutions, E):
    assert np.trace(solutions) > 0.5 and np.trace(E) > 0.5
    relaxed = 0.7 * np.eye(2 * D) + 0.3 * T
    pairs = [(splitting.operator, T), (splitting.shadow, M), (splitting.relaxed(0.3), relaxed)]
    for operator, expected in pairs:
        assert_close(matrix(operator), expected, 1e-13)
        assert_close(matrix(operator.H), expected.T, 1e-13)
    assert_close(matrix(splitting.fixed_points()), solutions + E)


def test_ryu_fixed_points_from_the_algebra(rng, three):
    U, V, W = map(Projector, three)
    zero = opsplit.Support(np.zeros(D, bool))
    diagonal = Projector(lambda z: np.stack([z.mean(axis=0)] * 2), (2, D))
    right = Sum([diagonal.complement(), Product([zero, W.complement()])])
    E = Intersection([Product([U.complement(), V.complement()]), right])
    solutions = Product([Intersection([U, V, W]), zero])
    z = rng.standard_normal((2, D))
    assert min(np.linalg.norm(E @ z), np.linalg.norm(solutions @ z)) > 1e-3
    assert_close(solutions @ z + E @ z, Ryu([U, V, W]).fixed_points() @ z)


@pytest.mark.parametrize("n", [3, 4])
def test_malitsky_tam_fixed_points_from_the_algebra(rng, n):
    shared = rng.standard_normal((D, 1))
    sets = [opsplit.Range(np.hstack([shared, rng.standard_normal((D, 2))])) for _ in range(n)]
    dims, everything = (n - 1, D), opsplit.Support(np.ones(D, bool))
    partial_sums = pylops.CausalIntegration(dims, axis=0)
    psi = partial_sums @ Product([U.complement() for U in sets[:-1]])
    last = Product([everything] * (n - 2) + [sets[-1].complement()])
    E = Intersection([opsplit.Range(psi), last])
    diagonal = Projector(lambda z: np.stack([z.mean(axis=0)] * (n - 1)), dims)
    solutions = Intersection([Product([Intersection(sets)] * (n - 1)), diagonal])
    z = rng.standard_normal(dims)
    assert min(np.linalg.norm(E @ z), np.linalg.norm(solutions @ z)) > 1e-3
    assert_close(solutions @ z + E @ z, MalitskyTam(sets).fixed_points() @ z)


@pytest.mark.parametrize("relaxation", [0.2, 0.5, 0.9])
@pytest.mark.parametrize(("method", "n"), [(Ryu, 3), (MalitskyTam, 3), (MalitskyTam, 5)])
def test_main_theorems_from_any_start(rng, method, n, relaxation):
    P = random_projectors(rng, 20, [18] * n)
    z0 = rng.standard_normal((n - 1, 20))
    T, _ = DENSE[method](P)
    step = step_at(method(map(Projector, P)), z0, relaxation, enough_steps(T, relaxation))
    p = z0[0] if method is Ryu else z0.mean(axis=0)
    assert_close(step.shadow, [onto_intersection(P) @ p] * n)
    assert_close(step.governing.ravel(), onto_fixed(T) @ z0.ravel())


@pytest.mark.parametrize(("method", "n"), [(Ryu, 3), (MalitskyTam, 3), (MalitskyTam, 4)])
def test_affine_extension_from_any_start(rng, method, n):
    sets, A, b = equations(rng, n)
    z0, splitting = rng.standard_normal((n - 1, A.shape[1])), method(sets)
    step = step_at(splitting, z0, 0.7, 1500)
    assert_close(step.shadow, [nearest(z0[0] if method is Ryu else z0.mean(axis=0), A, b)] * n)
    assert_close(step.governing, splitting.fixed_points().project(z0))
    printed = nearest(z0.sum(axis=0), A, b) / (n - 1)  # the paper's limit for Malitsky–Tam
    assert np.abs(A @ printed - b).max() > 0.01


@pytest.mark.parametrize(("method", "n"), SCHEMES)
def test_affine_shift(rng, method, n):
    sets, A, _ = equations(rng, n)
    splitting, relaxation = method(sets), 0.6
    z0 = rng.standard_normal((n - 1) * A.shape[1])
    T, _ = DENSE[method]([matrix(U.direction) for U in sets])
    L = (1 - relaxation) * np.eye(len(T)) + relaxation * T
    b = step_at(splitting, 0 * z0, relaxation, 1).governing
    a = pinv(np.eye(len(T)) - L, 1e-11) @ b

    fixed = splitting.fixed_points()
    lazy = pylops.Identity(len(T)) - splitting.relaxed(relaxation)
    point = splitting.lift(Intersection(sets).project(np.ones(A.shape[1]))).ravel()
    assert_close(fixed.project(0 * z0), a)
    assert_close(opsplit.Equations(lazy, b).project(0 * z0), a)
    assert_close(fixed.direction.complement() @ point, a)
    assert_close(fixed.project(z0), onto_fixed(T) @ z0 + a)
    z7 = step_at(splitting, z0, relaxation, 7).governing
    assert_close(z7, a + np.linalg.matrix_power(L, 7) @ (z0 - a))


def test_the_experiments_run(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    from benchmarks.paper.__main__ import main

    main(["--quick", "--output", str(tmp_path)])
    assert len(list(tmp_path.glob("*.png"))) == 5
    assert "Ryu needs fewer at 3 of 3" in capsys.readouterr().out


@pytest.mark.parametrize("method", [Ryu, MalitskyTam])
def test_batched_step_counts_are_those_of_single_runs(rng, method):
    from benchmarks.paper.instances import draw
    from benchmarks.paper.iterations import Runs

    projectors, starts, counts = draw(rng, 4), rng.standard_normal((D, 3)), []
    for P in projectors.swapaxes(0, 1):
        T, M = DENSE[method](P)
        for x0 in starts.T:
            z = [np.tile(x0, 2)]
            for _ in range(1000):
                z.append(0.2 * z[-1] + 0.8 * T @ z[-1])
            errors = z - onto_fixed(T) @ z[0], z @ M.T - np.tile(onto_intersection(P) @ x0, 3)
            counts.append([np.argmax(np.linalg.norm(e, axis=1) <= 1e-6) for e in errors])
    assert_close(Runs(method, projectors, starts).median_steps(0.8), np.median(counts, axis=0))


@pytest.mark.parametrize("scheme", [opsplit.Ryu, opsplit.MalitskyTam])
def test_normals_that_sum_to_zero_are_the_points_of_e(rng, scheme):
    """Two sets of multipliers for one projection differ by such normals."""
    sets = [opsplit.Range(rng.standard_normal((5, 3))) for _ in range(3)]
    x0, splitting = rng.standard_normal(5), scheme(sets)
    one = np.array(opsplit.project(x0, sets, multipliers=True, rtol=1e-12).multipliers)
    other = np.array(
        opsplit.project(x0, sets[::-1], multipliers=True, rtol=1e-12).multipliers[::-1]
    )
    z = (one - other)[:2] if scheme is opsplit.Ryu else np.cumsum(one - other, axis=0)[:2]
    assert np.abs(z).max() > 1e-3
    np.testing.assert_allclose(splitting.operator @ z, z, atol=1e-9)
    np.testing.assert_allclose(splitting.shadow @ z, 0, atol=1e-9)
