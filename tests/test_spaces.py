"""Inner products and vector arithmetic."""

import gc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from reference import gaussian, mass_matrix

import opsplit as o
from opsplit.spaces import fused


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_sums_with_and_without_numba(rng, monkeypatch, compiled, dtype, count):
    monkeypatch.setattr(fused.kernels_for, "settled", None)
    monkeypatch.setattr(fused, "LONG", 1)
    fused.kernels_for.settle(compiled)
    vectors, weights = gaussian(rng, count, 2 * fused.PIECE + 5, dtype=dtype), rng.random(count)
    exact, terms = weights @ vectors, list(zip(weights.tolist(), vectors, strict=True))
    wide = vectors.astype(complex)
    assert fused.inner(vectors[0], vectors[-1]) == pytest.approx(np.vdot(wide[0], wide[-1]), 1e-5)
    for out in (np.empty_like(vectors[0]), terms[0][1]):
        assert fused.accumulate(out, terms) is out
        np.testing.assert_allclose(out, exact, rtol=0, atol=20 * np.finfo(dtype).eps)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_inner_products_and_norms(rng, scale):
    x, y = gaussian(rng, 2, 3, 4, dtype=complex)
    weights, M = rng.uniform(1, 2, (3, 4)), mass_matrix(12)
    for X, G in [
        (o.Euclidean((3, 4)), np.eye(12)),
        (o.Weighted(weights), np.diag(weights.ravel())),
        (o.Weighted(mass=M, dims=(3, 4)), M),
    ]:
        assert X.inner(x, y) == pytest.approx(np.vdot(x, G @ y.ravel()))
        assert X.norm(scale * x) / scale == pytest.approx(np.vdot(x, G @ x.ravel()).real ** 0.5)


def test_factors_are_freed_without_a_collection(rng):
    U = o.Equations(
        sp.random_array((200, 400), density=0.02, random_state=rng), 0.0, solver="direct"
    )
    gc.disable()
    try:
        o.project(gaussian(rng, 400), [U, o.Projector(lambda x: x - x.mean(), 400)])
        system = weakref.ref(U._as_form().matrix.system)
        del U
        assert system() is None
    finally:
        gc.enable()
