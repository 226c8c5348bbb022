"""One column's solve of ``A x = b`` with one preconditioner, as its routes and its judge share it.

Every route keeps ``x - x0`` in the range of ``A*``. So a small true residual is all that the answer
needs, and the condition of the rows says how small.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..krylov import Goal, State
from ..preconditioners import Preconditioner
from ..spaces import EPS, Array, rank_cutoff
from .preconditioning.network import Network
from .reading.rank import ILL_CONDITIONED

if TYPE_CHECKING:
    from .right_side import RightSide
    from .system import System

#: Singular values down to this are assumed possible. Nearly repeated rows are common, and show in
#: the residual only at the very end. A network needs no such guess: see `routes.potentials`.
LEAST_ASSUMED = 1e-7
#: A factor's long steps leave about this many times the rounding of plain ones.
FACTOR_ROUNDING = 4
#: A preconditioned matrix has singular values under this only from below the shift, or from
#: rounding; with a shift, which hides small ones, the cutoff may rise to five times as much.
SMALL_SIGMA = 1e-2


def residual_floor(noise: float, goal: Goal) -> float:
    """Give the rounding error of a residual, for unit rows whose products have this noise."""
    return 2 * noise * goal.scale * (2 * goal.tracker.rounding_gain - 1)


class Proposal(NamedTuple):
    """A point that a route proposes, with the evidence that it has for it."""

    x: Array
    #: The `y` for which the route has moved the point by ``A* y``, if it kept track of that.
    y: Array | None = None
    #: How a run of LSQR ended, and whether its own estimate was then within the tolerance.
    state: State | None = None
    has_reached: bool = False
    #: Whether the residual seems to lie outside the range of the rows.
    is_suspect: bool = False
    #: For a network, the rounding in the move, which no residual shows.
    drift: float | None = None
    #: For a least-squares solution of the rows as given, its error.
    fit_error: float | None = None


class Attempt:
    """It starts at `x`, which is ``x0 - A* y``, or else at the goal's start.

    Without a `side`, the right side is `b` or zero, and is never repaired.
    """

    #: The residual of `x` and its norm, once the judge has measured them; and the first norm.
    r: Any = None
    size = first = math.inf
    #: The least singular value seen, of the preconditioned matrix.
    sigma = 1.0
    #: For a network, the last bound on the error; None once its potentials have stopped helping.
    bound: float | None = math.inf
    #: Whether the residual has seemed to lie outside the range, and whether it still may.
    is_suspect, may_suspect = False, True
    #: Whether it only probes the matrix, so that it must ask for no further probe.
    is_trial = False

    def __init__(
        self, system: System, side: RightSide | None, goal: Goal, b: Array | None = None
    ) -> None:
        self.system, self.rows, self.side, self.goal = system, system.rows, side, goal
        self.repair = side and side.repair
        self.b = side.scaled if side else b
        self.x: Any = None
        self.y: Any = 0.0
        self.network: Network | None = self.rows.network
        if not system.qr:
            self.used: Preconditioner = system.selector.current

    def renewed(self, x: Array | None = None, system: System | None = None) -> Attempt:
        """Make another attempt, with the preconditioner and the right side that hold by now.

        A move along a singular value under the shift may be one that the next calls zero, so that
        sends it back to the start.
        """
        other = Attempt(system or self.system, self.side, self.goal, self.b)
        other.is_trial, other.may_suspect = self.is_trial, self.may_suspect
        if x is not None and not self.is_below_shift and other.repair is self.repair:
            other.x, other.y = x, self.y
        return other

    @property
    def is_outdated(self) -> bool:
        """Whether another preconditioner has been selected, or a network found."""
        current = self.system.selector.current
        return current is not self.used or self.rows.network is not self.network

    @property
    def is_below_shift(self) -> bool:
        """Whether it has met a singular value that the preconditioner's shift hides."""
        return bool(self.used.shift) and self.sigma < SMALL_SIGMA

    @property
    def cutoff(self) -> float:
        """Singular values of `A` up to this are rounding, in its entries or in its products."""
        return max(self.rows.cutoff, rank_cutoff(EPS, self.rows.noise))

    def residual(self, Ax: Array) -> Array:
        return np.negative(Ax, out=Ax) if self.b is None else np.subtract(self.b, Ax)

    def floor(self) -> float:
        return residual_floor(self.rows.noise, self.goal)

    def enough(self) -> float:
        """Give the residual that is not worth another step."""
        return self.floor() * (FACTOR_ROUNDING if self.used.exact else 1)

    def condition(self) -> float:
        """Estimate the factor by which the error exceeds a residual of rounding.

        An exact inverse turns a singular value `s` of `A` into ``s / sqrt(s² + shift)``, which
        gives ``1 / s``. An inexact one shows small ones by its own size, and those below its shift
        only by a very small `sigma`.
        """
        sigma, used, inspector = min(self.sigma, 1.0), self.used, self.system.inspector
        if used.exact:
            seen = max(1.0, math.sqrt((1 - sigma * sigma) / used.shift) / sigma)
            if seen <= ILL_CONDITIONED:
                return seen
            # Rounding outside the range also lowers `sigma`. A random residual is not misled, and
            # seldom has under a tenth of its share along the weakest direction.
            share = 0.1 / math.sqrt(self.rows.K.shape[0])
            return min(seen, inspector.response(used).step / share / sigma**2)
        below_shift = used.shift**-0.5 if self.is_below_shift else 1.0
        return max(inspector.response(used).step, below_shift) / sigma
