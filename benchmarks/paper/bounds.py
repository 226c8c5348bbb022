"""Experiment 1: the spectral radius and operator norm against λ."""

import numpy as np

import opsplit

from .instances import DIMENSION, METHODS, batched


def measure(projectors, relaxations):
    """For each method, the radii and norms, of shape (2, relaxations, instances).

    The library's `T` and ``P_FixT`` act on the twelve unit vectors of all instances at once, and
    LAPACK takes the eigenvalues of the images.
    """
    count, size = projectors.shape[1], 2 * DIMENSION
    identity = np.eye(size)
    units = identity.reshape(2, 1, DIMENSION, size).repeat(count, axis=1)
    found = {}
    for name, method in METHODS.items():
        splitting = method(batched(projectors, size))
        T, P = (
            (A @ units).swapaxes(0, 1).reshape(count, size, size)
            for A in (splitting.operator, splitting.fixed_points())
        )
        found[name] = np.empty((2, len(relaxations), count))
        for i, relaxation in enumerate(relaxations):
            E = (1 - relaxation) * identity + relaxation * T - P
            found[name][0, i] = np.abs(np.linalg.eigvals(E)).max(axis=1)
            found[name][1, i] = np.sqrt(np.linalg.eigvalsh(E.mT @ E)[:, -1])
    return found


def disagreement(projectors, relaxations, found):
    """The largest difference from `Splitting.rate`, on each instance at one λ, taken in turn."""
    worst = 0.0
    for name, method in METHODS.items():
        for j in range(projectors.shape[1]):
            i = j % len(relaxations)
            rate = method([opsplit.Projector(P) for P in projectors[:, j]]).rate(relaxations[i])
            errors = found[name][:, i, j] - (rate.spectral_radius, rate.operator_norm)
            worst = max(worst, np.abs(errors).max())
    return worst
