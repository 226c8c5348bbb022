"""Every operator that pylops ships and that needs no further package, against dense algebra."""

import numpy as np
import pylops
import pytest
from pylops import avo, signalprocessing, waveeqprocessing
from pylops.avo import poststack, prestack
from pylops.signalprocessing import sliding1d, sliding2d, sliding3d
from reference import gaussian

import opsplit as o

pytestmark = pytest.mark.filterwarnings("ignore")
p, s, w = pylops, signalprocessing, waveeqprocessing
H, T = np.array([0.3, 1.0, -0.2]), np.arange(8) * 0.004
X5, THETA = np.arange(5.0), np.array([0.0, 15, 30])


def dense(r, d, *shape):
    return gaussian(r, *shape, dtype=d)


def matrix(r, d, m=4, n=9):
    return p.MatrixMult(dense(r, d, m, n), dtype=d)


def wide(d):
    return np.result_type(d, np.complex64)


#: Each takes a generator and a real dtype.
STOCK = {
    "MatrixMult": lambda r, d: p.MatrixMult(dense(r, d, 3, 5), otherdims=(2,), dtype=d),
    "Identity": lambda r, d: p.Identity(5, 8, dtype=d),
    "Zero": lambda r, d: p.Zero(4, 6, dtype=d),
    "Diagonal": lambda r, d: p.Diagonal(np.arange(7, dtype=d), dtype=d),
    "Transpose": lambda r, d: p.Transpose((3, 4), (1, 0), dtype=d),
    "Flip": lambda r, d: p.Flip((3, 4), dtype=d),
    "Roll": lambda r, d: p.Roll((3, 4), dtype=d),
    "Pad": lambda r, d: p.Pad(6, (1, 2), dtype=d),
    "Sum": lambda r, d: p.Sum((3, 4), dtype=d),
    "Symmetrize": lambda r, d: p.Symmetrize(6, dtype=d),
    "Restriction": lambda r, d: p.Restriction((3, 6), [0, 2, 5], dtype=d),
    "Regression": lambda r, d: p.Regression(X5.astype(d), 2, dtype=d),
    "LinearRegression": lambda r, d: p.LinearRegression(X5.astype(d), dtype=d),
    "CausalIntegration": lambda r, d: p.CausalIntegration(9, removefirst=True, dtype=d),
    "Spread": lambda r, d: p.Spread(
        (2, 6), (3, 6), table=r.integers(6, size=(2, 6, 3)).astype(d), dtype=d
    ),
    "FunctionOperator": lambda r, d: p.FunctionOperator(
        lambda x: x[::2], lambda y: np.kron(y, [1, 0]), 4, 8, dtype=d
    ),
    "MemoizeOperator": lambda r, d: p.MemoizeOperator(matrix(r, d)),
    "VStack": lambda r, d: p.VStack([matrix(r, d), matrix(r, d)], dtype=d),
    "HStack": lambda r, d: p.HStack([matrix(r, d), matrix(r, d)], dtype=d),
    "Block": lambda r, d: p.Block([[matrix(r, d), matrix(r, d)]] * 2, dtype=d),
    "BlockDiag": lambda r, d: p.BlockDiag([matrix(r, d), matrix(r, d)], dtype=d),
    "Kronecker": lambda r, d: p.Kronecker(matrix(r, d, 2, 3), matrix(r, d, 3, 4), dtype=d),
    "Real": lambda r, d: p.Real(5, dtype=wide(d)),
    "Imag": lambda r, d: p.Imag(5, dtype=wide(d)),
    "Conj": lambda r, d: p.Conj(5, dtype=wide(d)),
    "Smoothing1D": lambda r, d: p.Smoothing1D(3, 11, dtype=d),
    "Smoothing2D": lambda r, d: p.Smoothing2D((3, 3), (5, 4), dtype=d),
    "SmoothingND": lambda r, d: p.SmoothingND((3, 3, 3), (4, 3, 3), dtype=d),
    "InterpCubicSpline": lambda r, d: s.InterpCubicSpline(10, np.array([1.3, 4.5, 7.9])),
    "Downsample2D": lambda r, d: s.Downsample2D((8, 8), 2, dtype=d),
    "PWSprayer2D": lambda r, d: s.PWSprayer2D((5, 4), np.full((5, 4), 0.3, d), radius=1, dtype=d),
    "PWSmoother2D": lambda r, d: s.PWSmoother2D((5, 4), np.full((5, 4), 0.3, d), radius=1, dtype=d),
    "FirstDerivative": lambda r, d: p.FirstDerivative((4, 7), dtype=d),
    "SecondDerivative": lambda r, d: p.SecondDerivative(12, dtype=d),
    "Laplacian": lambda r, d: p.Laplacian((5, 6), dtype=d),
    "Gradient": lambda r, d: p.Gradient((4, 5), dtype=d),
    "FirstDirectionalDerivative": lambda r, d: p.FirstDirectionalDerivative(
        (4, 5), np.array([0.6, 0.8], d), dtype=d
    ),
    "SecondDirectionalDerivative": lambda r, d: p.SecondDirectionalDerivative(
        (4, 5), np.array([0.6, 0.8], d), dtype=d
    ),
    "FFT": lambda r, d: s.FFT(6, nfft=8, dtype=wide(d)),
    "real FFT": lambda r, d: s.FFT(8, real=True, dtype=d),
    "FFT2D": lambda r, d: s.FFT2D((3, 4), nffts=(4, 4), real=True, dtype=d),
    "FFTND": lambda r, d: s.FFTND((2, 3, 2), nffts=(3, 3, 2), dtype=wide(d)),
    "DCT": lambda r, d: p.Restriction(12, [1, 4, 5], dtype=d) @ s.DCT(12, dtype=d),
    "Shift": lambda r, d: s.Shift(9, 0.4, real=True, dtype=d),
    "Convolve1D": lambda r, d: s.Convolve1D(10, H.astype(d), offset=1, dtype=d),
    "Convolve2D": lambda r, d: s.Convolve2D((4, 5), np.outer(H, H).astype(d), (1, 1), dtype=d),
    "ConvolveND": lambda r, d: s.ConvolveND(
        (3, 3, 3), np.einsum("i,j,k", H, H, H).astype(d), (1, 1, 1), dtype=d
    ),
    "NonStationaryConvolve1D": lambda r, d: s.NonStationaryConvolve1D(
        10, np.array([H, H[::-1]], d), (2, 7), dtype=d
    ),
    "NonStationaryFilters1D": lambda r, d: s.NonStationaryFilters1D(
        dense(r, d, 12), 3, (3, 8), dtype=d
    ),
    "NonStationaryConvolve2D": lambda r, d: s.NonStationaryConvolve2D(
        (5, 5), np.tile(np.outer(H, H), (2, 2, 1, 1)).astype(d), (1, 3), (1, 3), dtype=d
    ),
    "NonStationaryFilters2D": lambda r, d: s.NonStationaryFilters2D(
        dense(r, d, 9, 9), (3, 3), (2, 6), (2, 6), dtype=d
    ),
    "NonStationaryConvolve3D": lambda r, d: s.NonStationaryConvolve3D(
        (3, 3, 3),
        np.tile(np.einsum("i,j,k", H, H, H), (2, 2, 2, 1, 1, 1)).astype(d),
        (0, 2),
        (0, 2),
        (0, 2),
        dtype=d,
    ),
    "Interp": lambda r, d: s.Interp(10, np.array([1.3, 4.5, 7.9]), dtype=d)[0],
    "sinc Interp": lambda r, d: s.Interp(10, np.array([1.3, 4.5, 7.9]), kind="sinc", dtype=d)[0],
    "Bilinear": lambda r, d: s.Bilinear(r.uniform(0, 3, (2, 5)), (5, 5), dtype=d),
    "Radon2D": lambda r, d: s.Radon2D(T, X5, np.array([0, 0.003]), dtype=d),
    "Radon3D": lambda r, d: s.Radon3D(
        T, X5[:3], X5[:3], np.array([0, 0.003]), np.array([0.0]), dtype=d
    ),
    "FourierRadon2D": lambda r, d: s.FourierRadon2D(T, X5, np.array([0, 0.003]), 8, dtype=d),
    "FourierRadon3D": lambda r, d: s.FourierRadon3D(
        T, X5[:3], X5[:3], np.array([0, 0.003]), np.array([0, 0.002]), 8, dtype=d
    ),
    "ChirpRadon2D": lambda r, d: s.ChirpRadon2D(T, X5[:3], 0.002, dtype=d),
    "ChirpRadon3D": lambda r, d: s.ChirpRadon3D(T[:5], X5[:3], X5[:3], (0.002, 0.002), dtype=d),
    "Seislet": lambda r, d: s.Seislet(np.zeros((4, 6)), dtype=d),
    "Fredholm1": lambda r, d: s.Fredholm1(dense(r, d, 2, 3, 4), dtype=d),
    "Sliding1D": lambda r, d: s.Sliding1D(
        matrix(r, d, 6, 2), (2 * sliding1d.sliding1d_design(14, 6, 2, 2)[0],), (14,), 6, 2
    ),
    "Sliding2D": lambda r, d: s.Sliding2D(
        matrix(r, d, 12, 2), sliding2d.sliding2d_design((14, 2), 6, 2, (1, 2))[1], (14, 2), 6, 2
    ),
    "Sliding3D": lambda r, d: s.Sliding3D(
        matrix(r, d, 16, 2),
        sliding3d.sliding3d_design((6, 6, 1), (4, 4), (2, 2), (1, 2, 1))[1],
        (6, 6, 1),
        (4, 4),
        (2, 2),
        (1, 2, 1),
    ),
    "Patch2D": lambda r, d: s.Patch2D(matrix(r, d, 16, 2), (2, 4), (6, 6), (4, 4), (2, 2), (1, 2)),
    "Patch3D": lambda r, d: s.Patch3D(
        matrix(r, d, 64, 2), (2, 4, 1), (6, 6, 4), (4, 4, 4), (2, 2, 2), (1, 2, 1)
    ),
    "AVOLinearModelling": lambda r, d: avo.avo.AVOLinearModelling(THETA, nt0=4, dtype=d),
    "PoststackLinearModelling": lambda r, d: poststack.PoststackLinearModelling(H.astype(d), 10),
    "PrestackLinearModelling": lambda r, d: prestack.PrestackLinearModelling(
        H.astype(d), THETA[::2], nt0=6
    ),
    "PrestackWaveletModelling": lambda r, d: prestack.PrestackWaveletModelling(
        dense(r, d, 8, 3), THETA, 3
    ),
    "MDC": lambda r, d: w.MDC(dense(r, wide(d), 4, 2, 3), 7, 1),
    "PhaseShift": lambda r, d: w.PhaseShift(
        1500.0,
        10.0,
        8,
        np.fft.rfftfreq(8, 0.004),
        np.fft.fftshift(np.fft.fftfreq(4, 20.0)),
        dtype=d,
    ),
    "BlendingContinuous": lambda r, d: w.BlendingContinuous(
        8, 1, 3, 0.004, np.array([0, 0.012, 0.028]), dtype=d
    ),
    "BlendingGroup": lambda r, d: w.BlendingGroup(
        8, 1, 4, 0.004, np.array([[0, 0], [0.008, 0.012]]), 2, 2, dtype=d
    ),
    "BlendingHalf": lambda r, d: w.BlendingHalf(
        8, 1, 4, 0.004, np.array([[0, 0], [0.008, 0.012]]), 2, 2, dtype=d
    ),
    "PressureToVelocity": lambda r, d: w.PressureToVelocity(
        8, 8, 0.004, 10.0, 1000.0, 1500.0, ntaper=2, dtype=wide(d)
    ),
    "UpDownComposition2D": lambda r, d: w.UpDownComposition2D(
        8, 8, 0.004, 10.0, 1000.0, 1500.0, ntaper=2, scaling=1.5e6, dtype=wide(d)
    ),
    "UpDownComposition3D": lambda r, d: w.UpDownComposition3D(
        7, (7, 7), 0.004, (10.0, 10.0), 1000.0, 1500.0, ntaper=2, scaling=1.5e6, dtype=wide(d)
    ),
    "Kirchhoff": lambda r, d: w.Kirchhoff(
        X5[:2] * 4 + 4,
        X5[:3] * 4,
        T,
        np.array([[0.0], [0]]),
        np.array([[2.0, 7], [0, 0]]),
        1000.0,
        H,
        1,
        mode="analytic",
        dtype=d,
    ),
}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("kind", ["NullSpace", "Range"])
@pytest.mark.parametrize("name", STOCK)
def test_against_dense_algebra(name, kind, dtype, rng):
    if pylops.__version__.startswith("2.8.") and name in ("Downsample2D", "MemoizeOperator"):
        pytest.skip("pylops 2.8 lacks the first, and the second takes all small vectors for equal")
    A = STOCK[name](rng, dtype)
    U = getattr(o, kind)(A)
    field = wide(dtype) if U.dtype.kind == "c" else dtype
    x0, rows = (
        gaussian(rng, U.shape[0], dtype=field),
        A.matvec if kind == "NullSpace" else A.rmatvec,
    )

    # Over the reals, the null space is that of the rows, and the range is its complement.
    basis = np.eye(x0.view(dtype).size).view(np.result_type(field, float))
    K = np.array([np.ravel(rows(e)).astype(complex).view(float) for e in basis]).T
    _, values, V = np.linalg.svd(K, full_matrices=False)
    tolerance, zero = (1e-8, 1e-13) if dtype is np.float64 else (1e-4, 1e-6)
    V, real = V[values > zero * values[0]], x0.view(dtype)
    exact = real - V.T @ (V @ real) if kind == "NullSpace" else V.T @ (V @ real)

    result = o.project(x0, [U], throw=False)
    if result.converged:
        assert result.x.dtype == field
        assert np.linalg.norm(result.x.view(dtype) - exact) <= 10 * tolerance * np.linalg.norm(x0)
    else:
        assert values[len(V) - 1] < 1e-2 * values[0], result.message
