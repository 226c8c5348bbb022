"""Solves with the matrix of an inner product."""

from __future__ import annotations

import numpy as np

from .. import policy
from ..spaces import ArraySpace, Block, Euclidean, Weighted
from ..spaces.fused import Array
from ..spaces.inputs import is_operator
from ..spaces.weighted import NOT_DEFINITE
from .cg import cg
from .ladder import Ladder, Offers, offers
from .preconditioners import Gram, Preconditioner
from .state import State
from .tasks import Task, run


def solve_mass(space: ArraySpace, block: Block) -> Block:
    """``M⁻¹ b`` for each `b`: the vector whose inner products are those of the functional."""
    if not isinstance(space, Weighted):
        return block
    if space.weights is not None:
        return [b / space.weights for b in block]
    return inverse_mass(space).solve(block)


def inverse_mass(space: Weighted) -> InverseMass:
    return space._inverse.get(lambda: InverseMass(space))


class InverseMass:
    """CG with the diagonal, which suffices for an L2 mass matrix, until a factor is worth it."""

    def __init__(self, space: Weighted) -> None:
        self._space, self._flat = space, Euclidean(space.size)
        M, n = space.mass, space.size
        if is_operator(M):
            x = np.random.default_rng(0).choice([-1.0, 1.0], n)
            #: The diagonal of the matrix, or its mean.
            self.diagonal = np.full(n, np.vdot(x, space._lower(x)).real / n)
            self._ladder = Ladder(lambda: iter(()), 0.0)
        else:
            self.diagonal = M.diagonal().real
            self._ladder = Ladder(self._offers, policy.step_seconds(M.nnz, n))

    def _offers(self) -> Offers:
        M = self._space.mass
        try:
            for offer in offers(lambda: Gram(M), M.shape[0], M.nnz):
                if isinstance(offer, Preconditioner) and offer.exact:
                    self._check(offer)
                yield offer
        except RuntimeError as error:
            raise ValueError(NOT_DEFINITE.format("its factor is singular")) from error

    def _check(self, factor: Preconditioner) -> None:
        """Inverse iteration finds the eigenvalue nearest zero, which must be clearly positive."""
        assert factor.apply is not None
        x = np.random.default_rng(0).standard_normal(self.diagonal.size) / np.sqrt(self.diagonal)
        for _ in range(3):
            x = factor.apply([self.diagonal * x])[0]
            x /= self._flat._norm(np.sqrt(self.diagonal) * x)
        if not (value := np.vdot(x, self._space._lower(x)).real) > 1e-15:
            raise ValueError(NOT_DEFINITE.format(f"scaled, it has an eigenvalue near {value:.1e}"))

    def solve(self, block: Block) -> Block:
        dtype = np.result_type(block[0], self._space.mass.dtype, float)
        return run(self._solve(b.astype(dtype, copy=False)) for b in block)

    def _forward(self, block: Block) -> Block:
        return [self._space._lower(x) for x in block]

    def _jacobi(self, block: Block) -> Block:
        return [r / self.diagonal for r in block]

    def _solve(self, b: Array) -> Task[Array]:
        target = 1e-16 * self._flat._norm(b / np.sqrt(self.diagonal))
        while not (used := self._ladder.current).exact:
            state = yield from self._iterate(b, used, target)
            if state.gradient <= 1e-300 or (state.steps and state.residual <= target):
                return state.x
            if self._ladder.current is used:
                raise ValueError(NOT_DEFINITE.format("conjugate gradients on it failed"))
        assert used.apply is not None
        return (yield used.apply, b)

    def _iterate(self, b: Array, used: Preconditioner, target: float) -> Task[State]:
        residuals: list[float] = []

        def stop(state: State) -> bool:
            residuals.append(state.residual)
            if state.residual <= target or state.steps >= policy.MAXITER:
                return True
            return self._ladder.outgrown(used, residuals, target)

        x, precondition = np.zeros_like(b), used.apply or self._jacobi
        return cg(self._flat, self._forward, x, b.copy(), stop, precondition=precondition)
