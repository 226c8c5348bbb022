"""What a Krylov solver knows about its own error."""

import math
from dataclasses import dataclass

from ..spaces import NEAR_FLOOR, Vector


@dataclass(slots=True)
class State:
    """The state of CG on ``BᴴB x = Bᴴb``, or of LSQR on ``B x = b``. It is updated in place.

    The error in `x` is at most ``residual / sigma``, once `sigma` has found the smallest nonzero
    singular value of `B`.
    """

    x: Vector
    #: LSQR: ``‖b - B x‖``. CG: an estimate of ``‖B (x - exact)‖``.
    residual: float
    #: ``‖Bᴴ(b - B x)‖``.
    gradient: float
    #: The smallest singular value seen so far.
    sigma: float = math.inf
    #: CG: how far rounding may have moved `x` along the null space, where no residual shows it.
    drift: float = 0.0
    #: LSQR: by how much the preconditioner has magnified the rounding of a product, at most.
    gain: float = 0.0
    steps: int = 0
    #: Whether more steps would only amplify rounding.
    exhausted: bool = False
    #: LSQR, if it was traced: the `y` for which `x` has moved by ``Bᴴ y``.
    source: Vector = None


def least_error(residual: float, gradient: float, rounding: float) -> float:
    """``‖B e‖² / ‖BᴴB e‖``, a lower bound on an error `e`, if the residual is more than rounding.

    A residual with a small gradient betrays a small singular value before the Ritz values do.
    """
    if residual <= NEAR_FLOOR * rounding:
        return 0.0
    return residual / gradient * residual if gradient else math.inf


class SmallestRitz:
    """The smallest singular value of a growing upper bidiagonal matrix, at O(1) a column.

    This is incremental estimation of the norm of the inverse, as Meurant and Tichý apply it to
    CG: each column poses a 2×2 eigenproblem. It is exact for two columns, and later a slight
    overestimate.
    """

    __slots__ = ("cosine", "coupling", "last", "largest", "sine")

    def __init__(self) -> None:
        self.largest = self.last = self.coupling = self.sine = self.cosine = 0.0

    def extend(self, above: float, diagonal: float) -> float:
        """Add a column, and return the estimate."""
        self.coupling = -above / diagonal * (self.sine * self.coupling + self.cosine * self.last)
        self.last = (above * above * self.last + 1) / diagonal / diagonal
        spread = math.hypot(self.largest - self.last, 2 * self.coupling)
        square = (1 - (self.largest - self.last) / spread) / 2 if spread else 0.0
        self.largest += spread * square
        self.sine = math.sqrt(1 - square)
        self.cosine = math.copysign(math.sqrt(square), self.coupling)
        return 1 / math.sqrt(self.largest)
