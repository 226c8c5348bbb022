"""Multipliers and effects, against dense algebra."""

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
from mixtures import Mixture, N
from scipy.sparse.linalg import aslinearoperator, splu
from test_new_data import divergence

import opsplit as o
from opsplit.solve.normals.multipliers import Multipliers

OPTIONS = [{}, {}, {}, {"method": "cg"}, {"method": "ryu"}, {"method": "malitsky-tam"}]


def check(problem, x0, result, atol=2e-7):
    """Each normal is one to its set, and they sum to the move."""
    total = 0
    for member, multiplier in zip(problem.members, result.multipliers, strict=True):
        load = member.load(multiplier) if member.load else problem.M @ multiplier
        inside = load - np.linalg.pinv(member.C, 1e-10) @ (member.C @ load)
        assert load.shape == x0.shape and np.abs(inside).max() < atol
        total += load
    np.testing.assert_allclose(np.linalg.solve(problem.M, total), x0 - result.x, atol=atol)


@pytest.mark.parametrize("seed", range(180))
def test_any_mixture(seed):
    problem, options = Mixture(seed), OPTIONS[seed // 3 % 6]
    for columns in [(), (9 if seed % 2 else 1,)]:
        x0, v = problem.rng.standard_normal((N, *columns)), problem.points(*columns)
        check(problem, x0, result := o.project(x0, problem.through(v), multipliers=True, **options))
        np.testing.assert_allclose(result.x, problem.exact(x0, v), atol=1e-7)
        result = o.project(x0, [U.direction for U in problem.sets], multipliers=True, **options)
        check(problem, x0, result)
        np.testing.assert_allclose(result.x, problem.P @ x0, atol=1e-7)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("dtype", ["f", "D"])
def test_other_dtypes(seed, dtype):
    problem = Mixture(1000 + seed)
    x0 = (problem.rng.standard_normal((N, 2)) @ [1, 1j if dtype == "D" else 0]).astype(dtype)
    result = o.project(x0, problem.through(problem.points()), multipliers=True)
    check(problem, x0, result, 2e-3 if dtype == "f" else 3e-7)
    assert all(y.dtype == dtype for y in result.multipliers)


@pytest.mark.parametrize("options", [*OPTIONS[2:], {"accelerate": False}, {"min_angle": 0.1}])
def test_unique_ones_equal_those_of_the_saddle_point_system(rng, options):
    A = rng.standard_normal((5, 12, 2)) @ [1, 1j]
    w, x0, b = rng.uniform(1, 2, 12), rng.standard_normal(12), rng.standard_normal(5)
    X = o.Weighted(w)
    sets = [o.Equations(A[:2], b[:2], X), o.Equations(A[2:], b[2:], X)]
    exact = np.linalg.solve((A / w) @ A.conj().T, A @ x0 - b)
    y = np.concatenate(o.project(x0, sets, multipliers=True, **options).multipliers)
    np.testing.assert_allclose(y, exact, atol=1e-7)


@pytest.mark.parametrize("n", [30, 170])
@pytest.mark.parametrize("way", ["alone", "direct", "operator", "mask", "projector", "both"])
def test_the_pressure_of_a_flow(rng, n, way):
    """At the sizes of a band factor and of multigrid, and again once those are kept."""
    A = divergence(n)
    free = rng.random(A.shape[1]) > (0.02 if way in ("mask", "projector", "both") else -1)
    given = aslinearoperator(A) if way in ("operator", "both") else A
    U = o.Equations(given, 0.0, solver="direct" if way == "direct" else "auto")
    others = [o.Projector(lambda x: x * free, free.size)] if way in ("projector", "both") else []
    others += [o.Support(free)] * (way == "mask")
    factor = splu(sp.csc_array(A[1:, free] @ A[1:, free].T))
    for linear in (False, True):
        x0, b = (
            rng.standard_normal(free.size),
            A @ (free * rng.standard_normal(free.size)) * (not linear),
        )
        y, *forces = o.project(
            x0, [U.direction if linear else U.with_data(b), *others], multipliers=True
        ).multipliers
        exact = np.r_[0, factor.solve((A @ (free * x0) - b)[1:])]
        np.testing.assert_allclose(y - y[0], exact, atol=2e-6 * np.abs(exact).max())
        for force in forces:
            np.testing.assert_allclose(force, ~free * (x0 - A.T @ exact), atol=1e-5)


def test_they_take_no_second_solve_for_one_system(rng):
    A, calls = divergence(20), []
    op = pylops.FunctionOperator(lambda x: calls.append(1) or A @ x, lambda y: A.T @ y, *A.shape)
    x0, counts = rng.standard_normal(A.shape[1]), []
    for multipliers in (False, True):
        calls.clear()
        result = o.project(x0, o.NullSpace(op), multipliers=multipliers)
        counts.append(len(calls))
        assert (result.multipliers is None) != multipliers
    assert counts[0] == counts[1]


@pytest.mark.parametrize("angle", [1e-2, 1e-4, 1e-6])
def test_sets_at_a_small_angle(angle):
    a, b = np.array([1.0, 0, 0]), np.array([np.cos(angle), np.sin(angle), 0])
    sets = [o.Projector(lambda x, n=n: x - n * (n @ x), 3) for n in (a, b)]
    first, second = o.project([1, 1, 1], sets, multipliers=True).multipliers
    np.testing.assert_allclose(second, b / np.sin(angle), rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(first + second, [1, 1, 0], atol=1e-7)


@pytest.mark.parametrize(
    "labels",
    [
        [30, -1, 7, 30],
        [10**15, -1, 7, 10**15],
        [2.5, -1.0, 0.1, 2.5],
        np.array(["c", "a", "b", "c"]),
        ["c", "a", "b", "c"],
        pd.Series(["c", "a", "b", "c"]),
        pd.Categorical(["c", "a", "b", "c"], ["z", "c", "b", "a"]),
        pd.Series([3, 1, 2, 3], dtype="Int64"),
        np.array(["2003", "2001", "2002", "2003"], "M8[D]"),
        pd.MultiIndex.from_tuples([(2, "a"), (1, "a"), (1, "b"), (2, "a")]),
    ],
    ids=str,
)
def test_effects_follow_the_sorted_labels(labels):
    result = o.project([8.0, 1, 2, 10], o.GroupConstant(labels).complement(), multipliers=True)
    np.testing.assert_allclose(result.multipliers[0], [1, 2, 9])


def test_labels_that_cannot_be_sorted_stay_as_they_came():
    labels = np.array(["c", 1, (2, 3), "c"], object)
    result = o.project([8.0, 1, 2, 10], o.GroupConstant(labels).complement(), multipliers=True)
    np.testing.assert_allclose(result.multipliers[0], [9, 1, 2])


@pytest.mark.parametrize("weighted", [False, True])
def test_effects_equal_those_of_pyfixest(rng, weighted):
    pf = pytest.importorskip("pyfixest")
    sizes = {"firm": 40, "worker": 300, "year": 6}
    table = pd.DataFrame({name: rng.integers(size, size=6000) for name, size in sizes.items()})
    table["x"], table["y"], table["w"] = *rng.standard_normal((2, 6000)), rng.uniform(1, 3, 6000)
    fit = pf.feols("y ~ x | firm + worker + year", table, weights="w" if weighted else None)
    theirs = fit.fixef(atol=1e-13, btol=1e-13)
    X = o.Weighted(table.w) if weighted else None
    sets = [o.GroupConstant(table[name], X).complement() for name in sizes]
    ours = o.project(table.y - fit.coef()["x"] * table.x, sets, multipliers=True).multipliers
    for (name, size), effects in zip(sizes.items(), ours, strict=True):
        known = np.array([theirs[f"C({name})"].get(str(level), 0.0) for level in range(size)])
        np.testing.assert_allclose(effects - effects[0], known - known[0], atol=1e-6)


def test_effects_of_a_weakly_connected_panel(rng):
    worker, year = np.divmod(np.arange(200_000), 8)
    moves = rng.choice([-1, 0, 1], (25_000, 8), p=[0.03, 0.94, 0.03]).cumsum(axis=1)
    firm = ((rng.integers(0, 1500, (25_000, 1)) + moves) % 1500).ravel()
    factors, y = (firm, worker, year), rng.standard_normal((200_000, 2))
    result = o.project(y, [o.GroupConstant(f).complement() for f in factors], multipliers=True)
    total = sum(effects[f] for effects, f in zip(result.multipliers, factors, strict=True))
    np.testing.assert_allclose(total, y - result.x, atol=1e-9)


@pytest.mark.parametrize("groups", [4, 600])
def test_effects_under_a_stiff_mass_matrix(rng, groups):
    n = 6000
    M = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    labels, x0 = np.arange(n) * groups // n, rng.standard_normal(n)
    D = sp.csr_array(sp.eye_array(groups).tocsr()[labels])
    result = o.project(
        x0, o.GroupConstant(labels, o.Weighted(mass=M)).complement(), multipliers=True
    )
    exact = np.linalg.solve((D.T @ M @ D).toarray(), D.T @ (M @ x0))
    np.testing.assert_allclose(result.multipliers[0], exact, atol=1e-9)
    assert result.projections == 1


@pytest.mark.parametrize("seed", range(60))
def test_one_round_finds_them(seed, monkeypatch):
    """Refinement would hide a share that is merely near the right one."""
    problem, rounds, rests = Mixture(2000 + seed), [], Multipliers._rests
    monkeypatch.setattr(Multipliers, "_rests", lambda *args: rounds.append(1) or rests(*args))
    o.project(problem.rng.standard_normal(N), problem.through(problem.points()), multipliers=True)
    assert len(rounds) == 1


def test_layouts(rng):
    G, x0 = pylops.FirstDerivative((4, 3), axis=0, kind="forward"), rng.standard_normal((4, 3))
    for start, shape in [(x0, (4, 3)), (x0.ravel(), (12,)), (np.stack([x0] * 2, -1), (4, 3, 2))]:
        result = o.project(start, o.NullSpace(G), multipliers=True)
        assert result.multipliers[0].shape == shape
        np.testing.assert_allclose(G.H @ result.multipliers[0], start - result.x, atol=1e-8)
    rows = pylops.Restriction(5, [1, 2], dtype=complex) @ pylops.signalprocessing.FFT(8, real=True)
    result = o.project(x0.ravel()[:8], o.Equations(rows, [1j, 2]), multipliers=True)
    np.testing.assert_allclose(rows.H @ result.multipliers[0], x0.ravel()[:8] - result.x, atol=1e-8)


def test_repeated_and_empty_sets(rng):
    U, x0 = o.NullSpace(a := np.ones((1, 3))), np.arange(3.0)
    y = o.project(x0, [U, U, o.NullSpace(np.zeros((0, 3)))], multipliers=True).multipliers
    assert y[0] + y[1] == pytest.approx(1) and y[2].shape == (0,)
    y = o.project(
        x0, [o.Equations(a, 3), o.FixedValues([1, 1, 1], 1)], multipliers=True
    ).multipliers
    np.testing.assert_allclose(y[0] + y[1], x0 - 1, atol=1e-12)
    assert not o.project(0 * x0, U, multipliers=True).multipliers[0].any()


def test_sets_that_do_not_meet_have_those_of_the_least_squares_point():
    A = np.array([[1.0, 0, 0], [2, 0, 0], [0, 1, 1]])
    for sets in (
        [o.Equations(A, [1, 0, 0])],
        [o.Equations(a, b) for a, b in zip(A, [1, 0, 0], strict=True)],
    ):
        result = o.project(np.ones(3), sets, multipliers=True, throw=False)
        assert result.status is o.Status.INCONSISTENT
        np.testing.assert_allclose(
            A.T @ np.concatenate(result.multipliers), 1 - result.x, atol=1e-8
        )


def test_a_solve_that_ends_early_has_none(rng):
    sets = [o.NullSpace(aslinearoperator(divergence(12)))]
    sets.append(o.Projector(lambda x: x - x.mean(), sets[0].shape[0]))
    x0 = rng.standard_normal(sets[0].shape[0])
    for options in ({"maxiter": 2}, {"callback": lambda _: True}, {"max_gap": 1.0}):
        result = o.project(x0, sets, multipliers=True, throw=False, **options)
        assert not result.converged and result.multipliers is None


def test_functions_with_no_grid():
    from opsplit.chebfun import L2, Even, OrthogonalTo

    X = L2([-1, 1])
    odd, constant = o.project(
        np.exp, [Even(X), OrthogonalTo([np.ones_like], X)], multipliers=True
    ).multipliers
    assert odd(0.5) == pytest.approx(np.sinh(0.5)) and constant(0.2) == pytest.approx(np.sinh(1))
