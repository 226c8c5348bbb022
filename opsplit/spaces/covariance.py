"""Arrays in the norm of the inverse of a covariance matrix."""

from __future__ import annotations

import math
from functools import partial, singledispatch
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arithmetic import Block
from .arrays import Arrays
from .fused import Array
from .inputs import as_array, as_matrix, dims_of
from .matrices import Products, is_operator, product
from .precision import working_dtype
from .weighted import WeightedArrays, in_best_form

#: Power steps for the norm of the correlation matrix, which they find to within the margin.
POWER_STEPS, POWER_MARGIN = 3, 2.0
#: Up to this order, the eigenvalues are checked.
CHECKED_ORDER = 300


@singledispatch
def solve_with(space: Arrays, block: Block) -> Block:
    """Solve with the matrix of a space. `opsplit.systems` registers how."""
    raise NotImplementedError


class CovarianceArrays(WeightedArrays):
    """The inner product ``xᴴ W⁻¹ y``. Its `mass` is an operator, which solves with `W`.

    The normal of an equation is ``W aᴴ``, so solving equations needs only products with `W`. Those
    solves take their scale from `rough`, whose norm is no larger than the true one.
    """

    def __init__(self, W: Any, variances: Array, largest: float, dims: Any, dtype: Any) -> None:
        self.covariance, self.variances = W, variances
        inverse = WeightedArrays.of(None, W, W.shape[0], np.result_type(W.dtype, float))
        solve = partial(_solve, inverse)
        self._set(None, Products(W.shape, inverse.dtype, solve, solve), dims, dtype)
        self._rough = _Rough.of(1 / (largest * self.variances), None, self.dims, self.dtype)
        self._rough.gain = math.sqrt(largest)

    @property
    def rough(self) -> Arrays:
        return self._rough.like(self.dims, self.dtype)

    def restricted(self, free: Array) -> Arrays:
        space = WeightedArrays.of(None, self.mass, self.dims, self.dtype)
        return self.like((self.size,), self.dtype) if free.all() else space.restricted(free)

    def same_inner_product(self, other: Arrays) -> bool:
        W, V = self.covariance, other.covariance
        if W is V or V is None or is_operator(W) or type(W) is not type(V):
            return W is V
        return (W != V).nnz == 0 if sp.issparse(W) else np.array_equal(W, V)

    def __repr__(self) -> str:
        return f"Weighted(covariance=<{self.size}x{self.size}>, dims={self.dims})"


def with_covariance(given: Any, dims: Any, dtype: Any) -> WeightedArrays:
    """Make the space of a user's covariance matrix, which may be diagonal."""
    W, variances, largest = _checked(given)
    dims = dims_of(W, 1) if dims is None else dims
    if sp.issparse(W) and W.nnz == variances.size:
        return WeightedArrays(1 / variances, None, dims, dtype)
    return CovarianceArrays(W, variances, largest, dims, dtype)


class _Rough(WeightedArrays):
    """Weights that bound the inverse of a covariance from below."""

    gain = 1.0

    def rounding_gain(self, x: Array) -> float:
        return self.gain


def _solve(inverse: Arrays, x: Array) -> Array:
    try:
        return solve_with(inverse, [x])[0]
    except ValueError as error:
        error.add_note("The matrix is the covariance, whose inverse this solve needs.")
        raise


def _checked(given: Any) -> tuple[Any, Array, float]:
    """Give a private copy, its diagonal or the mean of that, and a bound on its scaled norm.

    The checks take only a few products, since one pass over a dense matrix can cost as much as the
    solve.
    """
    W = as_matrix(given, "covariance")
    n, dtype = W.shape[0], working_dtype(W.dtype, "covariance")
    if W.shape != (n, n) or n == 0:
        raise ValueError(f"covariance has shape {W.shape}; expected a square matrix")
    x, y = np.random.default_rng(0).choice([-1.0, 1.0], (2, n))
    if is_operator(W):
        variances = np.full(n, np.vdot(x, as_array(product(W, x), "covariance @ x")).real / n)
    else:
        W = in_best_form(W, np.result_type(dtype, float))
        variances = W.diagonal().real.copy()
    if not variances.min() > 0:
        at = int(variances.argmin())
        raise ValueError(
            f"covariance has the variance {variances[at]} at index {at}; expected positive ones. "
            "For an entry that must not move, use any variance and add FixedValues"
        )
    unit, tolerance = variances**-0.5, float(np.finfo(dtype).eps) ** 0.6
    Cx, Cy = (unit * product(W, unit * z) for z in (x, y))
    if (defect := abs(np.vdot(x, Cy) - np.vdot(Cx, y)) / np.linalg.norm(Cx)) > tolerance:
        raise ValueError(f"covariance is not symmetric (Hermitian): the defect is {defect:.1e}")
    least = np.vdot(x, Cx).real / n
    for _ in range(POWER_STEPS):
        x = Cx / (np.linalg.norm(Cx) or 1.0)
        Cx = unit * product(W, unit * x)
        least = min(least, np.vdot(x, Cx).real)
    if n <= CHECKED_ORDER and not is_operator(W):
        least = np.linalg.eigvalsh(unit * as_array(W, "covariance") * unit[:, None])[0]
    if least < -tolerance * n:
        raise ValueError(
            f"covariance is not positive semidefinite: scaled, it has an eigenvalue of {least:.1e} "
            "or less"
        )
    return W, variances, max(1.0, POWER_MARGIN * float(np.linalg.norm(Cx)))
