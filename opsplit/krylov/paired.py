"""Tracing where each vector of a Krylov method comes from, to get multipliers from the same run.

Every step is along the range of one map, ``v = B w``. A solver that is given pairs ``[v, w]``, and
sees only the first in its inner products, does to `w` whatever it does to `v`.
"""

from collections.abc import Callable
from dataclasses import replace

from ..spaces import Block, Blocks, Vector, Vectors
from .lsqr import LinearMap, lsqr
from .state import State
from .tasks import BlockMap, Task


class Paired(Blocks):
    def __init__(self, X: Vectors, sources: Vectors) -> None:
        super().__init__([X, sources])

    def dot(self, x: Vector, y: Vector) -> float:
        return self.factors[0].dot(x[0], y[0])

    def norm(self, x: Vector) -> float:
        return self.factors[0].norm(x[0])

    def traced(self, B: BlockMap, block: Block) -> Block:
        """The pairs ``[B w, w]``."""
        return [[v, self.factors[1].copy(w)] for v, w in zip(B(block), block, strict=True)]


class _Traced(LinearMap):
    domain: Paired

    def __init__(self, A: LinearMap) -> None:
        self._A, self.domain, self.codomain = A, Paired(A.domain, A.codomain), A.codomain

    def forward(self, block: Block) -> Block:
        return self._A.forward([x for x, _ in block])

    def adjoint(self, block: Block) -> Block:
        return self.domain.traced(self._A.adjoint, block)


def traced_lsqr(
    A: LinearMap,
    x: Vector,
    r: Vector,
    stop: Callable[[State], bool],
    cutoff: float,
    precondition: BlockMap | None = None,
    solves: Callable[[Vector], bool] | None = None,
) -> Task[State]:
    """`lsqr`, which also fills in `State.source`. It takes three more vectors of the codomain."""

    def plain(state: State) -> State:
        return replace(state, x=state.x[0], source=state.x[1])

    start, is_solved = [x, A.codomain.combine((0.0, r))], solves and (lambda pair: solves(pair[0]))
    task = lsqr(_Traced(A), start, r, lambda s: stop(plain(s)), cutoff, precondition, is_solved)
    return plain((yield from task))
