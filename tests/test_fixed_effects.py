"""Removing several fixed effects at once."""

import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import panels
import pytest
import scipy.sparse as sp
from panels import error, planted, residuals
from reference import gaussian, mass_matrix, nearest, onto_null

import opsplit as o
from opsplit.effects import kernels as group_kernels
from opsplit.effects.kernels import kernels_for
from opsplit.effects.schur_matrix import SchurMatrix
from opsplit.extras import Kernels
from opsplit.preconditioners import selection


def zero_means(factors, weights=None):
    space = None if weights is None else o.Weighted(weights)
    return [o.GroupConstant(labels, space).complement() for labels in factors]


def dummies(factors):
    return np.vstack([np.equal.outer(np.unique(f), f) for f in factors]) * 1.0


@pytest.fixture(autouse=True)
def numpy_kernels(monkeypatch):
    """Whatever ran before."""
    monkeypatch.setattr(kernels_for, "settled", group_kernels)


@pytest.fixture(params=["auto", "diagonal", "factor"])
def rung(request, monkeypatch):
    """The selector's own choice, or one preconditioner from the first step."""
    if request.param != "auto":
        monkeypatch.setattr(selection, "TRIAL_STEPS", np.inf)
        monkeypatch.setattr(selection, "TRIAL_SECONDS", np.inf)
    if request.param == "diagonal":
        monkeypatch.setattr(SchurMatrix, "_factoring", lambda *_: (stage for stage in ()))


@pytest.fixture
def panel(rng):
    return gaussian(rng, 400), panels.movers(rng, 400)


def test_sweep_against_dense_least_squares(rung):
    for seed in range(300):
        y, factors, weights, rtol = panels.problem(seed)
        sets = zero_means(factors, weights)
        result = o.project(y, sets, rtol=rtol, throw=False)
        true = error(result.x, residuals(y, factors, weights), y, weights)
        assert result.method == "fixed-effects"
        assert result.converged or (rtol < 1e-8 and result.status is o.Status.STALLED), seed
        assert true <= (rtol if result.converged else 1e-8), seed
        assert true <= 10 * result.error_estimate / (sets[0].space.norm(y) or 1) + 1e-14, seed


@pytest.mark.parametrize("dtype", ["f", "F", "D"])
def test_columns_in_any_precision(dtype, rung, panel, rng):
    _, factors = panel
    weights = rng.uniform(0.1, 10, 400)
    Y = gaussian(rng, 400, 4, dtype=dtype) * np.array([1, 1e-12, 1e12, 0], dtype)
    Y.flags.writeable = False
    result = o.project(Y, zero_means(factors, weights))
    assert result.x.dtype == Y.dtype
    for x, y in zip(result.x.T, Y.T, strict=True):
        exact = residuals(y, factors, weights)
        assert error(x, exact, y, weights) <= (1e-8 if dtype == "D" else 1e-4)


def test_row_and_column_effects_of_a_table(rng):
    table = gaussian(rng, 5, 7)
    exact = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
    np.testing.assert_allclose(o.project(table, zero_means(np.indices((5, 7)))).x, exact, atol=1e-9)


@pytest.mark.parametrize("effect", [None, 0, 1, 2])
def test_small_variation_survives_large_effects(effect, rung, panel):
    """The tolerance alone would allow an error as large as the answer."""
    y, factors = panel
    large = 1e8 * (1 if effect is None else 1 + factors[effect] % 3)
    x = o.project(y + large, zero_means(factors)).x
    assert error(x, residuals(y, factors), y) < 1e-6


def test_starts_that_need_no_steps(panel):
    y, factors = panel
    for start, exact in [(0 * y, 0), (0 * y + 0.1, 0), (residuals(y, factors),) * 2]:
        result = o.project(start, zero_means(factors))
        assert result.iterations == 0 and not np.shares_memory(result.x, start)
        np.testing.assert_allclose(result.x, exact, atol=1e-14)


def test_an_unreachable_tolerance_stops_at_the_floor(rung, panel):
    y, factors = panel
    with pytest.raises(o.NotConvergedError) as caught:
        o.project(y, zero_means(factors), rtol=1e-18)
    result = caught.value.result
    assert result.status is o.Status.STALLED and result.iterations < 200
    assert error(result.x, residuals(y, factors), y) < 1e-13


def test_a_link_too_light_to_resolve_is_reported():
    a, b = np.array([0, 0, 0, 1, 1]), np.array([1, 0, 0, 1, 1])
    y, weights = np.array([1e10, 1, 2, 3, 4]), np.array([1e-20, 1, 1, 1, 1])
    result = o.project(y, zero_means([a, b], weights), throw=False)
    true = error(result.x, np.array([0, -0.5, 0.5, -0.5, 0.5]), y, weights)
    assert true <= 1e-8 if result.converged else "too weakly" in result.message


@pytest.mark.parametrize("size", [1.0, 1e-3, 3e-5])
def test_one_slow_component_among_many_fast(size, rng):
    half = np.arange(50_000) % 2
    a, b = (2 * rng.integers(0, levels, half.size) + half for levels in (500, 50))
    b[0] |= 1
    y, factors, exact = planted(rng, [a, b])
    y[:2] += size  # only the bridge's own rows show the difference between the halves
    assert error(o.project(y, zero_means(factors)).x, exact, y) <= 1e-8


@pytest.mark.parametrize("size", [0.0, 1.0])
def test_a_long_chain_buys_a_factor(size, rng):
    i = np.arange(50_000)
    y, factors, exact = planted(rng, [i // 5, (i + 1) // 5, i % 7])
    y += size * np.repeat(i % 5 == 4, 2)  # the slowest component: a trend along the chain
    result = o.project(y, zero_means(factors))
    assert error(result.x, exact, y) <= 1e-8 and result.iterations < 30


def test_the_slowest_component_of_a_chain_cannot_hide(rng):
    i = np.arange(50_000)
    _, factors, exact = planted(rng, [i // 5, (i + 1) // 5])
    y = exact + 1e-7 * np.repeat(i % 5 == 4, 2)
    assert error(o.project(y, zero_means(factors)).x, exact, y) <= 1e-8


def test_long_sorted_sums_do_not_fool_the_estimate():
    i = np.arange(200_000)
    a, b = i // 50_000, i // 25_000 % 2
    exact = np.where((a + b) % 2, 0.1, -0.1)
    y = exact + 0.3 * a + 0.7 * b
    result = o.project(y, zero_means([a, b]), rtol=0, throw=False)
    assert np.linalg.norm(result.x - exact) <= 10 * result.error_estimate < 1e-9


@pytest.mark.parametrize("levels", [(2000, 100, 10), (9000, 8000)])
def test_well_connected_panels_factor_nothing(levels, rng, monkeypatch):
    monkeypatch.setattr(SchurMatrix, "_factoring", lambda *_: (stage for stage in ()))
    y, factors, exact = planted(rng, [rng.integers(0, k, 40_000) for k in levels])
    result = o.project(y, zero_means(factors))
    assert error(result.x, exact, y) <= 1e-8 and result.iterations < 80


def test_the_callback_sees_each_step(rung, panel):
    y, factors = panel
    seen, exact = [], residuals(y, factors)
    result = o.project(y, zero_means(factors), callback=seen.append)
    assert len(seen) == result.iterations == len(result.history) > 0
    errors = [np.linalg.norm(step.x - exact) for step in seen]
    assert errors[-1] <= 1e-8 * np.linalg.norm(y)
    assert all(e <= step.error_estimate for e, step in zip(errors, seen, strict=True))


@pytest.mark.parametrize("status", [o.Status.MAXITER, o.Status.STOPPED, o.Status.INTERRUPTED])
def test_stopping_keeps_the_best_point(status, panel):
    y, factors = panel
    seen, exact = [], residuals(y, factors)

    def callback(step):
        seen.append(step.x)
        if step.iterations == 3 and status is o.Status.INTERRUPTED:
            raise KeyboardInterrupt
        return step.iterations == 3 and status is o.Status.STOPPED

    maxiter = 3 if status is o.Status.MAXITER else None
    result = o.project(y, zero_means(factors), maxiter=maxiter, callback=callback, throw=False)
    assert (result.status, result.iterations) == (status, 3)
    np.testing.assert_allclose(result.x, seen[-1], atol=1e-13)
    assert np.linalg.norm(result.x - exact) < min(result.error_estimate, np.linalg.norm(y - exact))


@pytest.mark.parametrize("method", ["cg", "ryu", "malitsky-tam"])
def test_other_methods_use_the_projectors_as_given(method, panel):
    y, factors = panel
    result = o.project(y, zero_means(factors), method=method)
    assert result.method == method and error(result.x, residuals(y, factors), y) <= 1e-8


def test_mixed_with_other_sets(panel, rng):
    y, factors = panel
    A, D = gaussian(rng, 5, 400), dummies(factors)
    b = A @ residuals(gaussian(rng, 400), factors)
    exact = nearest(y, np.vstack([A, D]), np.r_[b, np.zeros(len(D))])
    assert error(o.project(y, [*zero_means(factors), o.Equations(A, b)]).x, exact, y) <= 1e-8
    with pytest.raises(o.InconsistentError):
        o.project(y, [*zero_means(factors), o.Equations(np.ones(400), 1.0)])


def test_intersections_and_sums(panel):
    y, factors = panel
    exact, (first, *rest) = residuals(y, factors), zero_means(factors)
    assert error(o.Intersection([first, *rest]) @ y, exact, y) < 1e-13
    assert error(o.Sum(map(o.GroupConstant, factors)) @ y, y - exact, y) < 1e-13
    result = o.project(y, [o.Intersection(rest), first])
    assert result.method == "fixed-effects" and error(result.x, exact, y) <= 1e-8


def test_a_mass_matrix_takes_the_general_route(rng):
    factors, M, y = panels.movers(rng, 60), mass_matrix(60), gaussian(rng, 60)
    space = o.Weighted(mass=sp.csr_array(M))
    result = o.project(y, [o.GroupConstant(f, space).complement() for f in factors])
    assert space.norm(result.x - onto_null(dummies(factors) @ M, M) @ y) <= 1e-8 * space.norm(y)


@pytest.mark.parametrize("weighted", [False, True])
def test_numba_changes_no_bit(weighted, rng):
    y, factors, _ = planted(rng, panels.movers(rng, 20_000))
    Y = np.column_stack([y, gaussian(rng, y.size)])
    weights = rng.uniform(0.1, 10, y.size) if weighted else None
    plain = o.project(Y, zero_means(factors, weights))
    kernels_for.settle(compiled=True)
    assert kernels_for.settled is not group_kernels
    np.testing.assert_array_equal(o.project(Y, zero_means(factors, weights)).x, plain.x)


def test_numba_is_loaded_only_when_it_repays(monkeypatch):
    choose = Kernels(group_kernels.__name__, saving=6e-9)
    assert choose(1_000_000) is group_kernels
    assert [choose(1_000_000) for _ in range(200)][-1] is not group_kernels
    monkeypatch.setitem(sys.modules, "numba", None)
    assert Kernels(group_kernels.__name__, saving=6e-9)(10**9) is group_kernels


def test_neither_pandas_nor_numba_is_needed():
    code = (
        "import sys; sys.modules.update(pandas=None, numba=None); import opsplit as o\n"
        "sets = [o.GroupConstant(list(f)).complement() for f in ('aabb', 'cdcd')]\n"
        "assert abs(o.project([4, 0, 0, 0], sets).x - [1, -1, -1, 1]).max() < 1e-9"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[1])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_pickles_and_forks(rng):
    kernels_for.settle(compiled=True)
    y, factors, exact = planted(rng, panels.movers(rng, 20_000))
    U, Y = o.Intersection(zero_means(factors)), np.column_stack([y, -y])
    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(U.project, [Y] * 4))
    answers.append(pickle.loads(pickle.dumps(U)).project(Y))
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            answers.append(pool.apply_async(U.project, [Y]).get(60))
    assert all(error(X[:, 1], -exact, y) < 1e-11 for X in answers)
