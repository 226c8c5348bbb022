"""Fourier, wavelet and symmetry subspaces in more than one dimension, against closed forms."""

import numpy as np
import pylops
import pytest
import scipy.fft
from numpy.testing import assert_allclose
from reference import gaussian

import opsplit as o


@pytest.mark.parametrize("shape", [(7,), (6, 5), (4, 5, 6)])
def test_real_input_takes_the_real_fft(rng, monkeypatch, shape):
    radius = np.sqrt(sum(k**2 for k in np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")))
    x, mask = gaussian(rng, *shape), radius < 0.3
    monkeypatch.delattr(scipy.fft, "fftn")
    p = o.Bandlimited(mask) @ x
    assert p.dtype == float
    assert_allclose(p, np.fft.ifftn(np.fft.fftn(x) * mask), atol=1e-14)


@pytest.mark.parametrize(("shape", "spacing"), [((8, 5), 1.0), ((5, 6, 8), (0.5, 1.0, 3.0))])
def test_helmholtz_decomposition(rng, shape, spacing):
    steps = np.broadcast_to(spacing, len(shape))
    k = np.meshgrid(*map(np.fft.fftfreq, shape, steps), indexing="ij")

    def derivative(f, axis):
        return np.fft.ifftn(1j * k[axis] * np.fft.fftn(f)).real

    potential, stream = gaussian(rng, 2, *shape)
    gradient = np.array([derivative(potential, axis) for axis in range(len(shape))])
    flow = np.ones_like(gradient)
    flow[0], flow[1] = derivative(stream, 1), -derivative(stream, 0)
    assert_allclose(o.DivergenceFree(shape, spacing=spacing) @ (flow + gradient), flow, atol=1e-13)


def test_haar_wavelets_give_block_means(rng):
    pytest.importorskip("pywt")
    x, coarse = gaussian(rng, 8, 8), np.zeros((8, 8), bool)
    coarse[:4, :4] = True
    U = o.TransformSupport(pylops.signalprocessing.DWT2D((8, 8), wavelet="haar", level=1), coarse)
    assert_allclose(U @ x, np.kron(x.reshape(4, 2, 4, 2).mean(axis=(1, 3)), np.ones((2, 2))))
    with pytest.raises(ValueError, match="not unitary"):
        biorthogonal = pylops.signalprocessing.DWT(16, wavelet="bior2.2")
        o.TransformSupport(biorthogonal, np.arange(16) < 8)


def test_a_pylops_real_fft(rng):
    x, mask = gaussian(rng, 16), np.arange(9) < 3
    p = o.TransformSupport(pylops.signalprocessing.FFT(16, real=True), mask) @ x
    assert_allclose(p, np.fft.irfft(np.fft.rfft(x) * mask), atol=1e-14)


def test_groups_too_large_to_list(rng):
    x, n = gaussian(rng, 10_000), np.arange(10_000)
    all_permutations = o.Invariant([np.roll(n, 1), np.r_[1, 0, n[2:]]])
    assert_allclose(all_permutations @ x, x.mean())
    assert not (o.Invariant([np.roll(n, 1), np.negative]) @ x).any()
    assert_allclose(o.Invariant([], 10_000) @ x, x)


def test_the_symmetries_of_a_square(rng):
    x = gaussian(rng, 5, 5)
    images = [np.rot90(y, turns) for y in (x, x.T) for turns in range(4)]
    assert_allclose(o.Invariant([np.rot90, np.transpose], (5, 5)) @ x, np.mean(images, axis=0))


def test_a_rotation_of_infinite_order():
    turn = np.array([[np.cos(1), -np.sin(1), 0], [np.sin(1), np.cos(1), 0], [0, 0, 1]])
    assert_allclose(o.Invariant([turn]) @ np.array([1.0, 2, 3]), [0, 0, 3], atol=1e-14)
    with pytest.raises(ValueError, match="adjoint"):
        o.Invariant([turn.dot], 3)
