"""Bounds on the rate of linear convergence."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from ..krylov import Projection, default_rtol, project_by_solving, run_one
from ..spaces import EPS, Array, Arrays, Stack, rank_cutoff
from ..subspaces.forms import Family
from ..threads import cached
from .dominant import Dominant, Map, generic
from .engine import Engine, Tables
from .fixed_points import FixedPoints
from .operators import relaxed
from .ritz import closed_arnoldi, moving_eigenvalues

#: The range of λ that the paper searches.
_LOWEST, _HIGHEST = 0.01, 0.99
#: A generic vector has over this share in ``Fix T``, unless that is zero.
_NO_FIXED_PART = 1e-9
#: ``P_FixT`` is asked for no less than this many times the error of the projectors.
_CONDITION = 1e3
#: With λ this near 0 or 1, only deflation tells a slow direction from a fixed one.
_AT_THE_ENDS = 1e-4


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

    def __init__(self, tables: Tables, family: Family, lifted: Stack) -> None:
        if not isinstance(lifted.space, Arrays):
            raise TypeError(
                f"the space is {family.space}; rates need Euclidean or Weighted, since SciPy's "
                "eigensolvers work on NumPy arrays. Watch the steps of iterate instead"
            )
        family.combined.probe(EPS)
        self._X, self._lifted, self._family = lifted.space, lifted, family
        self._engine = Engine(tables(len(family)), family.space, family.linear)
        self._fixed = FixedPoints(tables, family.forms, family.space, lifted).direction
        self._has_fixed_points = True
        self._step(1.0)(generic(self._X))  # which shows the family its projectors' accuracy

    def rate(self, relaxation: float, maxiter: int) -> Rate:
        if len(self._family) == 2 and self._eigenvalues is None:
            norm = self._norm(relaxation, maxiter)  # T is unitary, so T_λ is normal
            return Rate(relaxation, norm, norm)
        radius = self._radius(relaxation, maxiter)
        return Rate(relaxation, radius, max(self._norm(relaxation, maxiter), radius))

    def best_relaxation(self, maxiter: int) -> float:
        """The radius is the largest ``|1 - λ + λ μ|`` over eigenvalues μ, so it is convex in λ."""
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
        T, adjoint = self._step(relaxation), self._step(relaxation, adjoint=True)

        def gram(z: Array) -> Array:
            return adjoint(T(z))

        if self._eigenvalues is not None:
            A, ceiling = gram, 1 - 10 * self._noise
            if relaxation * (1 - relaxation) <= _AT_THE_ENDS:
                A, ceiling = lambda z: self._deflate(gram(z)), math.inf
            if (H := closed_arnoldi(A, self._X, generic(self._X), self._noise)) is not None:
                squares = np.linalg.eigvalsh(H)
                return math.sqrt(min(squares[squares < ceiling].max(initial=0), 1.0))
        return math.sqrt(self._dominant(gram, 2, maxiter, self_adjoint=True))

    @property
    def _noise(self) -> float:
        """The error of a product with `T`, with room to spare."""
        return max(200 * EPS, 3 * self._family.noise(EPS)) * math.sqrt(len(self._family))

    @cached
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

    def _step(self, relaxation: float, adjoint: bool = False) -> Map:
        move = self._engine.displacement_adjoint if adjoint else self._engine.displacement
        return lambda z: run_one(relaxed(move, self._lifted, relaxation, z))

    @cached
    def _start(self) -> tuple[Array, int]:
        """A generic vector orthogonal to the fixed points, and the sweeps that it took."""
        (fixed,), _, steps = self._on_fixed_points(z := generic(self._X))
        self._has_fixed_points = self._X.norm(fixed) > _NO_FIXED_PART * self._X.norm(z)
        return z - fixed, 2 * steps + 4  # two a step, and those that start and check the run

    def _deflate(self, z: Array) -> Array:
        return z - self._on_fixed_points(z).points[0] if self._has_fixed_points else z

    def _on_fixed_points(self, z: Array) -> Projection:
        """``P_FixT z``, as accurately as the projectors allow: they may be in single precision."""
        rtol = _CONDITION * self._family.noise(EPS)
        found = project_by_solving(self._fixed, [z], rtol if rtol > default_rtol(EPS) else 0.0)
        found.accuracy.require(lambda: self._X.store(found.points[0]))
        return found
