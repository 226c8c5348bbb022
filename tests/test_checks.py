"""The tests of a user's operator or projector refuse wrong ones, and pass right ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from reference import gaussian, nearest, relative_error
from scipy.sparse.linalg import LinearOperator, cg

import opsplit as o


def differences(m, dtype, spoil):
    def adjoint(y):
        return spoil(np.stack([y, -y], axis=1).ravel()).astype(dtype)

    return LinearOperator(
        (m, 2 * m), lambda x: (x[::2] - x[1::2]).astype(dtype), adjoint, dtype=dtype
    )


@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize("m", [3, 3000, 1_000_000])
@pytest.mark.parametrize("kind", ["one entry", "everywhere"])
def test_a_wrong_adjoint_gives_no_wrong_point(kind, m, dtype, rng):
    tolerance, at = (1e-4 if dtype is np.float32 else 1e-8), int(rng.integers(2 * m))
    where = np.arange(2 * m) == at if kind == "one entry" else gaussian(rng, 2 * m)
    x0 = (np.arange(2 * m) == at).astype(dtype)
    exact = np.repeat(x0.reshape(-1, 2).mean(axis=1), 2)
    for size in (1.0, 100 * tolerance):
        A = differences(m, dtype, lambda x, size=size: x * (1 - size * where))
        try:
            result = o.project(
                x0, [o.NullSpace(A), o.Projector(lambda x: x, 2 * m)][: 1 + (m < 9999)], throw=False
            )
        except ValueError as error:
            assert "dot test" in str(error)
        else:
            assert "adjoint is off" in result.message and not result.converged
    assert (
        relative_error(
            o.project(x0, [o.NullSpace(differences(m, dtype, lambda x: x))]).x, exact, x0
        )
        < tolerance
    )


def test_a_slightly_wrong_adjoint_serves_a_loose_tolerance(rng):
    errors, x0 = 1 + 1e-8 * gaussian(rng, 2000), gaussian(rng, 2000)
    U = o.NullSpace(differences(1000, float, lambda x: x * errors))
    x = o.project(x0, [U], rtol=1e-5).x
    assert relative_error(x, np.repeat(x0.reshape(-1, 2).mean(axis=1), 2), x0) < 1e-7


def inexact(rng, **tolerances):
    A = sp.random_array((60, 200), density=0.1, random_state=rng, format="csr")
    G, free = A @ A.T, rng.random(200) < 0.9
    U = o.Projector(lambda x: x - A.T @ cg(G, A @ x, **tolerances)[0], 200)
    return U, free, np.vstack([A.toarray(), np.eye(200)[~free]])


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("power", [0, -3, -6, -9, -14, -40])
def test_an_absolute_inner_tolerance_is_judged_at_the_size_of_the_data(power, affine, rng):
    U, free, rows = inexact(rng, rtol=0, atol=1e-11)
    x0, values = 10.0**power * gaussian(rng, 2, 200) * [[not affine], [affine]]
    result = o.project(x0, [U, o.FixedValues(~free, values)], throw=False)
    exact = nearest(x0, rows, np.r_[np.zeros(60), values[~free]])
    if result.converged:
        assert relative_error(result.x, exact, x0) < 1e-7
    else:
        assert power < 0 and "inexact" in result.message and result.status is o.Status.STALLED


@pytest.mark.parametrize("inner", [1e-4, 1e-5])
def test_a_relative_inner_tolerance_is_judged_against_the_one_asked_for(inner, rng):
    (U, free, rows), x0 = inexact(rng, rtol=inner), gaussian(rng, 200)
    x = o.project(x0, [U, o.Support(free)], rtol=1e-2).x
    assert relative_error(x, nearest(x0, rows, np.zeros(len(rows))), x0) < 1e-2
    for sets in ([U], [U, o.Support(free)]):
        with pytest.raises((ValueError, o.NotConvergedError), match="inexact"):
            o.project(x0, sets)


@pytest.mark.parametrize("columns", [(), (32,)])
@pytest.mark.parametrize("wrap", [lambda U: U, lambda U: U.complement(), o.Intersection])
def test_a_lone_projector_is_judged_on_the_data(rng, wrap, columns):
    """Its error lies along the constants, of which a random probe has little."""
    n = 40_000
    U = wrap(o.Projector(lambda x: x - x.mean() * (1 + 3e-7), n))
    result = o.project(5 + rng.standard_normal((n, *columns)), U, throw=False)
    assert result.status is o.Status.STALLED and "inexact" in result.message
    assert result.error_estimate == pytest.approx(3e-7 * 5 * n**0.5, rel=0.05)


def test_many_small_columns_show_an_absolute_tolerance(rng):
    U = o.Projector(lambda x: x - x.mean() * (abs(x.mean()) > 1e-12), 50)
    assert not o.project(1e-12 * rng.standard_normal((50, 40)), U, throw=False).converged


@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize("shape", [(50,), (100_000,), (50, 400)])
@pytest.mark.parametrize("bound", [10, 255, 1e9])
def test_clipping_at_the_size_of_the_data_is_refused(bound, shape, dtype, rng):
    n, x0 = shape[0], gaussian(rng, *shape).astype(dtype)
    sets = [o.Projector(lambda x: x.clip(-bound, bound), n), o.Invariant([np.flip], n)]
    np.testing.assert_allclose(o.project(x0, sets).x, (x0 + x0[::-1]) / 2, atol=1e-4)
    for size in (bound, 1e6 * bound):
        with pytest.raises(ValueError, match="linearity fails"):
            o.project(x0 * dtype(size), sets)


@pytest.mark.parametrize("kind", ["through", "complement", "Intersection"])
def test_clipping_is_found_within_other_sets(kind, rng):
    U, v = o.Projector(lambda x: x.clip(-255, 255), 100), 1e3 * gaussian(rng, 100)
    x0, S = {
        "through": (0 * v, U.through(v)),
        "complement": (v, U.complement()),
        "Intersection": (v, o.Intersection([U, o.Invariant([np.flip], 100)])),
    }[kind]
    with pytest.raises(ValueError, match="clipping"):
        o.project(x0, [S])


@pytest.mark.parametrize("columns", [0, 3, 40])
def test_clipping_of_a_pulse_is_found_though_its_norm_is_small(columns, rng):
    x0 = gaussian(rng, 40_000, max(columns, 1))
    x0[:, 0] = 20.0 * (np.arange(40_000) < 60)
    with pytest.raises(ValueError, match="clipping"):
        o.project(x0 if columns else x0[:, 0], [o.Projector(lambda x: x.clip(-10, 10), 40_000)])


@pytest.mark.parametrize("later", ["a little larger", "a pulse"])
def test_an_earlier_start_does_not_hide_clipping(later, rng):
    U, x0 = o.Projector(lambda x: x.clip(-255, 255), 40_000), rng.uniform(100, 250, 40_000)
    np.testing.assert_allclose(o.project(x0, [U]).x, x0)
    with pytest.raises(ValueError, match="clipping"):
        o.project(1.2 * x0 if later == "a little larger" else 1e3 * (x0 > 249), [U])


def test_a_warm_started_inner_solve_is_not_taken_for_clipping(rng):
    A = sp.csr_array(gaussian(rng, 200, 600) * (rng.random((200, 600)) < 0.05))
    G, y = A @ A.T, np.zeros(200)

    def warm(x):
        y[:] = cg(G, A @ x, x0=y, rtol=1e-13)[0]
        return x - A.T @ y

    U, x0 = o.Projector(warm, 600), gaussian(rng, 600)
    exact = x0 - np.linalg.pinv(A.toarray()) @ (A @ x0)
    for size in (1e15, 3e15):
        np.testing.assert_allclose(o.project(size * x0, [U]).x / size, exact, atol=1e-9)


def test_a_projector_gets_nothing_larger_than_the_data(rng):
    x0, seen = 1e6 + gaussian(rng, 1000), []

    def guarded(x):
        seen.append(abs(x).max())
        return (x + x[::-1]).clip(-3e6, 3e6) / 2

    np.testing.assert_allclose(o.project(x0, [o.Projector(guarded, 1000)]).x, (x0 + x0[::-1]) / 2)
    assert max(seen) == x0.max()


def test_large_data_are_probed_for_once(rng):
    U, x0 = o.Projector(lambda x: x - x.mean(), 1000), gaussian(rng, 1000)
    calls = [o.project(size * x0, [U]).projections for size in (1, 1, 1e6, 1e6, 1e3)]
    assert calls == [4, 1, 3, 1, 1]
