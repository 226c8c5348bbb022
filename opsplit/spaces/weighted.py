"""Arrays with the inner product of a discretised function space."""

import copy
import math
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..threads import Once
from . import fused
from .arrays import Arrays
from .fused import Array
from .inputs import as_array, as_matrix, dims_of, plain
from .matrices import Products, filled, is_operator, product, scale_columns, scale_rows
from .precision import working_dtype

#: A computed inverse is symmetric to about its condition times rounding. Up to this, which allows
#: for a condition of 1e10, its symmetric part is meant.
INVERSE_ASYMMETRY = 1e-6
#: Entries whose weights are this many times all the lower half, with none between, set the scale.
HEAVY = 1e6
SIGNS = np.array([-1, 1], np.int8)
NOT_DEFINITE = (
    "mass is not positive definite: {}. A stiffness matrix alone is singular; add the mass matrix"
)


class WeightedArrays(Arrays):
    """The vectors of a `Weighted` space."""

    variances: Array

    def __init__(self, weights: Any, mass: Any, dims: Any = None, dtype: Any = float) -> None:
        if mass is None:
            weights = _checked_weights(weights)
            natural = weights.shape
        else:
            mass = _checked_mass(mass)
            natural = dims_of(mass, 1)
            if sp.issparse(mass) and mass.nnz == mass.shape[0]:
                weights, mass = mass.diagonal().real, None
        weights = None if weights is None else np.array(weights, float, order="C").ravel()
        self._set(weights, mass, natural if dims is None else dims, dtype)

    @classmethod
    def of(cls, weights: Array | None, mass: Any, dims: Any, dtype: Any) -> Self:
        """Make one from flat weights or a matrix that need no check and no copy."""
        (space := object.__new__(cls))._set(weights, mass, dims, dtype)
        return space

    def _set(self, weights: Array | None, mass: Any, dims: Any, dtype: Any) -> None:
        if mass is not None and np.dtype(mass.dtype).kind == "c":
            dtype = np.result_type(working_dtype(dtype, "the space"), np.complex64)
        super().__init__(dims, dtype)
        if self.size != (size := mass.shape[0] if weights is None else weights.size):
            raise ValueError(f"dims is {self.dims}; expected {size} entries in all")
        self.weights, self.mass = weights, mass
        #: The solver for `mass`, which `opsplit.systems` builds.
        self.inverse: Once[Any] = Once()
        self._signs: Once[Array] = Once()
        self._light: Once[list[Array]] = Once()

    @property
    def light(self) -> Array | None:
        return next(iter(self._light.get(self._find_light)), None)

    def _find_light(self) -> list[Array]:
        is_opaque = self.weights is None and self.covariance is None and is_operator(self.mass)
        if is_opaque:
            return []
        sizes = 1 / self.variances if self.covariance is not None else self.weights
        sizes = self.mass.diagonal().real if sizes is None else sizes
        if sizes.max() <= HEAVY * sizes.min():
            return []
        upper = np.sort(sizes)[(sizes.size - 1) // 2 :]
        jumps = np.flatnonzero(upper[1:] > HEAVY * upper[:-1])
        return [sizes <= upper[jumps[0]]] if jumps.size else []

    def times_mass(self, x: Array) -> Array:
        return product(self.mass, x) if self.weights is None else self.weights * x

    def times_mass_closely(self, x: Array) -> Array:
        """``M x`` for an explicit `M`, in long double where that is longer.

        The terms of a stiffness matrix cancel on a smooth function. On a uniform mesh they round
        alike in each row, so their errors add up.
        """
        return self.mass @ x.astype(np.result_type(x, np.longdouble))

    def product_error(self, x: Array) -> float:
        """How far the rounding in ``M x`` is seen to move inner products with smooth functions."""
        error = (self.times_mass(x) - self.times_mass_closely(x)).astype(np.result_type(x, float))
        smooth = [v for v in (x, np.ones(self.size)) if v.any()]
        return max(abs(np.vdot(v, error)) / self.norm(v) for v in smooth)

    def inner(self, x: Array, y: Array) -> complex:
        if self.weights is not None:
            return fused.inner(x, y, self.weights)
        value = fused.inner(x, self.times_mass(y))
        if x is y and -math.inf < value.real < -1e-300:
            raise ValueError(NOT_DEFINITE.format(f"a vector has xᴴ M x = {value.real:.3g}"))
        return value

    def rounding_gain(self, x: Array) -> float:
        """Rounding has random signs, which an H1 norm weighs far more than a smooth function."""
        if self.mass is None or not (size := self.norm(x)):
            return 1.0
        signs = self._signs.get(lambda: np.random.default_rng(0).choice(SIGNS, x.size))
        return max(1.0, self.norm(signs * x) / size / 2)

    def restricted(self, free: Array) -> Arrays:
        if free.all():
            return super().restricted(free)
        space = copy.copy(super().restricted(free))
        if self.weights is not None:
            space.weights = self.weights[free]
        elif not is_operator(self.mass):
            space.mass = self.mass[free][:, free]
        else:
            M, n = self.mass, self.size

            def block(x: Array) -> Array:
                return product(M, filled(np.zeros(n, x.dtype), free, x))[free]

            space.mass = Products((space.size,) * 2, np.dtype(M.dtype), block, block)
        vars(space).update(inverse=Once(), _signs=Once(), _light=Once())
        return space

    def same_inner_product(self, other: Arrays) -> bool:
        if other.covariance is not None:
            return False
        if self.weights is other.weights and self.mass is other.mass:
            return True
        if self.weights is not None and other.weights is not None:
            return np.array_equal(self.weights, other.weights)
        if sp.issparse(self.mass) and sp.issparse(other.mass):
            return self.size == other.size and (self.mass != other.mass).nnz == 0
        if isinstance(self.mass, np.ndarray) and isinstance(other.mass, np.ndarray):
            return np.array_equal(self.mass, other.mass)
        return is_operator(self.mass) and is_operator(other.mass) and self.mass == other.mass

    def __repr__(self) -> str:
        if self.weights is None:
            return f"Weighted(mass=<{self.size}x{self.size}>, dims={self.dims})"
        return f"Weighted(<{self.weights.min():.3g} to {self.weights.max():.3g}>, dims={self.dims})"


def _checked_weights(weights: Any) -> Array:
    if sp.issparse(weights) or is_operator(weights):
        raise TypeError("weights is a matrix; expected an array. Write Weighted(mass=M)")
    array = plain(weights, "weights")
    if array.dtype.kind == "f" and (infinite := array == np.inf).any():
        raise ValueError(
            f"weights has inf at index {tuple(np.argwhere(infinite)[0].tolist())}; expected finite "
            "weights. For an entry that must not move, use any weight and add FixedValues"
        )
    array = as_array(array, "weights")
    if array.dtype.kind == "c" or array.ndim == 0 or array.size == 0:
        raise ValueError(
            f"weights has dtype {array.dtype} and shape {array.shape}; "
            "expected one real, positive number for each entry"
        )
    if array.min() <= 0:
        index = tuple(int(i) for i in np.argwhere(array <= 0)[0])
        raise ValueError(
            f"weights has {array[index]} at index {index}; expected positive weights, since "
            "otherwise the nearest point is not unique. Drop an observation of zero weight. But "
            "eliminate an unmeasured unknown from the equations, as docs/fixed-effects.md shows: "
            "dropping its column would fix it at zero"
        )
    return array


def _checked_mass(mass: Any) -> Any:
    """Check symmetry, and definiteness as far as is cheap. Solves with it check the rest."""
    M = as_matrix(mass, "mass")
    n = M.shape[0]
    if M.shape != (n, n) or n == 0:
        raise ValueError(f"mass has shape {M.shape}; expected a square matrix")
    dtype = working_dtype(M.dtype, "mass")
    eps = float(np.finfo(dtype).eps)
    if is_operator(M):
        x, y = np.random.default_rng(0).standard_normal((2, n))
        Mx, My = as_array(product(M, x), "mass @ x"), product(M, y)
        size = float(np.abs(Mx).max()) or 1.0
        asymmetry = abs(np.vdot(x, My) - np.vdot(Mx, y)) / size / math.sqrt(n)
        if np.vdot(x, Mx).real <= 0 or np.vdot(y, My).real <= 0:
            raise ValueError(NOT_DEFINITE.format("a random vector has xᴴ M x <= 0"))
    else:
        M = in_best_form(M, np.result_type(dtype, float))
        diagonal = M.diagonal().real
        if diagonal.min() <= 0:
            at = int(diagonal.argmin())
            raise ValueError(NOT_DEFINITE.format(f"diagonal entry {at} is {diagonal[at]}"))
        root = diagonal**-0.5
        unit = scale_rows(scale_columns(M, root), root)
        asymmetry = abs(unit - unit.T.conj()).max()
    if asymmetry > max(eps**0.75, 0.0 if is_operator(M) else INVERSE_ASYMMETRY):
        raise ValueError(
            f"mass is not symmetric (Hermitian): the relative defect is {asymmetry:.1e}. "
            "Boundary conditions imposed on rows alone are the usual cause"
        )
    if not is_operator(M):
        if asymmetry > 8 * eps:
            M, unit = (M + M.T.conj()) / 2, (unit + unit.T.conj()) / 2
        if M.sum().real <= 8 * eps * diagonal.sum():
            raise ValueError(NOT_DEFINITE.format("the constant vector has no positive norm"))
        if abs(unit).max() > 1 + 8 * eps or (
            n <= 300 and not _has_cholesky(as_array(unit, "mass"))
        ):
            raise ValueError(NOT_DEFINITE.format("it has an eigenvalue that is not positive"))
    return M


def in_best_form(M: Any, dtype: np.dtype[Any]) -> Any:
    """An array if a third of it is filled, from where BLAS multiplies faster; else CSR."""
    if not sp.issparse(M) and len(M) > 1 and M[:: max(1, len(M) // 8)].all():
        return np.asarray(M, dtype)  # a sample spares a pass over a full matrix
    entries = M.count_nonzero() if sp.issparse(M) else np.count_nonzero(M)
    if entries > M.shape[0] and 3 * entries >= M.shape[0] ** 2:
        return np.asarray(M.toarray() if sp.issparse(M) else M, dtype)
    return sp.csr_array(M, dtype=dtype)


def _has_cholesky(M: Array) -> bool:
    try:
        return bool(np.linalg.cholesky(M).diagonal().real.min() > 1e-7)
    except np.linalg.LinAlgError:
        return False
