"""The dominant eigenvalue of a large operator, away from its fixed points, by ARPACK."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from ..result import NotConvergedError, Result, Status
from ..spaces import EPS, Array, Arrays, Vectors

Map = Callable[[Array], Array]

#: The accuracy aimed at. For a normal operator the residual bounds the error, and by far.
_ACCURACY = 1e-5
#: A power that expands stops here, well short of overflow.
_MOST_GROWTH = 1e100


def generic(X: Vectors, seed: int = 0) -> Array:
    """A reproducible vector in double precision, in which no weight hides an entry.

    Its stream is not that of a small seed, from which a user may well have drawn the sets.
    """
    x = X.random(np.random.default_rng([seed, *b"opsplit"]), EPS)
    return x / np.sqrt(X.weights) if isinstance(X, Arrays) and X.weights is not None else x


class Dominant:
    """The spectral radius of ``(I - P) A``, where `P` projects on the fixed points of `A`.

    `deflate` applies ``I - P``, which is a whole solve, as dear as `cost` products with `A`. Since
    ``A P = P``, the m-th power is ``(I - P) Aᵐ``, and ARPACK gets that: it spreads one solve over
    `m` products, and separates eigenvalues of nearly equal modulus. `start` is already deflated.
    `commutes` says whether ``P A = P`` too, as it is for a nonexpansive `A`.
    """

    def __init__(
        self,
        A: Map,
        deflate: Map,
        X: Arrays,
        start: Array,
        cost: int,
        noise: float,
        commutes: bool = True,
    ) -> None:
        self._A, self._deflate, self._X = A, deflate, X
        self._root = 1.0 if X.weights is None else np.sqrt(X.weights)
        # Aᵐ must not shrink a vector to the noise along the fixed points, which it keeps, nor
        # overflow. If A adds fixed points to a vector, they hide its decay, but not that of a step.
        x, least = (start, noise**0.5) if commutes else (A(start) - start, noise**0.25)
        x, self._power, self._decay = x / X.norm(x), 0, 1.0
        while self._power < cost and least < self._decay < _MOST_GROWTH:
            x = A(x)
            self._power, self._decay = self._power + 1, max(X.norm(x), noise)
        self._start, self._gain = start, 0.0

    def radius(self, maxiter: int, self_adjoint: bool) -> float:
        """Raises `NotConvergedError` after `maxiter` restarts, or if runs do not agree."""
        tolerance = min(self._power * _ACCURACY, 1e-3, 1e-3 * max(abs(math.log(self._decay)), 1e-6))
        value = self._arpack(self._start, tolerance, maxiter, self_adjoint)
        if self_adjoint or self._gain <= 4 * value:
            return self._root_of(value)
        # Far from normal, a small residual is not a small error: independent runs must agree.
        for seed in (1, 2, 3):
            earlier, tolerance = self._root_of(value), tolerance * 1e-2
            value = self._arpack(self._deflate(generic(self._X, seed)), tolerance, maxiter, False)
            if (spread := abs(self._root_of(value) - earlier)) <= _ACCURACY / 4:
                return self._root_of(value)
        raise not_converged(
            Status.STALLED,
            f"the spectral radius is near {self._root_of(value):.4f}, but runs differ by "
            f"{spread:.0e}: the eigenvalue is too nearly defective for rounding to resolve it",
            "arpack",
        )

    def _root_of(self, value: float) -> float:
        return float((value * self._decay) ** (1 / self._power))

    def _product(self, v: Array) -> Array:
        x = y = v.ravel() / self._root
        for _ in range(self._power):
            y = self._A(y)
        y = self._deflate(y) / self._decay
        self._gain = max(self._gain, self._X.norm(y) / (self._X.norm(x) or 1.0))
        return y * self._root

    def _arpack(self, start: Array, tolerance: float, maxiter: int, self_adjoint: bool) -> float:
        operator = LinearOperator((start.size,) * 2, self._product, dtype=start.dtype)
        solver = eigsh if self_adjoint and self._X.mass is None else eigs
        try:
            options = {"v0": start * self._root, "ncv": 20, "tol": tolerance, "maxiter": maxiter}
            values = solver(operator, 1, return_eigenvectors=False, **options)
        except ArpackError as error:
            name = "operator norm" if self_adjoint else "spectral radius"
            cause = (
                f"the {name} did not converge in {maxiter} restarts ({error}). The leading "
                "eigenvalues are probably close together; raise maxiter"
            )
            raise not_converged(Status.MAXITER, cause, "arpack") from error
        return float(np.abs(values).max())


def not_converged(status: Status, message: str, method: str) -> NotConvergedError:
    """The error of an eigenvalue computation, whose result has no point."""
    result = Result(None, False, status, math.inf, math.nan, 0, 0, method, np.empty(0))
    return NotConvergedError(replace(result, message=message))
