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
from .engine import Engine
from .fixed_points import FixedPoints
from .operators import relaxed
from .ritz import closed_arnoldi, moving_eigenvalues
from .scheme import Scheme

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

    ``T_λ - P_FixT`` is zero on the fixed points, and `T_λ` on their complement. A nonexpansive `T`
    has the fixed points of its adjoint, and so maps that complement to itself. Any other scheme
    needs more projections on ``Fix T``. All arithmetic is in double precision.
    """

    def __init__(self, scheme: Scheme, family: Family, lifted: Stack) -> None:
        if not isinstance(lifted.space, Arrays):
            raise TypeError(
                f"the space is {family.space}; rates need Euclidean or Weighted, since SciPy's "
                "eigensolvers work on NumPy arrays. Watch the steps of iterate instead"
            )
        family.combined.probe(EPS)
        self._X, self._lifted, self._family = lifted.space, lifted, family
        self._engine = Engine(scheme, family.space, family.linear)
        self._fixed = FixedPoints(scheme._tables, family.forms, family.space, lifted).direction
        self._has_fixed_points, self._known = True, scheme._conditions
        #: No rate is above this, whatever rounding says.
        self._most = 1.0 if self._known.is_nonexpansive else math.inf
        image = self._step(1.0)(z := generic(self._X))  # shows the family its projectors' accuracy
        self._gain = min(max(self._X.norm(image) / self._X.norm(z), 1.0), self._most)

    def rate(self, relaxation: float, maxiter: int) -> Rate:
        if self._known.is_unitary and self._eigenvalues is None:
            norm = self._norm(relaxation, maxiter)  # T is unitary, so T_λ is normal
            return Rate(relaxation, norm, norm)
        radius = self._radius(relaxation, maxiter)
        return Rate(relaxation, radius, max(self._norm(relaxation, maxiter), radius))

    def best_relaxation(self, maxiter: int) -> float:
        """The radius is the largest ``|1 - λ + λ μ|`` over eigenvalues μ, so it is convex in λ."""
        if self._known.is_unitary:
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
        moduli = np.abs(1 - relaxation * (1 - self._eigenvalues))
        return min(float(moduli.max(initial=0)), self._most)

    def _norm(self, relaxation: float, maxiter: int) -> float:
        """The root of the radius of ``T_λ* T_λ`` on the complement of the fixed points."""
        T, adjoint = self._step(relaxation), self._step(relaxation, adjoint=True)

        def gram(z: Array) -> Array:
            return adjoint(T(z))

        if not self._known.is_nonexpansive:
            return math.sqrt(self._compressed_radius(gram, maxiter))
        # Now the fixed points of the product are those of T.
        if self._eigenvalues is not None:
            A, ceiling = gram, 1 - 10 * self._noise
            if relaxation * (1 - relaxation) <= _AT_THE_ENDS:
                A, ceiling = lambda z: self._deflate(gram(z)), math.inf
            if (H := closed_arnoldi(A, self._X, generic(self._X), self._noise)) is not None:
                squares = np.linalg.eigvalsh(H)
                return math.sqrt(min(squares[squares < ceiling].max(initial=0), 1.0))
        return math.sqrt(self._dominant(gram, 2, maxiter, self_adjoint=True))

    def _compressed_radius(self, gram: Map, maxiter: int) -> float:
        """The radius of ``(I - P) gram (I - P)``, where `gram` may move the fixed points."""

        def A(z: Array) -> Array:
            return self._deflate(gram(self._deflate(z)))

        z, noise = generic(self._X), self._gain * self._noise
        if (H := closed_arnoldi(A, self._X, z, noise)) is not None:
            return float(np.linalg.eigvalsh(H).max(initial=0))
        return Dominant(A, lambda z: z, self._X, self._start[0], 1, noise).radius(maxiter, True)

    @property
    def _noise(self) -> float:
        """The error of a product with `T`, with room to spare."""
        each = max(200 * EPS, 3 * self._family.noise(EPS))
        return each * math.sqrt(len(self._family)) * self._gain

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
        commutes = self._known.is_nonexpansive
        dominant = Dominant(A, self._deflate, self._X, start, cost // sweeps, self._noise, commutes)
        return min(dominant.radius(maxiter, self_adjoint), self._most)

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
