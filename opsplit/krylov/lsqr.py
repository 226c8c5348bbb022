"""Iterative least squares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from ..spaces import Block, Vector, Vectors, smallest
from .state import SmallestRitz, State
from .tasks import BlockMap, Task

#: With a preconditioner, a Golub–Kahan vector that is longer is about to overflow.
LONGEST = 1e100


class LinearMap(ABC):
    domain: Vectors
    codomain: Vectors

    @abstractmethod
    def forward(self, block: Block) -> Block: ...
    @abstractmethod
    def adjoint(self, block: Block) -> Block: ...


def lsqr(
    A: LinearMap,
    x: Vector,
    r: Vector,
    stop: Callable[[State], bool],
    cutoff: float,
    precondition: BlockMap | None = None,
    solves: Callable[[Vector], bool] | None = None,
) -> Task[State]:
    """Minimise ``‖b - A x‖``, given a start `x` and its residual `r`.

    This is Paige and Saunders's LSQR. It overwrites `x` and `r`, and tends to the minimiser
    nearest the start. `stop` is asked after each step. Storage: three vectors of the domain, one
    of the codomain, and one product.

    `A` should have a norm of order one. Its singular values below `cutoff` count as zero: the
    solver is exhausted when the residual lies along those alone.

    `precondition` approximates the inverse of ``A Aᴴ`` and defines the norm of the residual. It
    changes neither the solutions of a consistent system nor which of them is nearest.

    `solves` tells whether a point is the solution. It is asked about Craig's point, which is known
    one application of the preconditioner earlier, and so saves a third of a solve with a factor.
    """
    X, Y = A.domain, A.codomain
    size = Y.norm(r)
    state = State(x, residual=size, gradient=0.0, exhausted=True)
    if size <= smallest(Y.eps(r)):
        return state
    # The Golub–Kahan vectors are u / beta and v / alpha: scaling them would cost a pass each.
    u = Y.update((1 / size, r))
    t = (yield precondition, u) if precondition else u
    beta = math.sqrt(max(Y.dot(u, t), 0.0))
    if not beta:
        return state
    if precondition:
        state.gain = Y.norm(t) / beta
    v = X.update((1 / beta, (yield A.adjoint, t)))
    alpha = X.norm(v)
    state.residual = phi_bar = size * beta
    state.gradient = alpha * phi_bar
    state.exhausted = alpha <= cutoff
    if state.exhausted:
        return state
    w = X.combine((1 / alpha, v))
    rho_bar, theta, norm, ritz = alpha, 0.0, max(alpha, 1.0), SmallestRitz()
    while True:
        u = Y.update((-alpha / beta, u), (1 / alpha, (yield A.forward, v)))
        t = (yield precondition, u) if precondition else u
        beta = math.sqrt(max(Y.dot(u, t), 0.0))
        if precondition and not Y.norm(u) < LONGEST:  # along what the preconditioner is blind to
            state.gain, state.exhausted = math.inf, True
            return state
        if not math.isfinite(beta):
            raise ValueError("an operator returned NaN or inf; expected finite values")

        rho = math.hypot(rho_bar, beta)
        cosine, sine = rho_bar / rho, beta / rho
        state.x = X.update((1.0, state.x), (cosine * phi_bar / rho, w))
        state.residual = phi_bar = sine * phi_bar
        state.sigma = ritz.extend(theta, rho)
        state.steps += 1

        if beta > 1e-30:  # else the Krylov space has closed
            if precondition:
                state.gain = max(state.gain, Y.norm(t) / beta)
            v = X.update((-beta / alpha, v), (1 / beta, (yield A.adjoint, t)))
            alpha = X.norm(v)
        else:
            alpha = 0.0
        theta, rho_bar = sine * alpha, -cosine * alpha
        norm = max(norm, rho)
        state.gradient = abs(rho_bar) * phi_bar
        state.exhausted = abs(rho_bar) <= cutoff * norm
        if stop(state) or state.exhausted:
            return state
        w = X.update((-theta / rho, w), (1 / alpha, v))
        if solves and abs(rho_bar) > 0.5:  # as with a factor, whose singular values are one
            craig = X.combine((1.0, state.x), (phi_bar / rho_bar, w))
            if solves(craig):
                sigma = ritz.extend(theta, abs(rho_bar))
                return State(craig, 0.0, 0.0, sigma, gain=state.gain, steps=state.steps + 1)
