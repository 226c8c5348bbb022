"""Conjugate gradients for positive semidefinite operators."""

import math
from collections.abc import Callable

from ..spaces import NEAR_FLOOR, Vector, Vectors, smallest
from .state import SmallestRitz, State
from .tasks import BlockMap, Task

#: The true residual replaces the updated one after so many steps, or once that has fallen so far.
REPLACE_STEPS, REPLACE_FALL = 64, 1e-4
#: But not when it is under this many times its own error, which would disturb the recurrence.
REPLACE_ABOVE = 1e6


def cg(
    X: Vectors,
    A: BlockMap,
    x: Vector,
    r: Vector,
    stop: Callable[[State], bool],
    noise: float = 0.0,
    r_noise: float = 0.0,
    precondition: BlockMap | None = None,
    restrict: BlockMap | None = None,
    replace: Callable[[Vector], Task[tuple[Vector, float]]] | None = None,
    floor: float = 0.0,
) -> Task[State]:
    """Solve ``A x = b``, given a start `x` and its residual `r`. Both are overwritten.

    Without a preconditioner the limit is the solution nearest the start. `stop` is asked after
    each step. Storage: `x`, `r`, a direction and one product.

    With a projector `restrict`, whose range must hold `r`, the equation is solved within that
    range. Projecting each residual, and not each product, keeps rounding from building up outside
    it (Gould, Hribar and Nocedal).

    The energy norm of the error is estimated by Meurant and Tichý's form of the Gauss–Radau
    bound, with the smallest Ritz value in place of the smallest eigenvalue.

    If `A` is singular, rounding leaves a part of `r` in its null space, which CG cannot remove
    but does amplify. That part follows CG's own recurrences with eigenvalue zero, so it is
    tracked with them: from `r_noise`, the error in the given `r`, and `noise`, the error of `A` on
    a unit vector. The solver is exhausted when `r` nears that part, or when a direction has no
    curvature well above `noise`: a step along it would show an eigenvalue that is not there.

    `replace` gives the true residual of a point, with an error of `floor`, and the part of that
    error that is in the null space. Taking it now and then (van der Vorst and Ye) clears that
    part, so that the iteration can go on to rounding without a restart.
    """
    size = X.norm(r)
    if size <= max(NEAR_FLOOR * r_noise, smallest(X.eps(r))):
        return State(x, residual=size, gradient=0.0, exhausted=True)
    state = State(x, residual=size, gradient=size)
    r = X.update((1 / size, r))
    p = (yield precondition, r) if precondition else X.copy(r)
    rho = X.dot(r, p)
    ritz, above = SmallestRitz(), 0.0
    phi = 1.0  # ‖r‖² / ‖p‖²
    r_null = p_null = r_noise / size * math.sqrt(abs(rho))
    replaced_at, replaced = 0, size
    while True:
        q = yield A, p
        curvature, p_square = X.dot(p, q), rho / phi
        if not (curvature > 3 * NEAR_FLOOR * noise * p_square and rho > 0):
            state.exhausted = True
            return state
        alpha = rho / curvature
        state.x = X.update((1.0, state.x), (alpha * size, p))
        r = X.update((1.0, r), (-alpha, q))
        del q
        is_due = (
            state.steps - replaced_at >= REPLACE_STEPS or state.gradient < REPLACE_FALL * replaced
        )
        if replace and is_due and state.gradient > REPLACE_ABOVE * floor:
            del r
            r, r_noise = yield from replace(state.x)
            r, r_null = X.update((1 / size, r)), r_noise / size
            replaced_at, replaced = state.steps, state.gradient
        else:
            r_null = math.hypot(r_null, noise * alpha * math.sqrt(p_square))
        if restrict:
            r = yield restrict, r
        z = (yield precondition, r) if precondition else r
        rho, previous = max(X.dot(r, z), 0.0), rho
        beta = rho / previous

        state.sigma = ritz.extend(above, math.sqrt(1 / alpha))
        above = math.sqrt(beta / alpha)
        phi /= phi + beta
        state.gradient = size * math.sqrt(rho)
        state.residual = state.gradient * math.sqrt(phi) / state.sigma
        state.drift += size * alpha * p_null
        p_null = r_null + beta * p_null
        state.steps += 1
        state.exhausted = math.sqrt(rho) <= NEAR_FLOOR * r_null
        if stop(state) or state.exhausted:
            return state
        p = X.update((beta, p), (1.0, z))
        del z
