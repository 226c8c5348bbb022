"""Independent answers, by dense algebra."""

import numpy as np
import scipy.linalg as la

#: Keyword arguments for every way to run `project`.
METHODS = {
    "auto": {},
    "cg": {"method": "cg"},
    "ryu": {"method": "ryu"},
    "mt": {"method": "malitsky-tam"},
    "plain-ryu": {"method": "ryu", "accelerate": False},
    "plain-mt": {"method": "malitsky-tam", "accelerate": False},
}


def onto_range(B, M=None):
    """The projector on the range of `B` that is orthogonal for the matrix `M`."""
    Q = la.orth(B, rcond=1e-11) if B.size else B
    M = np.eye(len(B)) if M is None else M
    return Q @ np.linalg.solve(Q.conj().T @ M @ Q, Q.conj().T @ M)


def onto_null(A, M=None):
    _, s, Vh = np.linalg.svd(A)
    return onto_range(Vh[np.count_nonzero(s > 1e-11 * max(1, s.max(initial=0))) :].conj().T, M)


def onto_intersection(projectors, M=None):
    return onto_null(np.vstack([np.eye(len(P)) - P for P in projectors]), M)


def nearest(x0, A, b, M=None):
    """The least-squares solution of ``A x = b`` nearest `x0`."""
    particular = np.linalg.pinv(A, 1e-11) @ b
    return particular + onto_null(A, M) @ (x0 - particular)


def gaussian(rng, *shape, dtype=float):
    x = rng.standard_normal(shape)
    return (x + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else x).astype(dtype)


def mass_matrix(n, stiffness=0.0):
    """The L2 (and with `stiffness`, H1) matrix of hat functions on an uneven grid."""
    M = np.zeros((n, n))
    for i, h in enumerate(np.diff(np.linspace(0, 1, n) ** 1.5)):
        M[i : i + 2, i : i + 2] += h / 6 * np.array([[2, 1], [1, 2]])
        M[i : i + 2, i : i + 2] += stiffness / h * np.array([[1, -1], [-1, 1]])
    return M


def relative_error(x, exact, x0):
    """Computed after scaling, so that it neither overflows nor underflows."""
    size = max(np.abs(exact).max(), np.abs(x0).max()) or 1.0
    x, exact, x0 = (np.asarray(v) / size for v in (x, exact, x0))
    return np.linalg.norm(x - exact) / (max(np.linalg.norm(x0), np.linalg.norm(exact)) or 1.0)
