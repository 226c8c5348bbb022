"""Stopping at a small gap, the forecast, and watching a solve that is busy inside."""

import json
import time
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from reference import METHODS, gaussian
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import opsplit as o
from benchmarks.fields import build
from benchmarks.scale import divergence
from opsplit.cli import main


def true_gap(x, sets):
    return np.linalg.norm([np.linalg.norm(U.project(x) - x) for U in sets])


def noisy_signal(rng, n=1000):
    band, known = np.abs(np.fft.fftfreq(n)) < 0.1, rng.random(n) < 0.4
    known[200:300] = False
    signal, noise = np.fft.ifft(band * np.fft.fft(gaussian(rng, n))).real, gaussian(rng, n) / 100
    return [o.Bandlimited(band), o.FixedValues(known, signal + noise)], np.linalg.norm(noise[known])


@pytest.mark.parametrize("method", METHODS)
def test_noisy_data_stop_at_the_noise(method, rng):
    sets, noise = noisy_signal(rng)
    result = o.project(np.zeros(1000), sets, max_gap=noise, **METHODS[method])
    assert result.status is o.Status.FEASIBLE and not result.converged and result.iterations < 500
    assert result.gap == pytest.approx(true_gap(result.x, sets)) and result.gap <= noise


def test_sets_at_a_zero_angle_stop_for_each_column(rng):
    sets, x0 = build(24), gaussian(rng, 3, 24, 24, 24, 2) * [1, 0.01]
    result = o.project(x0, sets, max_gap=0.03)
    gaps = [true_gap(result.x[..., j], sets) for j in range(2)]
    assert result.status is o.Status.FEASIBLE and result.iterations < 200
    assert min(gaps) > 0.01 and max(gaps) == pytest.approx(result.gap) and result.gap <= 0.03


def test_a_gap_that_cannot_be_reached_changes_nothing():
    sets = [o.Equations([1, 0], 0), o.Equations([1, 0], 2)]
    with pytest.raises(o.InconsistentError):
        o.project([5.0, 7.0], sets, max_gap=1.4)
    result = o.project([5.0, 7.0], sets, max_gap=1.42)
    assert result.status is o.Status.FEASIBLE and np.allclose(result.x, [1, 7])
    assert o.project([5.0, 7.0], sets[:1], max_gap=1.0).converged


@pytest.mark.parametrize("given", [np.array, aslinearoperator])
def test_equations_with_no_solution_count_their_residual(given, rng):
    A, b = gaussian(rng, 60, 20), gaussian(rng, 60)
    least = np.linalg.norm(A @ np.linalg.lstsq(A, b)[0] - b)
    result = o.project(np.zeros(20), [o.Equations(given(A), b)], max_gap=1.001 * least)
    assert result.status is o.Status.FEASIBLE and least * (1 - 1e-9) <= result.gap <= 1.001 * least
    with pytest.raises(o.InconsistentError):
        o.project(np.zeros(20), [o.Equations(given(A), b)], max_gap=0.999 * least)


def test_the_gap_to_an_operator_is_a_distance(rng):
    D = 1e-3 * divergence(40, 2)
    x0, free = gaussian(rng, D.shape[1]), rng.random(D.shape[1]) > 0.05
    b, mask = D @ (x0[::-1] * free), o.Projector(lambda x: x * free, free.size)
    result = o.project(x0, [o.Equations(aslinearoperator(D), b), mask], max_gap=0.01)
    assert result.status is o.Status.FEASIBLE and result.gap <= 0.01
    assert result.gap == pytest.approx(true_gap(result.x, [o.Equations(D, b), mask]), rel=1e-3)


def test_an_ill_posed_operator_stops_at_the_noise(rng):
    n = 4000
    response = np.exp(-((np.fft.rfftfreq(n) * 8) ** 2))

    def blur(x):
        return np.fft.irfft(response * np.fft.rfft(x), n)

    free, noise = np.arange(n) > 100, gaussian(rng, n) / 100
    b = blur(free * np.sin(np.arange(n) / 20)) + noise
    sets = [o.Equations(LinearOperator((n, n), blur, blur), b), o.Support(free)]
    result = o.project(np.zeros(n), sets, max_gap=np.linalg.norm(noise))
    assert result.status is o.Status.FEASIBLE and "counts by its residual" in result.message
    assert (
        result.gap == pytest.approx(np.linalg.norm(blur(result.x) - b)) and result.iterations < 50
    )


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf, "small"])
def test_a_bad_gap_is_named(bad):
    with pytest.raises((TypeError, ValueError), match="max_gap"):
        o.project([1.0], [o.Support([True])], max_gap=bad)


def test_the_command_writes_a_feasible_point(tmp_path, capsys):
    np.save(A := tmp_path / "A.npy", [[1.0, 0], [1, 0]])
    np.save(b := tmp_path / "b.npy", [0.0, 2])
    command = ["project", "--equations", str(A), str(b), "-o", str(tmp_path / "x.npy"), "--json"]
    assert main([*command, "--max-gap", "1.5"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["status"], summary["converged"]) == ("feasible", False)
    assert np.allclose(np.load(tmp_path / "x.npy"), [1, 0])
    assert main([*command, "--max-gap", "1"]) == 4


@pytest.mark.parametrize("maxiter", [None, 4000])
def test_a_hopeless_solve_warns_once_and_early(maxiter, rng):
    with pytest.warns(UserWarning, match="unlikely to converge.*max_gap") as caught:
        o.project(
            np.zeros(1000),
            noisy_signal(rng)[0],
            maxiter=maxiter,
            throw=False,
            callback=lambda step: step.iterations > (1100 if maxiter else 4200),
        )
    assert len(caught) == 1 and caught[0].filename == __file__


def test_a_slow_solve_that_will_converge_does_not_warn(rng, capsys):
    angles = np.geomspace(1e-3, 1, 3000)
    v = np.array([np.cos(angles), np.sin(angles)])
    sets = [
        o.Support([[1], [0]] * np.ones(3000)),
        o.Projector(lambda x: v * (v * x).sum(axis=0), v.shape),
    ]
    with warnings.catch_warnings(action="error"):
        assert o.project(gaussian(rng, 2, 3000), sets, progress=True).iterations > 4000
    assert " of ~" in capsys.readouterr().err


def sluggish(n=100_000, interrupt_at=None):
    """Equations whose projection takes far longer than any test, and its count of products."""
    D, calls = sp.csr_array(sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)), []

    def forward(x):
        calls.append(1)
        time.sleep(0.01)
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        return D @ x

    U = o.NullSpace(LinearOperator(D.shape, forward, D.T.dot, dtype=float))
    return U, o.Projector(lambda x: x - x.mean(), n), calls


@pytest.mark.parametrize("method", ["cg", "ryu"])
@pytest.mark.parametrize("nest", [lambda U: U, lambda U: U.complement(), lambda U: o.Sum([U, U])])
def test_a_callback_can_stop_an_inner_solve(nest, method, rng):
    U, V, calls = sluggish()
    x0 = gaussian(rng, 100_000)
    result = o.project(x0, [nest(U), V], method=method, callback=lambda step: True, throw=False)
    assert result.status is o.Status.STOPPED and result.x.shape == x0.shape and len(calls) < 200


@pytest.mark.parametrize("method", ["auto", "cg", "ryu"])
def test_an_interrupt_ends_an_inner_solve(method, rng):
    U, V, calls = sluggish(interrupt_at=30)
    with pytest.raises(KeyboardInterrupt) as caught:
        o.project(gaussian(rng, 100_000), [U, V], method=method)
    assert caught.value.result.status is o.Status.INTERRUPTED and len(calls) < 200
