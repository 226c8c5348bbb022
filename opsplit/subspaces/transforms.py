"""Subspaces that are simple after a unitary transform."""

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..spaces import Array, Arrays, Block, Shape, SpaceLike, array_space, public
from ..spaces.inputs import as_array, as_dims, as_mask, as_matrix, dims_of
from ..spaces.matrices import MatrixLike, Products, by_parts, product
from ..systems import Matrix, Rounding, read_matrix
from ..threads import THREADED_SIZE, workers
from .base import Subspace
from .forms import Form, Formula, Rows, Span


class EuclideanShortcut(Subspace):
    """A subspace with a formula for its Euclidean projector.

    In any other inner product the formula is oblique, and the subspace is taken as its range.
    """

    #: The relative error of the formula, where it is more than rounding.
    _noise = 0.0
    _span: Span | None = None

    def __init__(self, space: Arrays, real: bool) -> None:
        if not space.is_whole:
            raise TypeError(f"space is {space}; {type(self).__name__} needs whole arrays")
        super().__init__(public(space))
        self._real = real
        if space.mass is not None or (space.weights is not None and np.ptp(space.weights)):
            dtype = np.dtype(float if real else complex)
            P = Products(self.shape, dtype, self._euclidean, self._euclidean)
            Q = Products(self.shape, dtype, self._removed, self._removed)
            rows = Rows(Matrix(Q, space, rounding=Rounding(rcond=0.0, derived=True)))
            self._span = Span(read_matrix(P, space, spans=True), rows)

    def _as_form(self) -> Form:
        formula = Formula(self._domain, self._apply, self._noise)
        formula.on_columns = self._euclidean
        return self._span or formula

    def _formula(self, x: Array) -> Array:
        """The Euclidean projection of a flat array, or of each column of a matrix, as a new one."""
        raise NotImplementedError

    def _euclidean(self, x: Array) -> Array:
        p = by_parts(self._formula, x) if self._real else self._formula(x)
        return np.ascontiguousarray(p, x.dtype if self._real else np.result_type(x, np.complex64))

    def _removed(self, x: Array) -> Array:
        return x - self._euclidean(x)

    def _apply(self, block: Block) -> Block:
        return list(map(self._euclidean, block))


def _options(x: Array, grid: tuple[int, ...]) -> dict[str, Any]:
    """For SciPy's FFT over the leading axes."""
    return {
        "s": grid,
        "axes": range(len(grid)),
        "workers": workers() if x.size >= THREADED_SIZE else 1,
    }


def _along(factor: Array, x: Array) -> Array:
    """With an axis for the columns of `x`, if it has them."""
    return factor if x.ndim == 1 else factor[..., None]


class Bandlimited(EuclideanShortcut):
    """The vectors whose discrete Fourier coefficients vanish outside a mask.

    Parameters
    ----------
    mask
        Boolean, in the shape of a vector and the order of ``numpy.fft.fftn``. If it keeps the
        frequency ``-k`` with each ``k``, real input stays real and takes the real FFT. Otherwise
        the subspace is complex.
    space
        By default Euclidean.
    """

    def __init__(self, mask: ArrayLike, space: SpaceLike | None = None) -> None:
        mask = as_mask(mask)
        self._grid = mask.shape
        real = np.array_equal(mask, np.roll(np.flip(mask), 1, tuple(range(mask.ndim))))
        self._mask = mask[..., : mask.shape[-1] // 2 + 1].copy() if real else mask
        super().__init__(array_space(space, mask.shape, float if real else complex, "mask"), real)

    def _formula(self, x: Array) -> Array:
        forward, inverse = (fft.rfftn, fft.irfftn) if self._real else (fft.fftn, fft.ifftn)
        options = _options(x, self._grid)
        spectrum = forward(x.reshape(self._grid + x.shape[1:]), **options)
        spectrum *= _along(self._mask, x)
        return inverse(spectrum, overwrite_x=True, **options).reshape(x.shape)


class TransformSupport(EuclideanShortcut):
    """The vectors whose coefficients under a unitary operator vanish outside a mask.

    Parameters
    ----------
    op
        A unitary pylops or SciPy operator or matrix, such as a DCT or an orthogonal wavelet
        transform. Any other is refused.
    mask
        Boolean, in the shape of the coefficients.
    space
        By default Euclidean.
    """

    def __init__(self, op: MatrixLike, mask: ArrayLike, space: SpaceLike | None = None) -> None:
        self._op, mask = as_matrix(op, "op"), as_mask(mask)
        m = self._op.shape[0]
        if (
            mask.shape not in ((m,), dims_of(self._op, 0) if hasattr(op, "dimsd") else mask.shape)
            or mask.size != m
        ):
            raise ValueError(f"mask has shape {mask.shape}; expected {getattr(op, 'dimsd', (m,))}")
        self._mask = mask.ravel()
        real = np.dtype(self._op.dtype).kind != "c" or not getattr(op, "clinear", True)
        dims = dims_of(self._op, 1)
        super().__init__(array_space(space, dims, float if real else complex, "op"), real)
        self._check_unitary()

    def _formula(self, x: Array) -> Array:
        p = product(self._op, product(self._op, x) * _along(self._mask, x), adjoint=True)
        return p.real if self._real else p

    def _check_unitary(self) -> None:
        X = Arrays(self.shape[0], float if self._real else complex)
        x = X.random(np.random.default_rng(0))
        coefficients, p = product(self._op, x), self._euclidean(x)
        defect = max(
            abs(X.norm(coefficients) - X.norm(x)),
            X.norm(product(self._op, coefficients, adjoint=True) - x),
            X.norm(self._euclidean(p) - p),
        ) / X.norm(x)
        if not defect <= math.sqrt(np.finfo(np.result_type(self._op.dtype, np.float32)).eps):
            raise ValueError(
                f"op is not unitary: the relative defect is {defect:.1e}. The usual causes are an "
                "FFT that is not normalised, padding, a wavelet that is not orthogonal, or a "
                "mask that parts two coefficients of a real FFT that are each other's conjugates"
            )
        self._noise = defect


class DivergenceFree(EuclideanShortcut):
    """Periodic vector fields whose spectral divergence is zero.

    Fields have dims ``(len(shape), *shape)``, and component `i` points along axis `i`. As usual
    for real fields, the derivative of a Nyquist mode is zero.

    Parameters
    ----------
    shape
        The grid.
    space
        By default Euclidean.
    spacing
        The distance between grid points, for all axes or for each.
    """

    def __init__(
        self, shape: Shape, space: SpaceLike | None = None, *, spacing: ArrayLike = 1.0
    ) -> None:
        self._grid = shape = as_dims(shape, "shape")
        steps = as_array(spacing, "spacing")
        if steps.shape not in ((), (len(shape),)) or steps.dtype.kind == "c" or steps.min() <= 0:
            raise ValueError(f"spacing is {steps}; expected one or {len(shape)} positive numbers")
        steps = np.broadcast_to(steps / steps.max(), len(shape))
        k = [fft.fftfreq(n, h) * (2 * np.arange(n) != n) for n, h in zip(shape, steps, strict=True)]
        k[-1] = k[-1][: shape[-1] // 2 + 1]
        self._k = np.meshgrid(*k, indexing="ij", sparse=True)
        squares = reduce(np.add, [k_i * k_i for k_i in self._k])
        self._inverse_laplacian = 1 / np.where(squares > 0, squares, np.inf)
        super().__init__(array_space(space, (len(shape), *shape), float, "shape"), real=True)

    def _formula(self, x: Array) -> Array:
        """``u - grad Δ⁻¹ div u``, one component at a time to keep the temporaries small."""
        u, options = x.reshape(-1, *self._grid, *x.shape[1:]), _options(x, self._grid)
        k = [_along(k_i.astype(x.dtype), x) for k_i in self._k]
        potential = fft.rfftn(u[0], **options)
        potential *= k[0]
        for u_i, k_i in zip(u[1:], k[1:], strict=True):
            spectrum = fft.rfftn(u_i, **options)
            spectrum *= k_i
            potential += spectrum
        potential *= _along(self._inverse_laplacian, x)
        p = np.empty_like(u)
        for i, k_i in enumerate(k):
            gradient = fft.irfftn(potential * k_i, overwrite_x=True, **options)
            np.subtract(u[i], gradient, out=p[i])
        return p.reshape(x.shape)
