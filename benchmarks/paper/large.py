"""Rates on many unknowns, against closed forms."""

import math
import time

import numpy as np

import opsplit

SMALLEST, LARGEST, RELAXATION = 0.3, 1.2, 0.7


def lines(angles):
    """One line in each of many planes."""
    u = np.array([np.cos(angles), np.sin(angles)])
    return opsplit.Projector(lambda x: u * (u[0] * x[0] + u[1] * x[1]), u.shape)


def measure(unknowns):
    """Rows of (quantity, computed, exact, seconds of processor time).

    Two subspaces have a line in each plane, and share a tenth of those lines.
    """
    shared = np.zeros(unknowns // 20)
    count = unknowns // 2 - shared.size
    yield from _douglas_rachford(np.r_[shared, np.linspace(SMALLEST, LARGEST, count)])
    yield from _ryu(np.r_[shared, np.resize(np.linspace(SMALLEST, LARGEST, 100), count)])


def _douglas_rachford(angles):
    """`T` turns each plane by twice its angle. No gap sets the leading eigenvalue apart."""
    U, V = lines(0 * angles), lines(angles)
    exact = math.sqrt(1 - 4 * RELAXATION * (1 - RELAXATION) * math.sin(SMALLEST) ** 2)
    rate, seconds = _timed(opsplit.DouglasRachford([U, V]).rate, RELAXATION)
    yield "Douglas–Rachford, radius and norm", rate.spectral_radius, exact, seconds
    angle, seconds = _timed(opsplit.friedrichs_angle, U, V)
    yield "Friedrichs angle", angle, SMALLEST, seconds


def _ryu(angles):
    """The third set is the whole space. For a plane's squared cosine `c`, the eigenvalues of `T`
    are zero and the roots of ``μ³ - c μ² - c μ + c``. Shared lines add only 1, -1 and 0."""
    everything = opsplit.Support(np.ones((2, angles.size), bool))
    cosines = np.cos(np.unique(angles)[1:]) ** 2
    roots = np.array([np.roots([1, -c, -c, c]) for c in cosines])
    exact = np.abs(1 - RELAXATION + RELAXATION * roots).max()
    splitting = opsplit.Ryu([lines(0 * angles), lines(angles), everything])
    rate, seconds = _timed(splitting.rate, RELAXATION)
    yield "Ryu, spectral radius", rate.spectral_radius, exact, seconds


def _timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start
