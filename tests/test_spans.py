"""A span beside fixed coordinates, which become one smaller span where the basis allows."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from reference import gaussian, mass_matrix, nearest, relative_error
from scipy.interpolate import BSpline

import opsplit as o

N = 41
T = np.linspace(0, 1, N)
SPACES = {"euclidean": np.eye(N), "weights": np.diag(1 + T), "H1": mass_matrix(N, 0.01)}
ENDS = np.isin(np.arange(N), [0, N - 1])


def splines(degree):
    knots = np.r_[[0] * degree, np.linspace(0, 1, 9), [1] * degree]
    return sp.csr_array(BSpline.design_matrix(T, knots, degree))


def reference(x0, B, fixed, point, M):
    rows = np.vstack([la.null_space(B.toarray().conj().T).conj().T, np.eye(N)[fixed]])
    return nearest(x0, rows, rows @ point, M)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize(
    ("B", "fixed", "merges"),
    [
        (splines(1), ENDS | (T < 0.26), True),
        (splines(3) * 1j, ENDS, True),
        (sp.hstack([splines(2), splines(2)[:, 3:5]]), ENDS, True),
        (splines(1), T <= 1, True),
        (splines(3), np.arange(N) == 17, False),
    ],
)
def test_splines_with_fixed_values(B, fixed, merges, affine, space, rng):
    X, x0, point = (
        o.Weighted(mass=SPACES[space]),
        gaussian(rng, N),
        affine * B @ gaussian(rng, B.shape[1]),
    )
    mask = o.FixedValues(fixed, point, X) if affine else o.Support(~fixed, X)
    result = o.project(x0, [o.Range(B, X), mask])
    assert relative_error(result.x, reference(x0, B, fixed, point, SPACES[space]), x0) <= 1e-8
    assert (result.method != "cg") == merges


def test_values_outside_the_span_are_inconsistent():
    fixed = np.arange(N) < 3
    result = o.project(T, [o.Range(splines(1)), o.FixedValues(fixed, [0, 1, 0])], throw=False)
    assert result.status is o.Status.INCONSISTENT


def test_a_symmetry_in_h1_with_a_mask_that_lacks_it(rng):
    X, x0, fixed = o.Weighted(mass=SPACES["H1"]), gaussian(rng, N), T < 0.1
    result = o.project(x0, [o.Invariant([np.arange(N)[::-1]], X), o.Support(~fixed, X)])
    B = sp.csr_array(np.eye(N) + np.eye(N)[::-1])
    assert relative_error(result.x, reference(x0, B, fixed, 0 * T, SPACES["H1"]), x0) <= 1e-8
    assert result.method != "cg"
