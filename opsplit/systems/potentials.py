"""A network's system, by CG on the potentials at its nodes: ``A Aᵀ y = r``, and ``x + Aᵀ y``.

A step takes half the work of LSQR's, and the network bounds the error, so the solve can end at the
tolerance. What this cannot do, such as a right-hand side outside the range, is left to LSQR.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..krylov import State, Task, cg
from ..krylov.cg import CLEARANCE
from ..policy import EPS
from ..spaces import Block
from ..spaces.fused import Array
from .attempt import LARGEST_GAIN, NEAR_FLOOR, Attempt

#: The bound is first tried when CG's own estimate is this far under the tolerance. On regular
#: meshes it overstates the error by up to as much.
FIRST_TRY = 100
#: One run reduces a residual by at most this factor, before its own rounding shows.
REDUCTION = 1e-13


class Improvement(NamedTuple):
    x: Array
    #: A bound on its error, or infinity.
    bound: float
    #: Whether another run may help.
    again: bool


def improve(attempt: Attempt, x: Array, r: Array, size: float) -> Task[Improvement]:
    """One run from `x`, whose residual `r`, of this size, is overwritten."""
    A, network, goal, used = attempt.rows, attempt.network, attempt.goal, attempt.used
    assert network is not None
    Y, outer_view = A.codomain, goal.view
    outside = network.unreachable(r)
    if Y._norm(outside) > NEAR_FLOOR * attempt.floor():
        return Improvement(x, math.inf, False)
    r -= outside
    del outside
    trail: list[float] = []
    best, margin = Improvement(x, math.inf, False), float(FIRST_TRY)

    def moved(y: Array) -> Array:
        return A.domain._update((1.0, A.adjoint([y])[0]), (1.0, x))

    def gram(block: Block) -> Block:
        return [network.gram(y, tied=used.apply is not None) for y in block]

    def judged(y: Array) -> Improvement:
        point = moved(y)
        left = attempt.residual(A.forward([point])[0])
        drift = A.noise * Y._norm(y)  # the rounding of the move, which no residual shows
        if not drift <= A.noise * LARGEST_GAIN * goal.scale / 100:
            return Improvement(x, math.inf, False)
        bound = (
            network.error_bound(left - network.unreachable(left)) if goal.tolerance else math.inf
        )
        return Improvement(
            point, bound + drift + max(goal.eps, EPS) * goal.scale, Y._norm(left) < size / 2
        )

    def stop(state: State) -> bool:
        nonlocal best, margin
        trail.append(state.gradient)
        attempt.sigma = min(attempt.sigma, state.sigma)
        goal.advance(state.x, state.residual)
        target = max(goal.tolerance / margin, attempt.floor() / 2, REDUCTION * trail[0])
        if state.residual * margin <= goal.tolerance:
            best = judged(state.x)
            if best.bound <= goal.tolerance or not best.again:
                return True
            margin = max(2 * margin, 2 * best.bound / max(state.residual, 1e-300))
            best = Improvement(x, math.inf, False)
        if goal.halted or state.gradient <= max(attempt.floor() / 2, REDUCTION * trail[0]):
            return True
        return attempt.selector.has_replaced(used, trail, target)

    goal.x, goal.view = np.zeros_like(r), lambda y: outer_view(moved(y)) if outer_view else moved(y)
    noise = 0.0 if used.apply or not network.ties.any() else A.noise / CLEARANCE
    state = yield from cg(Y, gram, goal.x, r, stop, noise=noise, precondition=used.apply)
    if not best.bound <= goal.tolerance:
        best = judged(state.x)
    goal.x, goal.view = best.x, outer_view
    return best
