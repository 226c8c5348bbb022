"""Maps that are linear over the reals only, against their real matrices."""

import numpy as np
import pylops
import pytest
from reference import METHODS, gaussian, nearest
from scipy.sparse.linalg import LinearOperator

import opsplit as o

N = 24


def real_matrix(function, field):
    """Of a map of vectors of that field, in real and imaginary parts."""
    basis = np.eye(N) if field is float else np.eye(2 * N).view(complex)
    return np.array([np.ravel(function(e)).astype(complex).view(float) for e in basis]).T


def operators(rng):
    """Each with the field of its unknowns."""
    M = gaussian(rng, 4, N, dtype=complex)
    A, F = pylops.MatrixMult(M, dtype=complex), pylops.signalprocessing.FFT(N, real=True)
    return {
        "real FFT": (pylops.Restriction(13, [0, 2, 5], dtype=complex) @ F, float),
        "real unknowns": (A.toreal(forw=False, adj=True), float),
        "real both": (A.toreal(), float),
        "real data": (A.toreal(forw=True, adj=False), complex),
        "SciPy's": (
            LinearOperator(M.shape, M.dot, lambda y: (M.T.conj() @ y).real, dtype=complex),
            float,
        ),
        "conjugating": (A + A.conj() @ pylops.Conj(N) * 0.5, complex),
        "real part": (pylops.Restriction(N, [1, 7], dtype=complex) @ pylops.Real(N), complex),
    }


NAMES = list(operators(np.random.default_rng(0)))


@pytest.mark.parametrize("method", ["auto", "ryu"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", NAMES)
def test_equations(name, seed, method):
    rng = np.random.default_rng(seed)
    A, field = operators(rng)[name]
    (x0, point), free = gaussian(rng, 2, N, dtype=field), np.arange(N) > 2
    b = A.matvec(point * free)
    rows = np.vstack([real_matrix(A.matvec, field), real_matrix(lambda x: x[:3], field)])
    X = o.Euclidean(N, field) if name == "real part" else None
    for sets in ([o.Equations(A, b, X)], [o.Equations(A, b, X), o.Support(free)]):
        K = rows if len(sets) > 1 else rows[:-6]
        x = o.project(x0, sets, **METHODS[method]).x
        assert x.dtype == field
        np.testing.assert_allclose(
            x.view(float), nearest(x0.view(float), K, K @ (point * free).view(float)), atol=1e-7
        )
    o.check_projector(sets[0])


@pytest.mark.parametrize("name", NAMES)
def test_the_range_of_the_adjoint_is_the_complement(name, rng):
    A, field = operators(rng)[name]
    x0 = gaussian(rng, N, dtype=field)
    X = o.Euclidean(N, field)
    np.testing.assert_allclose(o.Range(A.H, X) @ x0 + o.NullSpace(A, X) @ x0, x0, atol=1e-10)


@pytest.mark.parametrize("name", ["real unknowns", "real both", "SciPy's"])
def test_a_complex_start_is_refused_where_the_adjoint_is_real(name, rng):
    U = o.NullSpace(operators(rng)[name][0])
    with pytest.raises(ValueError, match=r"over the reals only.*A\.real, A\.imag"):
        U @ gaussian(rng, N, dtype=complex)


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
def test_a_real_fft_leaves_an_imaginary_part_free(rng):
    U, x0 = o.NullSpace(operators(rng)["real FFT"][0]), gaussian(rng, N, dtype=complex)
    np.testing.assert_allclose(U @ x0, U @ x0.real + 1j * x0.imag, atol=1e-12)


def hermitian(A):
    return (A + A.conj().T) / 2


@pytest.mark.parametrize("count", [1, 100])
def test_hermitian_matrices(count, rng):
    X, x0 = o.Euclidean((4, 4), complex), gaussian(rng, 4, 4, count, dtype=complex)
    traceless = o.NullSpace(np.eye(4).ravel(), X)
    exact = (x0 + x0.conj().transpose(1, 0, 2)) / 2
    exact -= np.eye(4)[..., None] * np.trace(exact) / 4
    for U in (o.Projector(hermitian, X), o.Invariant([lambda A: A.conj().T], X)):
        for V in (U, o.Sum([U, o.Intersection([U, traceless])])):
            np.testing.assert_allclose(o.project(x0, [V, traceless]).x, exact, atol=1e-7)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("scheme", [o.Ryu, o.MalitskyTam])
def test_rates_are_those_of_the_real_matrices(scheme, weighted, rng):
    w, A = rng.uniform(0.5, 2, 8) ** weighted, gaussian(rng, 2, 2, 8, dtype=complex)
    X, pairs = o.Weighted(w, dtype=complex), o.Weighted(np.repeat(w, 2))
    sets = [
        o.Projector(lambda x: x.real + 1j * x.imag * (np.arange(8) < 4), X),
        *[o.NullSpace(K, X) for K in A],
    ]
    same = [o.Projector(lambda x, U=U: (U @ x.view(complex)).view(float), pairs) for U in sets]
    found, exact = scheme(sets).rate(0.6), scheme(same).rate(0.6)
    assert found.spectral_radius == pytest.approx(exact.spectral_radius, abs=1e-6)
    assert found.operator_norm == pytest.approx(exact.operator_norm, abs=1e-6)


def test_a_function_that_drops_the_imaginary_part(rng):
    x0 = gaussian(rng, N, dtype=complex)
    with pytest.raises(ValueError, match=r"Euclidean\(shape, complex\)"):
        o.project(x0, [o.Projector(np.real, N)])
    with pytest.warns(UserWarning, match="if the unknowns must be real"):
        x = o.project(x0, [o.Projector(lambda x: (x - x.mean()).real, N)]).x
    np.testing.assert_allclose(x, x0 - x0.mean())


def test_a_product_of_real_ffts_is_a_real_projector(rng):
    F, low, x0 = pylops.signalprocessing.FFT(N, real=True), np.arange(13) < 4, gaussian(rng, N)
    x = o.project(x0, [o.Projector(F.H @ pylops.Diagonal(low + 0j, dtype=complex) @ F)]).x
    assert x.dtype == float and np.allclose(x, np.fft.irfft(low * np.fft.rfft(x0)))


def test_noisy_complex_data_and_a_preconditioner(rng):
    M, b = gaussian(rng, 40, N, dtype=complex), gaussian(rng, 40, dtype=complex)
    A = pylops.MatrixMult(M, dtype=complex).toreal(forw=False, adj=True)
    exact = np.linalg.lstsq(np.vstack([M.real, M.imag]), np.r_[b.real, b.imag])[0]
    for C in (None, np.eye(40)):
        result = o.project(np.zeros(N), [o.Equations(A, b, preconditioner=C)], throw=False)
        assert result.status is o.Status.INCONSISTENT and np.allclose(result.x, exact)


@pytest.mark.parametrize("n", [3, 65_536, 2**20])
def test_a_conjugate_in_one_entry_is_seen_at_any_size(n):
    def real_first(x):
        x[0] = x[0].real
        return x

    with pytest.raises(ValueError, match="declare it in Euclidean"):
        o.project(np.full(n, 3 + 4j), o.Projector(real_first, n))


@pytest.mark.parametrize("n", [4, 100_000])
@pytest.mark.parametrize("dtype", [None, float, complex])
@pytest.mark.parametrize("kind", ["NullSpace", "Range"])
def test_a_scipy_operator_that_conjugates_needs_a_complex_dtype(n, dtype, kind, rng):
    def f(x):
        return x + (1 if kind == "Range" else -1) * x[::-1].conj()

    U, z = (
        getattr(o, kind)(LinearOperator((n, n), f, f, dtype=dtype)),
        gaussian(rng, n, dtype=complex),
    )
    if dtype is complex:
        np.testing.assert_allclose(o.project(z, [U]).x, (z + z[::-1].conj()) / 2, atol=1e-9)
        return
    np.testing.assert_allclose(o.project(z.real, [U]).x, (z + z[::-1]).real / 2, atol=1e-9)
    with pytest.raises(ValueError, match="give it a complex dtype"):
        o.project(z, [U])


def test_an_operator_with_a_real_buffer_gets_a_complex_vector_in_parts(rng):
    buffer, z = np.empty(N), gaussian(rng, N, dtype=complex)

    def f(x):
        buffer[:] = x[::-1]
        return x - buffer

    U = o.NullSpace(LinearOperator((N, N), f, f, dtype=float))
    np.testing.assert_allclose(o.project(z, [U]).x, (z + z[::-1]) / 2, atol=1e-9)
