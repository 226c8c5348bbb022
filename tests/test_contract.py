"""What every subspace does in every space of arrays. A new one adds a line to `CASES`."""

import pickle
from functools import partial

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from reference import gaussian, mass_matrix, onto_range

import opsplit as o

N = 72
seeded = np.random.default_rng(1)
I = np.eye(N)  # noqa: E741
WEIGHTS = seeded.uniform(0.2, 5, N)
H1 = mass_matrix(N, 0.01)
SPACES = {
    "real": (lambda: o.Euclidean(N), I),
    "complex": (lambda: o.Euclidean(N, complex), I),
    "weights": (lambda: o.Weighted(WEIGHTS), np.diag(WEIGHTS)),
    "L2": (lambda: o.Weighted(mass=sp.csr_array(mass_matrix(N))), mass_matrix(N)),
    "H1": (lambda: o.Weighted(mass=sp.csr_array(H1), dtype=complex), H1),
    "operator": (lambda: o.Weighted(mass=spla.aslinearoperator(mass_matrix(N))), mass_matrix(N)),
}

DENSE = gaussian(seeded, 20, 12) @ gaussian(seeded, 12, N)
COMPLEX = gaussian(seeded, 9, N, dtype=complex)
SPARSE = sp.random_array((40, N), density=0.06, random_state=seeded, format="csr")
SPARSE = sp.vstack([SPARSE, SPARSE[:5] + SPARSE[5:10]], format="csr")
MASK = seeded.random(N) < 0.6
LABELS = seeded.integers(-5, 9, N)
LOW = np.abs(np.fft.fftfreq(N)) < 0.2
FOURIER = la.dft(N)
SHIFT = np.roll(np.arange(N), 8)
TURN = np.kron(np.eye(N // 3), la.expm(2 * np.pi / 5 * np.cross(np.eye(3), [0.6, 0, 0.8])))
DERIVATIVE = (la.inv(la.dft(6)) @ np.diag([0, 1j, 2j, 0, -2j, -1j]) @ la.dft(6)).real
DIVERGENCE = np.hstack([np.kron(DERIVATIVE, np.eye(6)), np.kron(np.eye(6), DERIVATIVE)])
kernel = partial(la.null_space, rcond=1e-10)


def custom(X, M):
    return o.Projector(onto_range(DENSE.T, M).dot, X)


#: How to build each subspace in a space with a matrix, and a basis of it.
CASES = {
    "function": (custom, DENSE.T),
    "matrix": (lambda X, M: o.Projector(onto_range(DENSE.T, M), X), DENSE.T),
    "null-dense": (lambda X, M: o.NullSpace(DENSE, X), kernel(DENSE)),
    "null-complex": (lambda X, M: o.NullSpace(COMPLEX, X), kernel(COMPLEX)),
    "null-sparse": (lambda X, M: o.NullSpace(SPARSE, X), kernel(SPARSE.toarray())),
    "null-direct": (lambda X, M: o.NullSpace(SPARSE, X, solver="direct"), kernel(SPARSE.toarray())),
    "null-iterative": (lambda X, M: o.NullSpace(DENSE, X, solver="iterative"), kernel(DENSE)),
    "null-operator": (lambda X, M: o.NullSpace(spla.aslinearoperator(COMPLEX), X), kernel(COMPLEX)),
    "null-pylops": (
        lambda X, M: o.NullSpace(pylops.VStack([pylops.MatrixMult(DENSE)] * 2), X),
        kernel(DENSE),
    ),
    "range-dense": (lambda X, M: o.Range(COMPLEX.T, X), COMPLEX.T),
    "range-sparse": (lambda X, M: o.Range(SPARSE.T, X), SPARSE.T.toarray()),
    "range-operator": (lambda X, M: o.Range(spla.aslinearoperator(DENSE.T), X), DENSE.T),
    "support": (lambda X, M: o.Support(MASK, X), I[:, MASK]),
    "band": (lambda X, M: o.Bandlimited(LOW, X), kernel(FOURIER[~LOW])),
    "one-sided-band": (lambda X, M: o.Bandlimited(MASK, X), kernel(FOURIER[~MASK])),
    "dct": (
        lambda X, M: o.TransformSupport(pylops.signalprocessing.DCT(N), MASK, X),
        kernel(scipy.fft.dct(I, norm="ortho", axis=0)[~MASK]),
    ),
    "fft": (
        lambda X, M: o.TransformSupport(pylops.signalprocessing.FFT(N), MASK, X),
        kernel(FOURIER[~MASK]),
    ),
    "mirror": (lambda X, M: o.Invariant([np.flip], X), I + I[::-1]),
    "odd-periodic": (
        lambda X, M: o.Invariant([SHIFT, lambda x: -x[::-1]], X),
        kernel(np.vstack([I[SHIFT] - I, I[::-1] + I])),
    ),
    "rotation": (lambda X, M: o.Invariant([TURN], X), kernel(TURN - I)),
    "rotation-function": (
        lambda X, M: o.Invariant([TURN.dot, np.roll(np.arange(N), 6)], X),
        kernel(np.vstack([TURN - I, np.roll(I, 6, 0) - I])),
    ),
    "groups": (lambda X, M: o.GroupConstant(LABELS, X), 1.0 * np.equal.outer(LABELS, LABELS)),
    "divergence-free": (lambda X, M: o.DivergenceFree((6, 6), X), kernel(DIVERGENCE)),
    "intersection": (
        lambda X, M: o.Intersection([o.NullSpace(DENSE, X), o.Support(MASK, X)]),
        kernel(np.vstack([DENSE, I[~MASK]])),
    ),
    "opaque-intersection": (
        lambda X, M: o.Intersection([custom(X, M).complement(), o.Support(MASK, X)]),
        None,
    ),
    "sum": (
        lambda X, M: o.Sum([o.Range(DENSE.T, X), o.Support(~MASK, X)]),
        np.hstack([DENSE.T, I[:, ~MASK]]),
    ),
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("case", CASES)
def test_contract(case, space, rng):
    (build, basis), (make_space, M) = CASES[case], SPACES[space]
    U = build(make_space(), M)
    P = onto_range(kernel(np.vstack([DENSE @ M, I[~MASK]])) if basis is None else basis, M)
    close = partial(np.testing.assert_allclose, rtol=0, atol=1e-10)

    assert isinstance(U, pylops.LinearOperator) and U.shape == (N, N)
    x, X = gaussian(rng, N, dtype=U.dtype), gaussian(rng, N, 2, dtype=complex)
    x.flags.writeable = X.flags.writeable = False
    close(U @ x, P @ x)
    close(U @ X, P @ X)
    close(U.matvec(x[:, None]), P @ x[:, None])
    close(U.H @ X, P.conj().T @ X)
    close(U.complement().project(x), x - P @ x)
    close(U.through(X[:, 0]).project(x), X[:, 0] + P @ (x - X[:, 0]))
    assert not np.shares_memory(U.project(x), x)

    single = U.project(x.real.astype(np.float32))
    assert single.dtype == (np.complex64 if U.dtype.kind == "c" else np.float32)
    close(single, P @ x.real, atol=1e-4)

    o.check_projector(U, trials=1)
    assert pylops.utils.dottest(U, N, N, rtol=1e-7, complexflag=3 * (U.dtype.kind == "c"))
    if space in ("real", "complex", "weights"):
        shifted = U + pylops.Identity(N, dtype=U.dtype, inplace=False)
        exact = np.linalg.solve(P + I, x)
        close(spla.gmres(spla.aslinearoperator(shifted), x, rtol=1e-11)[0], exact, atol=1e-8)
        solution = pylops.optimization.basic.cgls(shifted, x, niter=40, tol=1e-20)[0]
        close(solution.ravel(), exact, atol=1e-8)
        if case not in ("null-pylops", "dct", "fft"):  # pylops's own need not pickle
            close(pickle.loads(pickle.dumps(U)) @ x, P @ x)
