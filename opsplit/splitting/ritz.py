"""Eigenvalues from a Krylov space that closes.

ARPACK cannot run on the smallest problems, and splits a defective eigenvalue into a ring. Both
arise where the operator has few distinct eigenvalues, so that a short Arnoldi run finds an
invariant subspace, whose Ritz values are all of them.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from ..spaces import Array, Arrays

#: In a space up to this size the run always closes. In a larger one it gets `_STEPS` to do so.
_SMALL = 256
_STEPS = 40


def closed_arnoldi(
    apply: Callable[[Array], Array], X: Arrays, start: Array, noise: float
) -> Array | None:
    """The Hessenberg matrix of an operator, or None if the space does not close."""
    steps = X.size if X.size <= _SMALL else _STEPS
    Q, H = np.empty((steps, X.size), start.dtype), np.zeros((steps + 1, steps), start.dtype)
    w, size = start, X.norm(start)
    for k in range(1, steps + 1):
        Q[k - 1] = w / size
        w = apply(Q[k - 1])
        for _ in range(2):
            h = (Q[:k] @ X.times_mass(w).conj()).conj()
            w = w - h @ Q[:k]
            H[:k, k - 1] += h
        H[k, k - 1] = size = X.norm(w)
        if size <= noise or k == X.size:
            return H[:k, :k]
    return None


def moving_eigenvalues(H: Array, noise: float, cutoff: float) -> Array:
    """The eigenvalues of `H`, less those of its fixed points."""
    _, movement, Vh = la.svd(np.eye(len(H)) - H)
    V = Vh[movement > cutoff].conj().T
    return _rejoined(V.conj().T @ H @ V, noise) if V.size else np.empty(0)


def _rejoined(H: Array, noise: float) -> Array:
    """The eigenvalues, with each group that `noise` cannot tell apart replaced by its mean.

    Noise scatters an eigenvalue of index k by ``noise ** (1 / k)``, but hardly moves the mean.
    Neighbours are one group if the point between them is an eigenvalue too, to within noise.
    """
    values, left, right = la.eig(H, left=True)
    alignment = np.abs(np.sum(left.conj() * right, axis=0))  # the inverse condition number
    distance = np.abs(values[:, None] - values)
    joined = np.zeros(H.shape, bool)
    for i, j in zip(*minimum_spanning_tree(distance + 1).nonzero(), strict=True):
        if distance[i, j] * min(alignment[i], alignment[j]) <= 10 * noise:
            middle = (values[i] + values[j]) / 2 * np.eye(len(H))
            joined[i, j] = distance[i, j] <= noise or la.svdvals(H - middle)[-1] <= noise
    count, group = connected_components(joined, directed=False)
    return np.array([values[group == g].mean() for g in range(count)])
