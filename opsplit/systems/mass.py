"""Solves with the matrix of an inner product."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from ..krylov import MAXITER, State, Task, run, run_one
from ..preconditioners import (
    Kept,
    Selector,
    candidates,
    dense_cholesky,
    diagonal,
    ratio,
    selected_cg,
    step_seconds,
)
from ..preconditioners.base import IDENTITY, Gram, Preconditioner, Stages
from ..spaces import EPS, Array, Arrays, Block, WeightedArrays, solve_with
from ..spaces.matrices import by_parts, is_operator, product
from ..spaces.weighted import NOT_DEFINITE

#: The error aimed at, in the matrix's own norm: all that rounding allows.
ACCURACY = 1e-16
#: The same for a solve that only measures a norm.
ROUGH = 1e-3
#: The largest backward error of a sound solve, for each root of the entries in a row.
BACKWARD_ERROR = 1e-13
#: With a unit diagonal, a smaller eigenvalue is zero but for rounding.
LEAST_EIGENVALUE = 1e-15
#: A solution is refined if the condition that it shows could take its relative error above this.
HARMLESS = 1e-9


def solve_mass(space: Arrays, block: Block) -> Block:
    """Compute ``M⁻¹ b`` for each `b`: the vector whose inner products are those of that load."""
    if not isinstance(space, WeightedArrays):
        return block
    if space.weights is not None:
        return [b / space.weights for b in block]
    if (W := space.covariance) is not None:
        if len(block) > 1 and isinstance(W, np.ndarray):
            return list(np.array(block) @ W.T)
        return [product(W, b) for b in block]
    return inverse_mass(space).solve(block)


solve_with.register(WeightedArrays, solve_mass)


def mass_diagonal(space: WeightedArrays) -> Array:
    """Give the diagonal of the space's matrix, or what stands for it in scaling."""
    if space.weights is not None:
        return space.weights
    return inverse_mass(space).diagonal if space.covariance is None else 1 / space.variances


def inverse_mass(space: WeightedArrays) -> InverseMass:
    return space.inverse.get(Kept).get(lambda: InverseMass(space))


class InverseMass:
    """CG with the diagonal, which suffices for an L2 mass matrix, until something better pays.

    What that gives is checked on the true residual. The matrix is called indefinite only for a
    vector that shows it, or if CG fails with the diagonal.
    """

    def __init__(self, space: WeightedArrays) -> None:
        self._space, self._flat = space, Arrays(space.size)
        M, n = space.mass, space.size
        if is_operator(M):
            x = np.random.default_rng(0).choice([-1.0, 1.0], n)
            #: The diagonal of the matrix, or its mean.
            self.diagonal = np.full(n, np.vdot(x, space.times_mass(x)).real / n)
        else:
            self.diagonal = M.diagonal().real
        entries = 0 if is_operator(M) else M.size
        self._root, self._jacobi = np.sqrt(self.diagonal), diagonal.build(self.diagonal)
        self._backward_error = BACKWARD_ERROR * math.sqrt(entries / n)
        self._examined: Any = None
        self.selector = Selector(partial(_stages, M), step_seconds(entries, n))

    def solve(self, block: Block) -> Block:
        dtype = np.result_type(block[0], self._space.mass.dtype, float)
        return run(self._refined(b.astype(dtype, copy=False)) for b in block)

    def dual_norm(self, b: Array) -> float:
        """Compute the norm of ``M⁻¹ b`` in the space, to a digit or two."""
        size = self._flat.norm(b / self._root)
        while size:
            used = self.selector.current
            if used.exact and used.apply:
                (x,) = used.apply([b])
            else:
                x = run_one(self._iterate(b, used, ROUGH * size)).x
            if used is self.selector.current:
                return size * math.sqrt(abs(self._flat.dot(x / size, b / size)))
        return 0.0

    def _forward(self, block: Block) -> Block:
        M = self._space.mass
        if len(block) > 1 and isinstance(M, np.ndarray):
            rows = np.array(block)
            return list(rows @ M.T if M.dtype.kind == "c" else by_parts(lambda x: x @ M.T, rows))
        return [self._space.times_mass(x) for x in block]

    def _solve(self, b: Array) -> Task[Array]:
        size = self._flat.norm(b / self._root)
        if not math.isfinite(size):
            raise ValueError("an operator returned NaN or inf; expected finite values")
        while True:
            used, target = self.selector.current, ACCURACY * size
            if used.exact and used.apply:
                self._examine(used)
                x, is_solved = (yield used.apply, b), True
            else:
                state = yield from self._iterate(b, used, target)
                x, is_zero = state.x, state.gradient <= 1e-300
                is_solved = is_zero or (state.steps > 0 and state.residual <= target)
                if not is_solved and used is IDENTITY and _has_broken_down(state):
                    raise ValueError(NOT_DEFINITE.format("conjugate gradients on it failed"))
            if is_solved and (used is IDENTITY or (yield from self._is_solution(x, b, size))):
                return x
            self.selector.drop(used, "its solution is wrong")  # unless it has been replaced

    def _refined(self, b: Array) -> Task[Array]:
        """Solve, and refine in extended precision while that matters and the corrections shrink.

        A small residual hides an error of up to the condition times rounding. The Rayleigh
        quotient of the solution shows when that could matter.
        """
        x, X, error = (yield from self._solve(b)), self._space, 1.0
        length = self._flat.norm(x * self._root)
        energy = abs(self._flat.dot(x / length, b / length)) if length else 1.0
        while 0 < energy < EPS / HARMLESS and error * error > EPS and not is_operator(X.mass):
            r = ((b - X.times_mass_closely(x)) / length).astype(x.dtype)
            correction = yield from self._solve(r)
            previous, error = error, math.sqrt(abs(self._flat.dot(correction, r)) / energy)
            if not error < previous / 2:
                break
            x = x + length * correction
        return x

    def _is_solution(self, x: Array, b: Array, size: float) -> Task[bool]:
        residual = self._flat.norm((b - (yield self._forward, x)) / self._root)
        return residual <= self._backward_error * (size + self._flat.norm(x * self._root))

    def _iterate(self, b: Array, used: Preconditioner, target: float) -> Task[State]:
        def shortfall(state: State) -> float:
            return 0.0 if _has_broken_down(state) else ratio(state.residual, target)

        x, C = np.zeros_like(b), used.apply or self._jacobi.apply
        selection = partial(self.selector.has_replaced, used)
        return selected_cg(
            self._flat, self._forward, x, b.copy(), shortfall, selection, precondition=C
        )

    def _examine(self, factor: Preconditioner) -> None:
        """Inverse iteration finds the eigenvalue nearest zero, which must be clearly positive."""
        if factor.apply is None or self._examined is factor.apply:
            return
        x = np.random.default_rng(0).standard_normal(self.diagonal.size) / self._root
        for _ in range(3):
            x = factor.apply([self.diagonal * x])[0]
            if not 0 < (size := self._flat.norm(self._root * x)) < math.inf:
                return
            x /= size
        if (value := np.vdot(x, self._space.times_mass(x)).real) <= LEAST_EIGENVALUE:
            raise ValueError(NOT_DEFINITE.format(f"scaled, it has an eigenvalue near {value:.1e}"))
        self._examined = factor.apply


def _has_broken_down(state: State) -> bool:
    return state.exhausted or state.steps >= MAXITER or state.sigma**2 <= LEAST_EIGENVALUE


def _stages(M: Any) -> Stages:
    if is_operator(M):
        return False
    if isinstance(M, np.ndarray):
        return bool((yield dense_cholesky.stage(lambda: M, len(M), 0.0)))
    return (yield from candidates.for_matrix("the mass matrix", lambda: Gram(M), M.shape[0], M.nnz))
