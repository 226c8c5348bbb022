"""A network's system, by CG on the potentials at its nodes: ``A Aᵀ y = r``, and ``x + Aᵀ y``.

A step takes half the work of LSQR's, and the network bounds the error, so the solve can end at the
tolerance.
"""

import math
from functools import partial

import numpy as np

from ...krylov import State, Task
from ...preconditioners import ratio, selected_cg
from ...spaces import EPS, NEAR_FLOOR, Array, Block
from ..attempt import Attempt, Proposal

#: A first run takes CG's own estimate this far under the tolerance. On regular meshes the bound
#: overstates the error by up to as much. A later run allows for what the bound lacked, and more.
FIRST_MARGIN, LATER_MARGIN = 100, 4
#: One run reduces a residual by at most this factor, before its own rounding shows.
REDUCTION = 1e-13
#: Potentials longer than this, relative to the point, would move it by the default tolerance in
#: rounding alone.
LONGEST = 1e-9 / EPS


def propose(attempt: Attempt) -> Task[Proposal]:
    """Run CG once, from the part of the residual that is in the range."""
    A, network, used, x, r = attempt.rows, attempt.network, attempt.used, attempt.x, attempt.r
    assert network is not None
    r -= network.unreachable(r)
    bound, scale = attempt.bound or math.inf, max(attempt.goal.scale, A.codomain.norm(r))
    first = 0.0

    def moved(y: Array) -> Array:
        return A.domain.update((1.0, A.adjoint([y])[0]), (1.0, x))

    def gram(block: Block) -> Block:
        return [network.gram(y, tied=used.apply is not None) for y in block]

    def shortfall(state: State) -> float:
        nonlocal first
        first, attempt.sigma = first or state.gradient, min(attempt.sigma, state.sigma)
        goal.step(state.x, state.residual)
        error = FIRST_MARGIN * state.residual
        if bound < math.inf:
            error = LATER_MARGIN * bound * ratio(state.gradient, first)
        above_floor = ratio(state.gradient, max(attempt.floor() / 2, REDUCTION * first))
        return 0.0 if goal.halted else min(ratio(error, goal.tolerance), above_floor)

    goal = attempt.goal.viewed(moved, np.zeros_like(r))
    noise = 0.0 if used.apply or not network.ties.any() else max(A.noise / NEAR_FLOOR, network.leak)
    selection = partial(attempt.system.selector.has_replaced, used)
    state = yield from selected_cg(
        A.codomain, gram, goal.x0, r, shortfall, selection, noise=noise, precondition=used.apply
    )
    if not (length := A.codomain.norm(state.x)) <= LONGEST * scale:
        return Proposal(x, drift=math.inf)
    return Proposal(moved(state.x), state.x, drift=A.noise * length + goal.eps * scale)
