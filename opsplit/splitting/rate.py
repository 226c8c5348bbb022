"""Bounds on the rate of linear convergence."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
from scipy.optimize import minimize_scalar

from ..policy import EPS, rank_cutoff
from ..spaces import ArraySpace, Stack
from ..spaces.fused import Array
from ..subspaces.check import probe
from ..subspaces.family import Family
from .dominant import Dominant, Map, generic
from .engine import Engine, Scheme
from .fixed_points import FixedPoints
from .operators import Relaxed
from .ritz import closed_arnoldi, moving_eigenvalues

#: The range of λ that the paper searches.
_LOWEST, _HIGHEST = 0.01, 0.99


@dataclass(frozen=True)
class Rate:
    """The factor by which a step shrinks the distance from ``z_k`` to its limit.

    Attributes
    ----------
    relaxation
        The λ that the figures are for.
    spectral_radius
        Of ``T_λ - P_FixT``: the factor in the long run, and a sharp lower bound.
    operator_norm
        Of the same operator, in the norm of the space: a bound that holds at every step.
    """

    relaxation: float
    spectral_radius: float
    operator_norm: float


class Spectrum:
    """What the rates at every λ share.

    `T` is nonexpansive, so it has the fixed points of its adjoint, and ``T_λ - P_FixT`` is `T_λ`
    on their complement and zero on them. All arithmetic is in double precision.
    """

    def __init__(self, scheme: Scheme, family: Family, lifted: Stack) -> None:
        if not isinstance(lifted.space, ArraySpace):
            raise TypeError(
                f"the space is {family.space}; rates need Euclidean or Weighted, since SciPy's "
                "eigensolvers work on NumPy arrays. Watch the steps of iterate instead"
            )
        for U in family.sets:
            probe(U, EPS)
        self._X, self._lifted, self._family = lifted.space, lifted, family
        self._engine = Engine(scheme, family.space, family.linear)
        self._fixed = FixedPoints(scheme, family, lifted)
        self._has_fixed_points = True
        self._step(1.0)(generic(self._X))  # an iterative projector learns its accuracy in use

    def rate(self, relaxation: float, maxiter: int) -> Rate:
        maxiter = _checked(maxiter)
        if len(self._family) == 2 and self._eigenvalues is None:
            norm = self._norm(relaxation, maxiter)  # T is unitary, so T_λ is normal
            return Rate(relaxation, norm, norm)
        radius = self._radius(relaxation, maxiter)
        return Rate(relaxation, radius, max(self._norm(relaxation, maxiter), radius))

    def best_relaxation(self, maxiter: int) -> float:
        """The radius is the largest ``|1 - λ + λ μ|`` over eigenvalues μ, so it is convex in λ."""
        maxiter = _checked(maxiter)
        if len(self._family) == 2:
            return 0.5  # every μ is on the unit circle

        def square(relaxation: float) -> float:
            return self._radius(relaxation, maxiter) ** 2

        if self._eigenvalues is not None and not self._eigenvalues.size:
            return 0.5
        if square(_HIGHEST) < square(_HIGHEST - 1e-3):
            return _HIGHEST
        width = 1e-3 if self._eigenvalues is None else 1e-7
        best = minimize_scalar(square, bounds=(_LOWEST, _HIGHEST), options={"xatol": width})
        return float(best.x)

    def _radius(self, relaxation: float, maxiter: int) -> float:
        if self._eigenvalues is None:
            return self._dominant(self._step(relaxation), 1, maxiter, self_adjoint=False)
        return min(float(np.abs(1 - relaxation * (1 - self._eigenvalues)).max(initial=0)), 1.0)

    def _norm(self, relaxation: float, maxiter: int) -> float:
        """The root of the radius of ``T_λ* T_λ``, whose fixed points are those of `T`."""
        T = Relaxed(self._engine, self._lifted, relaxation)

        def gram(z: Array) -> Array:
            return T._backward(T._forward([z]))[0]

        def deflated(z: Array) -> Array:
            return self._deflate(gram(z))

        # At the very ends of (0, 1), only deflation tells a slow direction from a fixed one.
        inside = relaxation * (1 - relaxation) > 1e-4
        if self._eigenvalues is not None:
            A, ceiling = (gram, 1 - 10 * self._noise) if inside else (deflated, math.inf)
            if (H := closed_arnoldi(A, self._X, generic(self._X), self._noise)) is not None:
                squares = np.linalg.eigvalsh(H)
                return math.sqrt(min(squares[squares < ceiling].max(initial=0), 1.0))
        return math.sqrt(self._dominant(gram, 2, maxiter, self_adjoint=True))

    @property
    def _noise(self) -> float:
        """The error of a product with `T`, with room to spare."""
        return max(200 * EPS, 3 * self._family.noise(EPS)) * math.sqrt(len(self._family))

    @cached_property
    def _eigenvalues(self) -> Array | None:
        """Those of `T` off its fixed points, if they are few."""
        H = closed_arnoldi(self._step(1.0), self._X, generic(self._X), self._noise)
        if H is None:
            return None
        cutoff = max(rank_cutoff(EPS, self._family.noise(EPS)), 3 * self._noise)
        return moving_eigenvalues(H, self._noise, cutoff)

    def _dominant(self, A: Map, sweeps: int, maxiter: int, self_adjoint: bool) -> float:
        start, cost = self._start
        dominant = Dominant(A, self._deflate, self._X, start, cost // sweeps, self._noise)
        return min(dominant.radius(maxiter, self_adjoint), 1.0)

    def _step(self, relaxation: float) -> Map:
        T = Relaxed(self._engine, self._lifted, relaxation)
        return lambda z: T._forward([z])[0]

    @cached_property
    def _start(self) -> tuple[Array, int]:
        """A generic vector orthogonal to the fixed points, and the sweeps that it took."""
        counted, z = self._fixed._equation.family, generic(self._X)
        before = counted.calls
        fixed = self._settled(z)
        self._has_fixed_points = self._X._norm(fixed) > 1e-9 * self._X._norm(z)
        return z - fixed, (counted.calls - before) // len(counted)

    def _deflate(self, z: Array) -> Array:
        return z - self._settled(z) if self._has_fixed_points else z

    def _settled(self, z: Array) -> Array:
        """``P_FixT z``, as accurately as the projectors allow: they may be in single precision."""
        noise = self._family.noise(EPS)
        return self._fixed._apply_by_solving([z], 1e3 * noise if noise > 1e-11 else None)[0]


def _checked(maxiter: int) -> int:
    if isinstance(maxiter, bool) or not isinstance(maxiter, Integral):
        raise TypeError(f"maxiter is {maxiter!r:.60}; expected a whole number")
    if maxiter < 1:
        raise ValueError(f"maxiter is {maxiter}; expected at least 1")
    return int(maxiter)
