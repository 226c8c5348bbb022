"""Ties, spans and group means merge with matrices, and nested algebra becomes bases."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from reference import gaussian, mass_matrix, nearest, onto_null, onto_range, relative_error

import opsplit as o
from benchmarks.scale import divergence

N = 60


def structured(kind, rng, X, M):
    """A subspace, and rows whose null space it is."""
    labels, same = rng.integers(40, size=N), np.eye(N)
    D = same[labels][:, np.unique(labels)]
    if kind == "swap":
        order = np.r_[np.arange(20)[::-1], np.arange(20, N)]
        return o.Invariant([order], X), same - same[order]
    if kind == "signed cycles":
        R = la.block_diag(
            np.roll(np.eye(5), 1, 0), -np.roll(np.eye(4), 1, 0), -np.eye(1), np.eye(N - 10)
        )
        return o.Invariant([R], X), same - R
    if kind == "groups":
        return o.GroupConstant(labels, X), same - onto_range(D)
    if kind == "zero means":
        return o.GroupConstant(labels % 5, X).complement(), same[labels % 5][:, :5].T @ M
    if kind == "mask":
        return o.Support(labels > 2, X), same[labels <= 2]
    B = gaussian(rng, N, 50) if kind == "dense span" else (same + np.eye(N, k=-1) / 2)[:, 5:]
    if kind == "redundant span":
        B = np.c_[B, B[:, :3] + B[:, 3:6]]
    return o.Range(B if kind == "dense span" else sp.csr_array(B), X), same - onto_range(B)


KINDS = [
    "swap",
    "signed cycles",
    "groups",
    "zero means",
    "dense span",
    "sparse span",
    "redundant span",
    "mask",
]


def space(kind, rng):
    if kind == "euclidean":
        return o.Euclidean(N), np.eye(N)
    M = np.diag(10 ** rng.uniform(-2, 2, N)) if kind == "weights" else mass_matrix(N)
    return o.Weighted(mass=sp.csr_array(M)), M


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("weights", ["euclidean", "weights"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_merges_with_equations(kind, weights, dtype, rng):
    X, M = space(weights, rng)
    (U, rows), x0 = structured(kind, rng, X, M), gaussian(rng, N)
    A = np.vstack([gaussian(rng, 6, N, dtype=dtype), rows[np.abs(rows).sum(axis=1).argmax()]])
    point, fixed = onto_null(rows) @ gaussian(rng, N), np.arange(N) % 25 == 0
    result = o.project(x0, [o.Equations(A, A @ point, X), U, o.FixedValues(fixed, point, X)])
    everything = np.vstack([A, rows, np.eye(N)[fixed]])
    assert relative_error(result.x, nearest(x0, everything, everything @ point, M), x0) < 1e-9
    assert result.method != "cg"


@pytest.mark.parametrize("seed", range(150))
def test_any_mixture_equals_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    X, M = space(rng.choice(["euclidean", "weights", "mass"]), rng)
    sets, rows = map(
        list,
        zip(
            *[structured(kind, rng, X, M) for kind in rng.choice(KINDS, rng.integers(2, 4))],
            strict=True,
        ),
    )
    point, x0 = (
        onto_null(np.vstack(rows)) @ gaussian(rng, N),
        gaussian(rng, N, rng.choice([1, 40, 150])),
    )
    if rng.random() < 0.7:
        rows.append(A := sp.random_array((5, N), density=0.1, random_state=rng).toarray())
        sets.append(
            o.Equations(sp.linalg.aslinearoperator(A) if rng.random() < 0.3 else A, A @ point, X)
        )
    else:
        point *= 0
    rows = np.vstack(rows)
    exact = nearest(x0, rows, (rows @ point)[:, None], M)
    for x in (o.project(x0, sets).x, o.Intersection(sets).project(x0)):
        assert relative_error(x, exact, x0) < 1e-7


def test_values_that_break_a_symmetry_are_inconsistent():
    sets = [o.Invariant([[2, 1, 0]]), o.FixedValues([True, False, True], [0.0, 4.0])]
    result = o.project(np.ones(3), sets, throw=False)
    assert result.status is o.Status.INCONSISTENT and np.allclose(result.x, [1, 1, 3])


def test_a_tiny_angle_to_a_symmetry_is_resolved(rng):
    A, x0, same = gaussian(rng, 5, N), gaussian(rng, N), np.eye(N)
    even, odd = A + A[:, ::-1], A - A[:, ::-1]
    x = o.project(x0, [o.NullSpace(odd + 1e-6 * even), o.Invariant([np.flip], N)]).x
    assert (
        relative_error(x, nearest(x0, np.vstack([even, same - same[::-1]]), np.zeros(N + 5)), x0)
        < 1e-8
    )


def test_a_mirrored_grid_stays_a_network(rng):
    n = 300
    D, half = divergence(n, 2), n * (n + 1)
    across, along = np.arange(half).reshape(n + 1, n), half + np.arange(half).reshape(n, n + 1)
    source, sign = np.r_[across[::-1].ravel(), along[::-1].ravel()], np.repeat([-1, 1], half)
    exact, other = gaussian(rng, 2, 2 * half)
    exact += sign * exact[source]
    x0 = exact + D.T @ gaussian(rng, n * n) + other - sign * other[source]
    result = o.project(
        x0, [o.Equations(D, D @ exact), o.Invariant([lambda x: sign * x[source]], 2 * half)]
    )
    assert result.method == "multigrid" and relative_error(result.x, exact, x0) < 1e-8


def test_unit_trends_beside_fixed_effects(rng):
    unit, year = np.divmod(np.flatnonzero(rng.random(200_000) < 0.9), 10)
    trends = sp.csr_array((2000.0 + year, (unit, np.arange(year.size))))
    sets = [*[o.GroupConstant(labels).complement() for labels in (unit, year)], o.NullSpace(trends)]
    left = o.project(gaussian(rng, year.size), sets).x
    for labels, values in ((unit, left), (year, left), (unit, left * (year - 4.5))):
        assert np.abs(np.bincount(labels, values)).max() < 1e-7
    effects = (
        gaussian(rng, 20_000)[unit] + gaussian(rng, 10)[year] + gaussian(rng, 20_000)[unit] * year
    )
    result = o.project(left + effects, sets)
    assert relative_error(result.x, left, left + effects) < 1e-8 and result.method != "cg"


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("n", "opaque"), [(100, False), (100, True), (20_000, False)])
def test_nested_algebra_takes_no_nested_solves(n, opaque, weighted, rng):
    frame, w = np.linalg.qr(gaussian(rng, n, 100))[0], rng.uniform(0.5, 2, n) ** weighted
    Q = [la.orth(gaussian(rng, 100, k)) for k in (65, 60, 30, 85)]
    X, calls, x0 = o.Weighted(w) if weighted else o.Euclidean(n), [], gaussian(rng, n)
    U = [o.Range(frame @ q, X) for q in Q]
    if opaque:
        U = [o.Projector(lambda x, V=V: calls.append(1) or V @ x, X) for V in U]

    def meet(*bases):
        return la.null_space(np.vstack([np.eye(100) - q @ q.T for q in bases]), 1e-10)

    B = frame @ meet(la.orth(np.c_[meet(Q[0], Q[1]), Q[2]]), Q[3])
    exact = B @ la.solve(B.T @ (w[:, None] * B), B.T @ (w * x0))
    result = o.project(x0, [o.Sum([o.Intersection(U[:2]), U[2]]), U[3]])
    assert relative_error(result.x, exact, x0) < 1e-8 and len(calls) < 1500


def test_a_cycle_is_averaged(rng):
    cells, calls = 200, []
    phase, x0 = np.exp(2j * np.pi * 3 / cells), gaussian(rng, cells, 10, dtype=complex)
    U = o.Invariant(
        [lambda x: calls.append(1) or phase * np.roll(x, 1, 0)], o.Euclidean(x0.shape, complex)
    )
    wave, calls[:] = phase ** np.arange(cells)[:, None], []
    np.testing.assert_allclose(U @ x0, wave * (x0 / wave).mean(axis=0), atol=1e-12)
    assert len(calls) < cells


@pytest.mark.parametrize("commute", [False, True])
def test_several_cycles(commute, rng):
    def turn(axis, parts):
        return la.expm(np.cross(np.eye(3), axis) * 2 * np.pi / parts)

    turns = [turn([0, 0, 1], 5), turn([0, 0, 1], 3) if commute else turn([0.6, 0.8, 0], 3)]
    maps = [lambda x, R=R: R @ x @ R.T for R in turns]
    x0 = gaussian(rng, 40, 3, 3)
    P = onto_null(np.vstack([np.kron(R, R) - np.eye(9) for R in turns]))
    U = o.Invariant(maps, x0.shape)
    for x in (U @ x0, o.project(x0, [U]).x):
        assert relative_error(x.reshape(40, 9), x0.reshape(40, 9) @ P, x0) < 1e-8
