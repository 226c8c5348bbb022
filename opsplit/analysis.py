"""The angle between two subspaces."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from . import arguments
from .krylov import MAXITER
from .result import Status
from .spaces import EPS, Vector, Vectors, rank_cutoff
from .splitting.dominant import generic, not_converged
from .subspaces import ClosedSet
from .subspaces.base import AnySet, as_forms
from .subspaces.forms import Family


def friedrichs_angle(U: AnySet, V: AnySet, *, maxiter: int = MAXITER) -> float:
    """The smallest nonzero principal angle between two subspaces, in radians.

    It is π/2 if there is none, as when one contains the other. Its sine is the smallest nonzero
    singular value of ``P_U - P_V``, found by Golub–Kahan bidiagonalisation in any space, with
    storage for four vectors. It stops when doubling the steps changes the angle by under one part
    in a million. Angles below about ``1e-12 * sqrt(dimension)`` count as zero.

    Parameters
    ----------
    U, V
        Subspaces of one space. Affine ones stand for their directions.
    maxiter
        The most steps, of four projections each.

    Raises
    ------
    NotConvergedError
        If the angle has not settled by then.
    """
    for name, given in (("U", U), ("V", V)):
        if not isinstance(given, ClosedSet):
            raise TypeError(f"{name} is {given!r:.60}; expected a subspace")
    maxiter = arguments.whole("maxiter", maxiter, least=1)
    family = Family(*as_forms([U.direction, V.direction], "(U, V)"), strict=True)
    (P, Q), X = family.linear, family.space

    def difference(x: Vector) -> Vector:
        return X.update((1.0, P([x])[0]), (-1.0, Q([x])[0]))

    x = generic(X)
    family.combined.probe(X.eps(x))
    start = difference(X.update((1 / X.norm(x), x)))
    noise = max(EPS, family.worst().noise)
    floor, size = max(1e3 * EPS, 10 * noise), X.norm(start)
    if size <= floor:
        return math.pi / 2

    recurrence, entries = _bidiagonalise(difference, X, start), list[float]()
    steps, angle = 0, math.inf
    while steps < maxiter:
        steps, earlier = min(max(2 * steps, 4), maxiter), angle
        entries += islice(recurrence, 2 * steps - len(entries))
        sine, complete = _smallest(entries, floor / size, rank_cutoff(EPS, noise))
        angle = math.pi / 2 if sine >= 1 - max(8 * EPS, noise) else math.asin(sine)
        if len(entries) < 2 * steps or (complete and abs(angle - earlier) <= 1e-6 * angle + floor):
            return angle
    message = f"the angle has not settled in {maxiter} steps, at {angle:.6g}; raise maxiter"
    raise not_converged(Status.MAXITER, message, "golub-kahan")


def _bidiagonalise(S: Callable[[Vector], Vector], X: Vectors, start: Vector) -> Iterator[float]:
    """The entries α₁, β₂, α₂, … for a self-adjoint `S`. They end if the Krylov space closes."""
    q = previous = X.update((1 / X.norm(start), start))
    entry = 0.0
    while True:
        w = X.update((1.0, S(q)), (-entry, previous))
        if (entry := X.norm(w)) <= 50 * EPS:
            return
        yield entry
        previous, q = q, X.update((1 / entry, w))


def _smallest(entries: list[float], floor: float, cutoff: float) -> tuple[float, bool]:
    """The least singular value that is in the start, and whether no smaller one can still show.

    Rounding brings the null space back again and again, as values on their way down to zero.
    They are known by their share of the start, which is below `floor`, or far below their size.
    """
    alpha, beta = entries[::2], entries[1::2]
    if not alpha:
        return 1.0, True
    logs = np.cumsum(np.log(alpha[: len(beta)]) - np.log(beta))
    complete = logs.max(initial=0) >= -math.log(floor)  # LSQR's residual is at the floor
    k, scale = len(alpha), max(entries)  # inverse iteration fails on a tiny matrix
    for first in range(k, 2 * k, 16):
        values, vectors = eigh_tridiagonal(
            np.zeros(2 * k),
            np.array(entries[: 2 * k - 1]) / scale,
            select="i",
            select_range=(first, min(first + 16, 2 * k) - 1),
            tol=1e-20,
        )
        values *= scale
        complete |= values[0] <= cutoff
        share = np.abs(vectors[0])
        if (real := values[(values > cutoff) & (share > np.maximum(floor, 1e-8 * values))]).size:
            copies = np.abs(values - real[0]) <= 1e-10 * real[0]
            return float(values[copies][share[copies].argmax()]), bool(complete)
    return 1.0, bool(complete)
