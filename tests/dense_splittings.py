"""The splittings as dense matrices, from their definitions."""

import numpy as np
from reference import gaussian, onto_null, onto_range


def random_projectors(rng, d, ranks, dtype=float, mass=None):
    return [onto_range(gaussian(rng, d, rank, dtype=dtype), mass) for rank in ranks]


def malitsky_tam(P):
    """`T` and `M` of the paper's section 3.2."""
    n, d = len(P), len(P[0])
    z = np.split(np.eye((n - 1) * d), n - 1)
    x = [P[0] @ z[0]]
    for i in range(1, n - 1):
        x.append(P[i] @ (x[i - 1] + z[i] - z[i - 1]))
    x.append(P[-1] @ (x[0] + x[-1] - z[-1]))
    return np.vstack([z[i] + x[i + 1] - x[i] for i in range(n - 1)]), np.vstack(x)


def ryu(P):
    """Graph splitting on the complete graph, with a star about the last node as the base."""
    n, d = len(P), len(P[0])
    incidence = np.kron(np.vstack([np.eye(n - 1), -np.ones(n - 1)]), np.eye(d))
    x = []
    for P_i, fed in zip(P, np.split(incidence, n), strict=True):
        x.append(P_i @ (2 / (n - 1) * sum(x) + fed))
    M = np.vstack(x)
    return np.eye((n - 1) * d) - 2 / (n - 1) * incidence.T @ M, M


def onto_fixed(T, mass=None):
    return onto_null(np.eye(len(T)) - T, mass)


def bounds(T, relaxation, mass=None):
    """The spectral radius and norm of ``T_λ - P_FixT``, for the mass matrix of one block."""
    identity = np.eye(len(T))
    if mass is not None:
        root = np.kron(np.eye(len(T) // len(mass)), np.linalg.cholesky(mass).conj().T)
        T = root @ T @ np.linalg.inv(root)
    E = (1 - relaxation) * identity + relaxation * T - onto_fixed(T)
    return np.abs(np.linalg.eigvals(E)).max(), np.linalg.norm(E, 2)


def enough_steps(T, relaxation):
    """So many that the slowest component has shrunk by 1e-13."""
    return int(np.log(1e-13) / np.log(bounds(T, relaxation)[0]))
