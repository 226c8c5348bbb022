"""A network's system, by CG on the potentials at its nodes: ``A Aᵀ y = r``, and ``x + Aᵀ y``.

A step takes half the work of LSQR's, and the network bounds the error, so the solve can end at the
tolerance. What this cannot finish is left to LSQR.
"""

import math
from typing import NamedTuple

import numpy as np

from ...krylov import State, Task, cg
from ...spaces import EPS, NEAR_FLOOR, Array, Block
from ..attempt import Attempt

#: The bound is first tried when CG's own estimate is this far under the tolerance. On regular
#: meshes it overstates the error by up to as much.
FIRST_TRY = 100
#: One run reduces a residual by at most this factor, before its own rounding shows.
REDUCTION = 1e-13
#: Potentials longer than this, relative to the point, would move it by the default tolerance in
#: rounding alone.
LONGEST = 1e-9 / EPS


class Improvement(NamedTuple):
    x: Array
    #: A bound on its distance from the least-squares point.
    bound: float = math.inf
    #: The part of its residual that no point can remove.
    outside: float = 0.0
    #: Whether another run may help.
    again: bool = False
    #: The potentials by which the point has moved.
    y: Array | None = None


def improve(attempt: Attempt, x: Array, r: Array) -> Task[Improvement]:
    """One run from `x`, whose residual `r` is overwritten."""
    A, network, goal, used = attempt.rows, attempt.network, attempt.goal, attempt.used
    assert network is not None
    Y = A.codomain
    r -= network.unreachable(r)
    size, residuals = Y.norm(r), list[float]()
    best, margin = Improvement(x), float(FIRST_TRY)

    def moved(y: Array) -> Array:
        return A.domain.update((1.0, A.adjoint([y])[0]), (1.0, x))

    def gram(block: Block) -> Block:
        return [network.gram(y, tied=used.apply is not None) for y in block]

    def judged(y: Array) -> Improvement:
        point, length = moved(y), Y.norm(y)
        scale = max(goal.scale, size)
        if not length <= LONGEST * scale:
            return Improvement(x)
        left = attempt.residual(A.forward([point])[0])
        left -= (outside := network.unreachable(left))
        rounding = A.noise * length + goal.eps * scale  # of the move, which no residual shows
        bound = network.error_bound(left) + rounding if goal.tolerance else math.inf
        return Improvement(point, bound, Y.norm(outside), Y.norm(left) < size / 2, y)

    def stop(state: State) -> bool:
        nonlocal best, margin
        residuals.append(state.gradient)
        attempt.sigma = min(attempt.sigma, state.sigma)
        potential.step(state.x, state.residual)
        floor = max(attempt.floor() / 2, REDUCTION * residuals[0])
        if state.residual * margin <= goal.tolerance:
            best = judged(state.x)
            if best.bound <= goal.tolerance or not best.again:
                return True
            margin = max(2 * margin, 2 * best.bound / max(state.residual, 1e-300))
            best = Improvement(x)
        if goal.halted or state.gradient <= floor:
            return True
        return attempt.selector.has_replaced(used, residuals, max(goal.tolerance / margin, floor))

    potential = goal.viewed(moved, np.zeros_like(r))
    noise = 0.0 if used.apply or not network.ties.any() else max(A.noise / NEAR_FLOOR, network.leak)
    state = yield from cg(Y, gram, potential.x0, r, stop, noise=noise, precondition=used.apply)
    return best if best.bound <= goal.tolerance else judged(state.x)
