"""Data, operators and starts whose precisions differ."""

import numpy as np
import pylops
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from reference import METHODS, gaussian, nearest, onto_intersection, onto_range, relative_error

import opsplit as o

single = np.float32


@pytest.fixture(params=METHODS)
def options(request):
    return METHODS[request.param]


def test_rank_survives_merging_and_weighting(options, rng):
    A, row, x0 = gaussian(rng, 6, 3) @ gaussian(rng, 3, 30), gaussian(rng, 30), gaussian(rng, 30)
    sets = [o.NullSpace(A.astype(single)), o.NullSpace(row), o.Support(np.arange(30) > 0)]
    exact = nearest(x0, np.vstack([A, row, np.eye(30)[0]]), np.zeros(8))
    assert relative_error(o.project(x0.astype(single), sets, **options).x, exact, x0) < 1e-4
    weights = rng.uniform(1, 2, 30)
    span = o.Range(A.T.astype(single), o.Weighted(weights))
    np.testing.assert_allclose(span @ x0, onto_range(A.T, np.diag(weights)) @ x0, atol=1e-5)


def test_a_gap_beyond_the_tolerance_is_not_forgiven(options):
    far = [o.Equations([1, 0], 1e8), o.Equations([1, 0], 1e8 + 1)]
    exact_entries = [
        o.Equations(single(row), b) for row, b in [([1, 0], 1e4), ([0, 1], 0), ([0, 1], 1)]
    ]
    whole = [o.Equations([[1, 0], [0, 1], [0, 1]], single([1e4, 0, 1]))]
    for sets in (far, exact_entries, whole):
        result = o.project([0, 0], sets, rtol=0, atol=1e-4, throw=False, **options)
        assert result.status is o.Status.INCONSISTENT
        assert result.gap == pytest.approx(0.5**0.5, rel=1e-6)


def test_a_forgiven_gap_is_reported(options):
    result = o.project([0, 0], [o.Equations([[1, 0], [1, 0]], [1e9, 1e9 + 1])], **options)
    assert result.gap == pytest.approx(0.5**0.5, rel=1e-4)


def test_samples_in_single_precision_are_consistent(options):
    signal = np.cos(2 * np.pi * np.arange(64) / 64)
    band = o.Bandlimited(np.abs(np.fft.fftfreq(64)) < 0.1)
    sets = [band, o.FixedValues(np.arange(64) % 4 > 0, signal.astype(single))]
    np.testing.assert_allclose(o.project(np.zeros(64), sets, **options).x, signal, atol=1e-7)


@pytest.mark.parametrize("seed", [9, 36])
def test_nested_sets_in_single_precision_keep_no_state(seed):
    rng = np.random.default_rng(seed)
    P, C = [onto_range(gaussian(rng, 30, 22)) for _ in range(2)], gaussian(rng, 30, 12)
    U = o.Sum([o.Intersection(map(o.Projector, P)), o.Range(C)])
    exact = onto_range(np.hstack([onto_intersection(P), C]))
    starts = gaussian(rng, 6, 30, dtype=single)
    results = [o.project(x0, [U]) for x0 in (*starts, starts[0])]
    np.testing.assert_allclose([r.x for r in results[:-1]], starts @ exact, atol=1e-5)
    assert results[0].error_estimate == results[-1].error_estimate


def test_an_operator_in_single_precision_limits_only_the_tolerance():
    D, x0 = pylops.FirstDerivative(8, dtype="float32"), np.arange(8.0) ** 2
    sets, exact = [o.Range(D), o.Support(x0 > 0)], np.r_[x0[:-1], 0]
    np.testing.assert_allclose(o.project(x0, sets, rtol=1e-4).x, exact, atol=1e-3)
    for attempt in (lambda: o.project(x0, sets), lambda: sets[0].project(x0), lambda: sets[0] @ x0):
        with pytest.raises(o.NotConvergedError, match="double dtype") as caught:
            attempt()
        np.testing.assert_allclose(caught.value.result.x, exact, atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "cg", "ryu"])
@pytest.mark.parametrize("dtype", [single, float])
def test_a_graded_mesh_in_h1(method, dtype):
    t = np.linspace(0, 1, 1000) ** 2
    h = np.diff(t)
    M = sp.diags_array([h / 6, (np.r_[h, 0] + np.r_[0, h]) / 3, h / 6], offsets=[-1, 0, 1])
    K = sp.diags_array([-1 / h, np.r_[1 / h, 0] + np.r_[0, 1 / h], -1 / h], offsets=[-1, 0, 1])
    X, ends, C = o.Weighted(mass=M + K), t % 1 == 0, np.vstack([M @ t**0, M @ t])
    x0, A, b = np.sin(5 * t), np.vstack([np.eye(1000)[ends], C]), np.array([0, 1, 0.3, 0.1])
    normals = la.solve((M + K).toarray(), A.T)
    exact = x0 + normals @ la.solve(A @ normals, b - A @ x0)
    sets = [o.FixedValues(ends, b[:2], X), o.Equations(C, b[2:], X)]
    result = o.project(x0.astype(dtype), sets, method=method, maxiter=100)
    assert result.x.dtype == dtype
    assert X.norm(result.x - exact) <= (1e-4 if dtype is single else 1e-8) * X.norm(exact)


def test_a_conjugating_function_needs_a_complex_space():
    def hermitian(Z):
        return (Z + Z.T.conj()) / 2

    Z = np.array([[1j, 2], [0, 0]])
    for U in (o.Projector(hermitian, (2, 2)), o.Invariant([lambda Z: Z.T.conj()], (2, 2))):
        np.testing.assert_allclose(U.project(Z.real), [[0, 1], [1, 0]])
        with pytest.raises(ValueError, match=r"Euclidean\(shape, complex\)"):
            o.project(Z, [U])
    declared = o.Projector(hermitian, o.Euclidean((2, 2), complex))
    np.testing.assert_allclose(o.project(Z, [declared]).x, [[0, 1], [1, 0]])


def test_a_subnormal_start_is_not_blamed_on_the_projector(options, rng):
    sets = [o.Projector(onto_range(gaussian(rng, 9, 7))) for _ in range(2)]
    result = o.project(single(1e-41 * gaussian(rng, 9)), sets, throw=False, **options)
    assert result.status is o.Status.STALLED and np.isfinite(result.x).all()
