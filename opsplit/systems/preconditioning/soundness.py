"""Telling a broken preconditioner from a hard matrix, on problems whose answers are known."""

import math
from typing import NamedTuple

import numpy as np

from ...krylov import BlockMap, State, lsqr, run_one
from ...preconditioners import Preconditioner, Selector
from ...spaces import EPS, Array
from ..rows import UnitRows

#: An inexact preconditioner is sound if it reduces a residual by this factor in so many steps.
REDUCTION, STEPS = 1e-8, 500
#: Multigrid and approximate Cholesky take fewer steps than this, where they suit the matrix.
WEAK_STEPS = 50
#: Two equally good runs can end with residuals that differ by this factor.
NO_WORSE = 3
#: An outer iteration runs to rounding, which it cannot with a larger defect in its operator.
LINEAR = 1e-9
#: A bordered factor loses digits along its long columns, which so many refinements win back.
ROUNDS = 6


class Response(NamedTuple):
    """What a preconditioner makes of a random residual of unit length, such as rounding is."""

    #: Its size in the preconditioner's norm, which a singular matrix makes large.
    norm: float = 1.0
    #: How far it moves the point.
    step: float = 1.0


class Trial(NamedTuple):
    """A solve of a system that has a solution."""

    #: The relative residual.
    left: float
    steps: int


class Inspector:
    """Tests of the preconditioner in use, each made once, and only when a solve asks."""

    def __init__(self, rows: UnitRows, selector: Selector) -> None:
        self.rows, self.selector = rows, selector
        self._sound: BlockMap | None = None
        self._linear: tuple[BlockMap | None, bool] = None, True
        self._trial: tuple[BlockMap | None, Trial] | None = None
        self._response: tuple[BlockMap | None, Response] = None, Response()

    def is_sound(self, used: Preconditioner) -> bool:
        """Whether it solves a consistent system. If not, it is dropped."""
        if used.apply is None or used.apply is self._sound:
            return True
        order = self.rows.K.shape[0]
        if used.inverts(self._gram, order, ROUNDS) if used.exact else self._converges(used):
            self._sound = used.apply
            return True
        self.selector.drop(used, "it fails on a system that has a solution")
        return False

    def is_exactly_linear(self, used: Preconditioner) -> bool:
        """Whether ``A* C A`` is linear and symmetric, as CG beside other sets needs it to be."""
        if not (used.is_given and used.apply):
            return True
        if self._linear[0] is not used.apply:
            A, X, rng = self.rows, self.rows.domain, np.random.default_rng(0)
            x, y = (X.holding(A.dtype).random(rng, EPS) for _ in range(2))
            (y,) = A.adjoint(used.apply(used.apply(A.forward([y]))))  # smooth, unlike x
            y = X.update((X.norm(x) / (X.norm(y) or 1.0), y))
            Tx, Ty, both = A.adjoint(used.apply(A.forward([x, y, X.combine((1.0, x), (0.7, y))])))
            asymmetry = abs(X.dot(Tx, y) - X.dot(x, Ty)) * math.sqrt(X.size) / X.norm(x)
            defect = max(X.norm(X.update((1.0, both), (-1.0, Tx), (-0.7, Ty))), asymmetry)
            self._linear = used.apply, defect <= LINEAR * X.norm(Tx)
        return self._linear[1]

    def is_weak(self, used: Preconditioner) -> bool:
        """Whether an exact inverse would save many steps."""
        if used.apply is None or used.exact:
            return not used.exact
        return self._test(used.apply).steps > WEAK_STEPS

    def response(self, used: Preconditioner) -> Response:
        if used.apply is None:
            return Response()
        if (known := self._response)[0] is not used.apply:
            A, z = self.rows, self._random()
            (t,) = used.apply([z])
            norm = math.sqrt(max(A.codomain.dot(z, t), 1.0))
            step = max(A.step_norm(t), 1.0)
            known = self._response = used.apply, Response(norm, step)
        return known[1]

    def _random(self) -> Array:
        z = self.rows.codomain.random(np.random.default_rng(0), EPS)
        return (z / self.rows.codomain.norm(z)).astype(self.rows.dtype)

    def _gram(self, y: Array) -> Array:
        return self.rows.forward(self.rows.adjoint([y.astype(self.rows.dtype)]))[0]

    def _converges(self, used: Preconditioner) -> bool:
        """The user's own need only do about as well as none."""
        left = self._test(used.apply).left
        return left <= REDUCTION or (used.is_given and left < NO_WORSE * self._solve(None).left)

    def _test(self, precondition: BlockMap | None) -> Trial:
        if (known := self._trial) is None or known[0] is not precondition:
            known = self._trial = precondition, self._solve(precondition)
        return known[1]

    def _solve(self, precondition: BlockMap | None) -> Trial:
        A, b = self.rows, self._gram(self._random())
        size = A.codomain.norm(b) or 1.0

        def left(state: State) -> float:
            return A.codomain.norm(b - A.forward([state.x])[0]) / size

        def stop(state: State) -> bool:
            return state.steps >= STEPS or left(state) <= REDUCTION

        x = np.zeros_like(A.adjoint([b])[0])
        state = run_one(lsqr(A, x, b.copy(), stop, REDUCTION / 10, precondition))
        return Trial(left(state), state.steps)
