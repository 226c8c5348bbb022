"""Errors that no residual shows are in the estimate."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from reference import gaussian
from scipy.sparse.linalg import aslinearoperator

import opsplit as o


@pytest.mark.parametrize("kind", ["rows", "span", "mask"])
@pytest.mark.parametrize("power", [10, 25, 32, 38, 44])
def test_an_ill_conditioned_mass_matrix(power, kind, rng):
    """A stiffness matrix with constants in its null space, and a little mass. All is exact."""
    n, small = 300, 2.0**-power
    D = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    w = rng.integers(1, 9, n)
    M = D.T @ sp.diags_array(rng.integers(1, 9, n - 1) * 1.0) @ D + small * sp.diags_array(w * 1.0)
    X, x0 = o.Weighted(mass=M), 1 + small**0.5 * gaussian(rng, n)

    def norm(x):
        return float(np.sqrt(x @ (M.astype(np.longdouble) @ x)))

    mean = (w @ x0) / w.sum()
    sets, exact = {
        "rows": ([o.NullSpace(w, X)], x0 - mean),
        "span": ([o.Range(np.ones(n), X)], np.full(n, mean)),
        "mask": (
            [o.Support(np.ones(n, bool), X), o.NullSpace(aslinearoperator(w[None] * 1.0), X)],
            x0 - mean,
        ),
    }[kind]
    result = o.project(x0, sets, throw=False)
    assert norm(result.x - exact) <= 1e-7 * norm(x0) if result.converged else power > 25


@pytest.mark.parametrize("given", [np.array, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("noise", [1e-11, 1e-9, 1e-7, "single"])
@pytest.mark.parametrize("condition", [1e2, 1e4, 1e6])
def test_slight_noise_gives_the_least_squares_point_of_the_rows_as_given(
    condition, noise, given, rng
):
    left, right = (np.linalg.qr(gaussian(rng, rows, 12))[0] for rows in (200, 12))
    A = rng.uniform(0.01, 1, (200, 1)) * (left * np.geomspace(1, 1 / condition, 12)) @ right
    b = A @ gaussian(rng, 12)
    b = (
        b.astype("f")
        if noise == "single"
        else b + noise * np.linalg.norm(b) * gaussian(rng, 200) / 14
    )
    exact = np.linalg.lstsq(A, b.astype(float))[0]
    result = o.project(np.zeros(12), [o.Equations(given(A), b)], throw=False)
    error = np.linalg.norm(result.x - exact) / np.linalg.norm(exact)
    assert error < 1e-7 or (
        condition > 1e4 and result.error_estimate > error / 10 and not result.converged
    )


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("power", range(-24, -8))
def test_a_gap_is_never_forgiven_in_silence(power, method):
    sets = [o.Equations([1, 0], value * 10.0**power) for value in (1, 3)]
    with warnings.catch_warnings(record=True, action="always") as said:
        result = o.project(np.zeros(2), sets, method=method, throw=False)
    assert result.status is o.Status.INCONSISTENT or "atol" in str(said[0].message)


def test_atol_says_that_tiny_data_are_rounding():
    with warnings.catch_warnings(action="error"):
        assert o.project(
            np.zeros(2), [o.Equations([[1, 0], [1, 0]], [1e-16, 3e-16])], atol=1e-13
        ).converged


@pytest.mark.parametrize("cells", [2**18, 450_000])
@pytest.mark.parametrize("solver", ["auto", "iterative"])
def test_roundings_that_add_up_on_a_uniform_mesh(cells, solver):
    t, ends = np.linspace(0, 1, cells + 1), np.r_[0.5, np.ones(cells - 1), 0.5]
    beside, own = 1 / (6 * cells) - cells, ends * (2 * cells + 2 / (3 * cells))
    M = sp.diags_array([np.full(cells, beside), own, np.full(cells, beside)], offsets=[-1, 0, 1])
    B, X = np.vander(t, 3), o.Weighted(mass=M)
    MB = M.astype(np.longdouble) @ B.astype(np.longdouble)
    exact = B @ np.linalg.solve((B.T @ MB).astype(float), (np.exp(t) @ MB).astype(float))
    result = o.project(np.exp(t), o.Range(B, X, solver=solver), throw=False)
    assert X.norm(result.x - exact) <= 10 * result.error_estimate
    assert solver == "iterative" or X.norm(result.x - exact) < 2e-8
