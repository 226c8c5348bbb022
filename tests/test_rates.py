"""Rates and angles, against dense algebra and closed forms."""

import numpy as np
import pytest
from dense_splittings import bounds, malitsky_tam, random_projectors, ryu
from reference import gaussian, mass_matrix
from scipy.linalg import block_diag

import opsplit
from opsplit import DouglasRachford, MalitskyTam, Projector, Ryu, Support, friedrichs_angle
from opsplit.spaces import Blocks, public, vectors_of
from opsplit.splitting import ritz

BOTH = pytest.mark.parametrize("method", [Ryu, MalitskyTam])
DENSE = {Ryu: ryu, MalitskyTam: malitsky_tam}


@pytest.fixture
def arpack(monkeypatch):
    """Treat small problems as large ones."""
    monkeypatch.setattr(ritz, "_SMALL", 0)
    monkeypatch.setattr(ritz, "_STEPS", 1)


def assert_rate(splitting, relaxation, expected):
    rate = splitting.rate(relaxation)
    assert (rate.spectral_radius, rate.operator_norm) == pytest.approx(expected, abs=1e-5)


def lines(angles):
    """Two subspaces with these principal angles, in a space of dims (2, len(angles))."""
    pair = [np.array([np.cos(a), np.sin(a)]) for a in (0 * np.array(angles), np.array(angles))]
    return [Projector(lambda x, u=u: u * (u[0] * x[0] + u[1] * x[1]), u.shape) for u in pair]


def padded(angles):
    """Ryu's splitting of `lines` and the whole space, which is not a normal operator."""
    return Ryu([*lines(angles), Support(np.ones((2, len(angles)), bool))])


@BOTH
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("d", "ranks"),
    [(6, [5] * 3), (6, [3, 4, 2]), (2, [1] * 3), (2, [1, 2, 1]), (7, [6] * 5), (5, [4] * 12)],
)
def test_small_problems(rng, method, dtype, d, ranks):
    P = random_projectors(rng, d, ranks, dtype)
    splitting, (T, _) = method(map(Projector, P)), DENSE[method](P)
    for relaxation in (0.01, 0.5, 0.99):
        assert_rate(splitting, relaxation, bounds(T, relaxation))


@BOTH
@pytest.mark.parametrize("relaxation", [1e-13, 1 - 1e-13])
def test_the_very_ends_of_the_interval(rng, method, relaxation):
    P = random_projectors(rng, 6, [5] * 3)
    assert_rate(method(map(Projector, P)), relaxation, bounds(DENSE[method](P)[0], relaxation))


@BOTH
@pytest.mark.parametrize("pattern", range(8))
def test_dimension_one(method, pattern):
    flags = [pattern >> i & 1 for i in range(3)]
    T, _ = DENSE[method]([np.full((1, 1), float(flag)) for flag in flags])
    assert_rate(method([Support([flag]) for flag in flags]), 0.6, bounds(T, 0.6))


@pytest.mark.parametrize("size", [1, 2, 1000])
def test_everything_or_nothing_is_fixed(size):
    zero, everything = Support(np.zeros(size, bool)), Support(np.ones(size, bool))
    assert_rate(Ryu([zero] * 3), 0.3, (0, 0))
    assert Ryu([zero] * 3).best_relaxation() == 0.5
    assert_rate(DouglasRachford([zero, everything]), 0.3, (0.4, 0.4))  # T = -I
    assert_rate(DouglasRachford([zero, everything]), 0.5, (0, 0))


@pytest.mark.parametrize("size", [1, 3, 500])
@pytest.mark.parametrize("n", [3, 6, 20])
def test_a_defective_eigenvalue(n, size):
    """`T` is a nilpotent shift, so `T_λ` is one Jordan block of order n - 1, many times over."""
    sets = [Support(np.full(size, i > 0)) for i in range(n)]
    norm = np.linalg.norm(0.3 * np.eye(n - 1) + 0.7 * np.eye(n - 1, k=1), 2)
    assert_rate(MalitskyTam(sets), 0.7, (0.3, norm))


@BOTH
@pytest.mark.parametrize("route", ["closed", "arpack"])
@pytest.mark.parametrize("kind", ["real", "complex", "weights", "mass"])
def test_spaces(rng, request, method, route, kind):
    if route == "arpack":
        request.getfixturevalue("arpack")
    mass = {"weights": np.diag(np.logspace(-2, 2, 12)), "mass": mass_matrix(12)}.get(kind)
    dtype = complex if kind == "complex" else float
    P = random_projectors(rng, 12, [10, 10, 9], dtype)
    expected, space = bounds(DENSE[method](P)[0], 0.8), opsplit.Euclidean(12, dtype)
    if mass is not None:  # the same geometry, in other coordinates
        root, space = np.linalg.cholesky(mass).T, opsplit.Weighted(mass=mass)
        P = [np.linalg.solve(root, P_i @ root) for P_i in P]
    assert_rate(method([Projector(P_i, space) for P_i in P]), 0.8, expected)


@BOTH
def test_affine_sets_and_single_precision(rng, method):
    A = gaussian(rng, 3, 2, 8, dtype=np.float32)
    P = [np.eye(8) - np.linalg.pinv(rows) @ rows for rows in A.astype(float)]
    sets = [opsplit.Equations(rows, np.ones(2, np.float32)) for rows in A]
    assert_rate(method(sets), 0.5, bounds(DENSE[method](P)[0], 0.5))


def test_projectors_that_round_to_single_precision(rng, arpack):
    P = random_projectors(rng, 12, [10] * 3)
    sets = [Projector(lambda x, Q=Q: (Q @ x).astype(np.float32), 12) for Q in P]
    assert_rate(Ryu(sets), 0.5, bounds(ryu(P)[0], 0.5))


@BOTH
def test_a_problem_too_large_to_close(rng, method):
    parts = [random_projectors(rng, 6, [5] * 3) for _ in range(22)]
    expected = np.max([bounds(DENSE[method](P)[0], 0.9) for P in parts], axis=0)
    sets = [Projector(block_diag(*blocks)) for blocks in zip(*parts, strict=True)]
    assert_rate(method(sets), 0.9, expected)


def test_a_defective_eigenvalue_among_many(rng, arpack):
    """A Jordan block of order two leads: Malitsky–Tam on ({0}, X, X) at a small λ."""
    normals = np.linalg.qr(rng.standard_normal((8, 8))).Q
    P = [np.diag([i > 0] * 4 + [i != 2] * 4).astype(float) for i in range(3)]
    splitting = MalitskyTam([Projector(normals @ P_i @ normals.T) for P_i in P])
    assert splitting.rate(0.2).spectral_radius == pytest.approx(0.8, abs=1e-5)


@pytest.mark.parametrize(
    "angles",
    [
        [0.4],
        [0, 1e-4, 1],
        [0.5, 0.5 + 1e-9, 0.5 + 1e-6, 0.5 + 1e-4, 0],
        [0, *np.linspace(0.5, 1.5, 400)],
        [0.3, 0.7, 0] * 3000,
    ],
    ids=["plane", "small", "clustered", "spread", "repeated"],
)
def test_douglas_rachford_rate_is_the_cosine_of_the_friedrichs_angle(angles):
    U, V = lines(angles)
    angle = min(a for a in angles if a)
    assert friedrichs_angle(U, V) == pytest.approx(angle, rel=1e-6)
    assert_rate(DouglasRachford([U, V]), 0.5, (np.cos(angle),) * 2)


def test_rates_are_reproducible(arpack):
    first, second = (padded(np.linspace(0.8, 1.5, 8)).rate(0.4) for _ in range(2))
    assert first == second


def test_an_eigensolver_that_does_not_converge_says_so():
    splitting = padded(np.linspace(0.5, 0.6, 1000))
    with pytest.raises(opsplit.NotConvergedError, match="spectral radius.*raise maxiter") as caught:
        splitting.rate(0.9, maxiter=1)
    assert caught.value.result.status is opsplit.Status.MAXITER


def test_rate_refuses_bad_input():
    U = Projector(lambda x: x, public(Blocks([vectors_of(2)] * 2)))
    with pytest.raises(TypeError, match="Euclidean or Weighted"):
        Ryu([U] * 3).rate()
    with pytest.raises(ValueError, match="not an orthogonal projector"):
        Ryu([Projector(np.array([[1.0, 1], [0, 0]]))] * 3).rate()
    with pytest.raises(ValueError, match="relaxation is 1"):
        Ryu(lines([1])).rate(1)
    with pytest.raises(ValueError, match="maxiter is 0"):
        Ryu(lines([1])).rate(maxiter=0)


@BOTH
@pytest.mark.parametrize("seed", range(4))
def test_best_relaxation_beats_a_grid(method, seed):
    P = random_projectors(np.random.default_rng(seed), 6, [5] * 3)
    T, best = DENSE[method](P)[0], method(map(Projector, P)).best_relaxation()
    assert bounds(T, best)[0] <= min(bounds(T, k / 100)[0] for k in range(1, 100)) + 1e-7


def test_best_relaxation_by_arpack(rng, arpack):
    P, grid = random_projectors(rng, 12, [11] * 3), np.arange(0.5, 0.99, 5e-4)
    T, _ = malitsky_tam(P)
    best = min(grid, key=lambda relaxation: bounds(T, relaxation)[0])
    assert MalitskyTam(map(Projector, P)).best_relaxation() == pytest.approx(best, abs=1e-3)


def test_best_relaxation_of_douglas_rachford_is_a_half():
    assert DouglasRachford(lines([0.3, 1])).best_relaxation() == 0.5


@pytest.mark.parametrize("angle", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("others", [0, 3, 300])
def test_small_angles_keep_their_digits(rng, angle, others):
    U, V = lines([angle, 1.5 * angle, 0, *rng.uniform(0.2, 1.5, others)])
    assert friedrichs_angle(U, V) == pytest.approx(angle, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(5))
def test_nested_equal_and_orthogonal_subspaces_are_at_a_right_angle(seed):
    rng = np.random.default_rng(seed)
    B = np.linalg.qr(rng.standard_normal((9, 9))).Q
    U = opsplit.Range(B[:, :4])
    spans = [B[:, :4] @ rng.standard_normal((4, 4)), B[:, :2], B, B[:, 4:], B[:, 2:6], 0 * B]
    for span in spans:
        assert friedrichs_angle(U, opsplit.Range(span)) == pytest.approx(np.pi / 2, abs=1e-12)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("mass", [np.eye(40), mass_matrix(40)])
def test_angle_against_principal_angles(rng, dtype, mass):
    A, B = gaussian(rng, 40, 25, dtype=dtype), gaussian(rng, 40, 20, dtype=dtype)
    Q, R = (np.linalg.qr(np.linalg.cholesky(mass).T @ basis).Q for basis in (A, B))
    expected = np.arccos(np.linalg.svd(Q.conj().T @ R).S[5])  # they share five dimensions
    U, V = (opsplit.Range(basis, opsplit.Weighted(mass=mass)) for basis in (A, B))
    assert friedrichs_angle(U.through(np.ones(40)), V) == pytest.approx(expected, rel=1e-6)


def test_angle_refuses_bad_input():
    U, V = lines(np.linspace(0.1, 1, 200))
    with pytest.raises(opsplit.NotConvergedError, match="raise maxiter"):
        friedrichs_angle(U, V, maxiter=10)
    with pytest.raises(TypeError, match="V is"):
        friedrichs_angle(U, np.eye(2))
    with pytest.raises(ValueError, match="expected one space"):
        friedrichs_angle(U, Support([True]))
