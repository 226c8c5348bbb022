"""Tracing where each vector of a Krylov method comes from, to get multipliers from the same run.

Every step is along the range of one map, ``v = B w``. A solver that is given pairs ``[v, w]``, and
sees only the first in its inner products, does to `w` whatever it does to `v`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

from ..spaces import Block, Blocks, Vector, Vectors
from .lsqr import LinearMap, lsqr
from .state import State
from .tasks import BlockMap, Task

Dot = Callable[[Vector, Vector], float]


class Paired(Blocks):
    """Pairs ``[B w, w]``. Any `dot` gives the inner product of ``B w`` with a vector, from `w`."""

    def __init__(self, X: Vectors, sources: Vectors, dot: Dot | None = None) -> None:
        super().__init__([X, sources])
        self._dot = dot

    def dot(self, x: Vector, y: Vector) -> float:
        return self._dot(x[1], y[0]) if self._dot else self.factors[0].dot(x[0], y[0])

    def norm(self, x: Vector) -> float:
        return math.sqrt(max(self.dot(x, x), 0.0)) if self._dot else self.factors[0].norm(x[0])

    def traced(self, B: BlockMap, block: Block) -> Block:
        """The pairs ``[B w, w]``."""
        return [[v, self.factors[1].copy(w)] for v, w in zip(B(block), block, strict=True)]


@dataclass(frozen=True)
class _OnPairs:
    """`A` or its adjoint, on pairs. Those of all columns are equal, so their calls are gathered."""

    A: LinearMap
    is_adjoint: bool

    def __call__(self, block: Block) -> Block:
        if self.is_adjoint:
            return Paired(self.A.domain, self.A.codomain).traced(self.A.adjoint, block)
        return self.A.forward([x for x, _ in block])


def traced_lsqr(
    A: LinearMap,
    x: Vector,
    r: Vector,
    stop: Callable[[State], bool],
    cutoff: float,
    precondition: BlockMap | None = None,
    solves: Callable[[Vector], bool] | None = None,
    dot: Dot | None = None,
) -> Task[State]:
    """`lsqr`, which also fills in `State.source`. It takes three more vectors of the codomain."""

    def plain(state: State) -> State:
        return replace(state, x=state.x[0], source=state.x[1])

    start, is_solved = [x, A.codomain.combine((0.0, r))], solves and (lambda pair: solves(pair[0]))
    traced: Any = SimpleNamespace(
        domain=Paired(A.domain, A.codomain, dot),
        codomain=A.codomain,
        forward=_OnPairs(A, False),
        adjoint=_OnPairs(A, True),
    )
    task = lsqr(traced, start, r, lambda s: stop(plain(s)), cutoff, precondition, is_solved)
    return plain((yield from task))
