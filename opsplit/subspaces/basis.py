"""An orthonormal basis of a subspace, from the projections of random vectors.

This is the adaptive range finder of Halko, Martinsson and Tropp. Each round projects a block of
them, removes what is known, and projects the rest once more. That second projection brings a true
direction to full accuracy, and annihilates one that was rounding.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..spaces import EPS, NEAR_FLOOR, Array, Arrays
from ..systems.mass import mass_diagonal

#: The vectors in a first or a last round. A direction hides in so many one time in 1e20.
FEWEST = 8
#: A round takes the directions within this ratio of its longest, which a Gram matrix resolves.
RESOLVED = 1e-5
#: A unit vector is in the subspace if its projection is this long.
INSIDE = 0.5
#: Conjugating one entry of a billion changes a vector by more than this share, and a sound
#: projector in single precision by less.
DIFFERENT = 2e-6
#: Power steps for the norm of a scaled mass matrix, which they find to within this factor.
POWER_STEPS, POWER_MARGIN = 8, 2


def orthonormal_basis(project: Callable[[Array], Array], X: Arrays, most: int) -> Array:
    """As columns. `project` takes and gives columns."""
    rng, dtype = np.random.default_rng(0), X.result_dtype(np.dtype(float))
    root = np.sqrt(_diagonal(X))[:, None]

    def random(count: int) -> Array:
        return X.gaussian(rng, EPS, count * X.size).reshape(X.size, count) / root

    Z = random(FEWEST)
    Y = project(Z)
    inner = _Inner(X, is_real=dtype.kind != "c" or _conjugates(project, Z[:, :1], Y[:, :1]))
    # The squared length of a projection is near the dimension, so a large one is refused at once.
    estimate = np.diagonal(inner(Y, Y)).real.mean() / _stretch(X, root[:, 0])
    if (estimate := estimate / (1 if inner.is_real else 2)) > 2 * most + 20:
        raise ValueError(_too_many(most, estimate / 2))
    Q = np.zeros((X.size, 0), dtype)
    while True:
        floor = NEAR_FLOOR * EPS * math.sqrt(np.diagonal(inner(Z, Z)).real.max())
        new = inner.orthonormal(Y, Q, floor)
        if new.size:
            new = inner.orthonormal(project(new), Q, INSIDE)
        if not new.size:
            return Q
        Q = np.hstack([Q, inner.orthonormal(new, Q, INSIDE)])
        if Q.shape[1] > most:
            raise ValueError(_too_many(most, Q.shape[1]))
        is_full = new.shape[1] == Z.shape[1]
        wanted = max(round(estimate) - Q.shape[1], Q.shape[1] // 4) if is_full else 0
        Z = random(min(wanted, most - Q.shape[1]) + FEWEST)
        Y = project(Z)


class _Inner:
    """The inner products of columns in a space, or with `is_real` their real parts."""

    def __init__(self, X: Arrays, is_real: bool) -> None:
        self._space, self.is_real = X, is_real

    def __call__(self, A: Array, B: Array) -> Array:
        X = self._space
        G = A.conj().T @ (X.times_mass(B.T).T if X.mass is None else X.times_mass(B))
        return G.real if self.is_real else G

    def orthonormal(self, Y: Array, Q: Array, least: float) -> Array:
        """The directions of `Y` that are orthogonal to `Q`, and longer than `least`."""
        for _ in range(2 if Q.size else 0):
            Y = Y - Q @ self(Q, Y)
        squares, directions = np.linalg.eigh(self(Y, Y))
        kept = squares > max(least**2, RESOLVED**2 * squares[-1])
        return Y @ (directions[:, kept] / np.sqrt(squares[kept]))


def _diagonal(X: Any) -> Array:
    return X.times_mass(np.ones(X.size)) if X.mass is None else mass_diagonal(X)


def _stretch(X: Arrays, root: Array) -> float:
    """A bound on the variance of a random vector along any unit one."""
    if X.mass is None:
        return 1.0
    x = np.random.default_rng(0).standard_normal(X.size)
    for _ in range(POWER_STEPS):
        x = X.times_mass(x / np.linalg.norm(x) / root) / root
    return POWER_MARGIN * float(np.linalg.norm(x))


def _conjugates(project: Callable[[Array], Array], z: Array, image: Array) -> bool:
    """Whether the subspace is one over the reals only, as the Hermitian matrices are."""
    return bool(np.linalg.norm(project(1j * z) - 1j * image) > DIFFERENT * np.linalg.norm(z))


def _too_many(most: int, count: float) -> str:
    return (
        f"the subspace has at least {count:.0f} dimensions; expected at most max_dimension={most}. "
        "Raise that, or take the basis of the complement"
    )
