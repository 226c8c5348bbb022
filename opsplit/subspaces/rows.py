"""The constraints ``A x = b`` with rows of unit length, as maps between spaces."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import policy
from ..krylov.mass import inverse_mass, solve_mass
from ..policy import EPS
from ..spaces import ArraySpace, Block, Euclidean, Weighted
from ..spaces.fused import Array
from ..spaces.inputs import Products, as_array, product, scale_columns, with_data


class Rows:
    """``A = diag(scale) K``, or with `dual`, ``A = diag(scale) K M``, for the space's `M`.

    The dual form serves a range: its adjoint in the space is ``Kᴴ``, with no solve with `M`.
    """

    #: ``diag(scale) K`` and its Euclidean adjoint.
    K: Any
    KH: Any
    scale: Array
    #: The rounding error of a product with a unit vector.
    noise = EPS
    #: A size for each column, if they are of very unlike size.
    grading: Array | None = None

    def __init__(self, K: Any, space: ArraySpace, dual: bool, data_eps: float = EPS) -> None:
        self.domain, self.dual = space, dual
        self._spaces = K.spaces if isinstance(K, Products) else None
        self.codomain: ArraySpace = self._spaces[1] if self._spaces else Euclidean(K.shape[0])
        self.data_eps = data_eps
        self.dtype = np.result_type(K.dtype, float)
        #: The root of the diagonal of `M`.
        self.root: Array | None = None
        if isinstance(space, Weighted):
            self.root = np.sqrt(
                inverse_mass(space).diagonal if space.weights is None else space.weights
            )

    def whitening(self) -> Array | None:
        """The column scaling under which the space is Euclidean, or near it."""
        return self.root if self.root is None or self.dual else 1 / self.root

    def whitened(self) -> Any:
        """An explicit `K` under that scaling; possibly `K` itself."""
        whiten = self.whitening()
        return self.K if whiten is None else scale_columns(self.K, whiten)

    def forward(self, block: Block) -> Block:
        return self.multiply([self.domain._lower(x) for x in block] if self.dual else block, False)

    def adjoint(self, block: Block) -> Block:
        block = self.multiply(block, True)
        return block if self.dual else solve_mass(self.domain, block)

    def multiply(self, block: Block, adjoint: bool) -> Block:
        K = self.KH if adjoint else self.K
        if len(block) > 1 and isinstance(K, np.ndarray):
            return list(np.array(block) @ K.T)
        return [K @ x for x in block]

    def step_seconds(self) -> float:
        entries = 2 * self.K.size  # of a sparse matrix, those stored
        if sp.issparse(M := self.domain.mass):
            entries += M.nnz * (4 if self.dual else 30)
        return policy.step_seconds(entries, sum(self.K.shape))


class MatrixRows(Rows):
    """The rows of a dense or CSR matrix."""

    def __init__(self, K: Any, space: ArraySpace, dual: bool, data_eps: float = EPS) -> None:
        super().__init__(K, space, dual, data_eps)
        dense, whiten = isinstance(K, np.ndarray), self.whitening()
        sizes = np.abs(K if dense else K.data).astype(float, copy=False)
        if whiten is not None:
            sizes *= whiten if dense else whiten[K.indices]
        if dense:
            largest = sizes.max(axis=1, keepdims=True)
            unit = sizes / np.where(largest > 0, largest, 1.0)
            self.scale = reciprocal(largest[:, 0] * np.linalg.norm(unit, axis=1))
            self.K = K * self.scale[:, None]
            columns, longest = self.scale @ sizes, K.shape[1]
        else:
            counts = np.diff(K.indptr)
            self.scale = reciprocal(row_norms(sizes, K.indptr))
            spread = np.repeat(self.scale, counts)
            self.K = with_data(K, K.data * spread)
            sizes *= spread
            columns, longest = np.bincount(K.indices, sizes, K.shape[1]), counts.max()
        self.KH = self.K.T.conj() if self.dtype.kind == "c" else self.K.T
        self.noise = EPS * max(1.0, math.sqrt(longest) / 8, math.sqrt(columns.max()) / 2)
        if policy.is_graded(columns):
            self.grading = columns


class OperatorRows(Rows):
    """The rows of an operator. Their lengths are estimated from products with random vectors."""

    def __init__(self, K: Any, space: ArraySpace, dual: bool, data_eps: float = EPS) -> None:
        super().__init__(K, space, dual, data_eps)
        self._operator = K
        rng, whiten = np.random.default_rng(0), self.whitening()

        def image(z: Array) -> Array:
            return as_array(product(K, z if whiten is None else whiten * z), "A @ x")

        self.scale, self.noise = probed_scale(image, lambda: space._random(rng, EPS), self.codomain)
        self.K = Products(K.shape, self.dtype, self._matvec, self._rmatvec, self._spaces)
        self._check_adjoint(rng)

        def column_image(y: Array) -> Array:
            return self._rmatvec(y) if whiten is None else whiten * self._rmatvec(y)

        columns, _ = probed_scale(column_image, lambda: self.codomain._random(rng, EPS), space)
        sizes = 1 / np.where(columns > 0, columns, np.inf)
        if policy.is_graded(np.array([space._largest(sizes), 1 / (space._largest(columns) or 1)])):
            self.grading = sizes

    def _matvec(self, x: Array) -> Array:
        return self.scale * product(self._operator, x)

    def _rmatvec(self, y: Array) -> Array:
        return product(self._operator, self.scale * y, adjoint=True)

    def multiply(self, block: Block, adjoint: bool) -> Block:
        return [(self._rmatvec if adjoint else self._matvec)(x) for x in block]

    def step_seconds(self) -> float:
        return 0.0

    def _check_adjoint(self, rng: np.random.Generator) -> None:
        """The Euclidean dot test. A wrong adjoint would give a feasible but oblique answer."""
        x, Y = self.domain._random(rng, EPS), self.codomain
        try:
            size = Y._norm(y := self._matvec(x))
            defect = abs(Y._dot(x, self._rmatvec(y / size)) / size - 1) if size else 0.0
        except NotImplementedError as error:
            raise TypeError("A is an operator with no adjoint; expected an rmatvec") from error
        if not defect <= max(1e-8, 1e3 * self.noise):
            raise ValueError(
                f"the adjoint of A fails the dot test, with a relative defect of {defect:.1e}; "
                "expected rmatvec to be the conjugate transpose of matvec"
            )


def probed_scale(
    image: Callable[[Array], Array], random: Callable[[], Array], Y: ArraySpace
) -> tuple[Array, float]:
    """A scale for each row of a linear map, and its rounding error.

    The estimates are rough, so rows within a factor of 100 of the longest share one scale. A row
    whose output is as large as its departure from linearity is cancellation, and is dropped.
    """
    x, y = random(), random()
    Ax, Ay = image(x), image(y)
    rounding = np.abs(image(x + 0.7 * y) - Ax - 0.7 * Ay)
    lengths = np.hypot(np.abs(Ax), np.abs(Ay))
    for _ in range(3):
        x, y, Ay = random(), x, Ax
        Ax = image(x)
        lengths = np.hypot(lengths, np.abs(Ax))
        np.maximum(rounding, np.abs(image(0.3 * x + y) - 0.3 * Ax - Ay), out=rounding)
    lengths /= math.sqrt(5)
    longest = Y._largest(lengths)
    cancelled = rounding > 1e-2 * lengths
    if Y._largest(rounding * cancelled) > max(1e-3 * longest, 1e-12):
        raise ValueError("A is not linear: A(x + y) differs from A(x) + A(y)")
    lengths[cancelled] = 0.0
    common = Y._largest(lengths) / 2 or 1.0
    scale = 1 / np.where((lengths > 0.02 * common) | (lengths == 0), common, lengths)
    scale[cancelled] = 0.0
    signal = Y._norm(scale * lengths)
    return scale, max(EPS, Y._norm(scale * rounding) / signal / 2 if signal else 0.0)


def row_norms(sizes: Array, indptr: Array) -> Array:
    """The norm of each CSR row, from the sizes of its entries, with no overflow."""
    counts = np.diff(indptr)
    norms, full = np.zeros(counts.size), counts > 0
    starts = indptr[:-1][full]
    if sizes.size and sizes.min() > 1e-140 and sizes.max() < 1e140:
        norms[full] = np.sqrt(np.add.reduceat(sizes * sizes, starts))
    elif sizes.size:
        norms[full] = np.hypot.reduceat(sizes, starts)
    return norms


def reciprocal(norms: Array) -> Array:
    """An empty row is scaled like the longest, to judge its right-hand side by."""
    return 1 / np.where(norms > 1e-307, norms, norms.max() or 1.0)
