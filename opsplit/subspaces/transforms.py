"""Subspaces that are simple after a unitary transform."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from ..policy import THREADED_SIZE
from ..spaces import ArraySpace, Block, Euclidean
from ..spaces.arrays import array_space
from ..spaces.fused import Array
from ..spaces.inputs import as_array, as_dims, as_mask, as_matrix, by_parts, is_operator, product
from ..threads import workers
from .base import Subspace
from .equations import Range


class EuclideanShortcut(Subspace):
    """A subspace with a formula for its Euclidean projector.

    In any other inner product the formula is oblique, and the subspace is taken as its range.
    """

    space: ArraySpace

    def __init__(self, space: ArraySpace, real: bool) -> None:
        if not space._local:
            raise TypeError(f"space is {space}; {type(self).__name__} needs whole arrays")
        super().__init__(space)
        self._real = real
        if space.mass is not None or (space.weights is not None and np.ptp(space.weights)):
            self._parts = (Range(_Formula(self), space),)

    def _formula(self, x: Array) -> Array:
        """The Euclidean projection of a flat array, as a new one."""
        raise NotImplementedError

    def _euclidean(self, x: Array) -> Array:
        p = by_parts(self._formula, x) if self._real else self._formula(x)
        return np.ascontiguousarray(p, x.dtype if self._real else np.result_type(x, np.complex64))

    def _apply(self, block: Block) -> Block:
        return self._parts[0]._apply(block) if self._parts else list(map(self._euclidean, block))

    def _workers(self) -> int:
        return workers() if self.space.size >= THREADED_SIZE else 1


class _Formula(LinearOperator):
    def __init__(self, subspace: EuclideanShortcut) -> None:
        super().__init__(float if subspace._real else complex, subspace.shape)
        self.subspace = subspace

    def _matvec(self, x: Array) -> Array:
        return self.subspace._euclidean(x.ravel())

    _rmatvec = _matvec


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

    def __init__(self, mask: Any, space: Any = None) -> None:
        mask = as_mask(mask)
        self._grid = mask.shape
        real = np.array_equal(mask, np.roll(np.flip(mask), 1, tuple(range(mask.ndim))))
        self._mask = mask[..., : mask.shape[-1] // 2 + 1].copy() if real else mask
        super().__init__(array_space(space, mask.shape, float if real else complex, "mask"), real)

    def _formula(self, x: Array) -> Array:
        forward, inverse = (fft.rfftn, fft.irfftn) if self._real else (fft.fftn, fft.ifftn)
        spectrum = forward(x.reshape(self._grid), workers=self._workers())
        spectrum *= self._mask
        return inverse(spectrum, self._grid, overwrite_x=True, workers=self._workers()).ravel()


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

    def __init__(self, op: Any, mask: Any, space: Any = None) -> None:
        self._op, mask = as_matrix(op, "op"), as_mask(mask)
        m, n = self._op.shape
        if mask.shape not in ((m,), tuple(getattr(op, "dimsd", mask.shape))) or mask.size != m:
            raise ValueError(f"mask has shape {mask.shape}; expected {getattr(op, 'dimsd', (m,))}")
        self._mask = mask.ravel()
        real = np.dtype(self._op.dtype).kind != "c" or not getattr(op, "clinear", True)
        dims = tuple(getattr(op, "dims", (n,)))
        super().__init__(array_space(space, dims, float if real else complex, "op"), real)
        self._check_unitary()

    def _transform(self, x: Array, adjoint: bool = False) -> Array:
        if is_operator(self._op):
            return product(self._op, x, adjoint)
        return (x.conj() @ self._op).conj() if adjoint else self._op @ x

    def _formula(self, x: Array) -> Array:
        p = self._transform(self._transform(x) * self._mask, adjoint=True)
        return p.real if self._real else p

    def _check_unitary(self) -> None:
        X = Euclidean(self.space.size, float if self._real else complex)
        x = X._random(np.random.default_rng(0))
        coefficients, p = self._transform(x), self._euclidean(x)
        defect = max(
            abs(X._norm(coefficients) - X._norm(x)),
            X._norm(self._transform(coefficients, adjoint=True) - x),
            X._norm(self._euclidean(p) - p),
        ) / X._norm(x)
        if not defect <= math.sqrt(np.finfo(np.result_type(self._op.dtype, np.float32)).eps):
            raise ValueError(
                f"op is not unitary: the relative defect is {defect:.1e}. The usual causes are an "
                "FFT that is not normalised, padding, or a wavelet that is not orthogonal"
            )
        self._record(X._eps(x), defect)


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

    def __init__(self, shape: Any, space: Any = None, *, spacing: Any = 1.0) -> None:
        self._grid = shape = as_dims(shape, "shape")
        steps = as_array(spacing, "spacing")
        if steps.shape not in ((), (len(shape),)) or steps.dtype.kind == "c" or steps.min() <= 0:
            raise ValueError(f"spacing is {spacing}; expected one or {len(shape)} positive numbers")
        steps = np.broadcast_to(steps / steps.max(), len(shape))
        k = [fft.fftfreq(n, h) * (2 * np.arange(n) != n) for n, h in zip(shape, steps, strict=True)]
        k[-1] = k[-1][: shape[-1] // 2 + 1]
        self._k = np.meshgrid(*k, indexing="ij", sparse=True)
        squares = reduce(np.add, [k_i * k_i for k_i in self._k])
        self._inverse_laplacian = 1 / np.where(squares > 0, squares, np.inf)
        super().__init__(array_space(space, (len(shape), *shape), float, "shape"), real=True)

    def _formula(self, x: Array) -> Array:
        """``u - grad Δ⁻¹ div u``, one component at a time to keep the temporaries small."""
        u, threads = x.reshape(-1, *self._grid), self._workers()
        k = [k_i.astype(x.dtype) for k_i in self._k]
        potential = fft.rfftn(u[0], workers=threads)
        potential *= k[0]
        for u_i, k_i in zip(u[1:], k[1:], strict=True):
            spectrum = fft.rfftn(u_i, workers=threads)
            spectrum *= k_i
            potential += spectrum
        potential *= self._inverse_laplacian
        p = np.empty_like(u)
        for i, k_i in enumerate(k):
            gradient = fft.irfftn(potential * k_i, self._grid, overwrite_x=True, workers=threads)
            np.subtract(u[i], gradient, out=p[i])
        return p.ravel()
