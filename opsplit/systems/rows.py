"""The constraints ``A x = b`` with rows of unit length, as maps between spaces."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..krylov import BlockMap
from ..krylov.lsqr import LinearMap
from ..preconditioners import SHIFT, step_seconds
from ..spaces import EPS, Array, Arrays, Block, WeightedArrays, euclidean, rank_cutoff
from ..spaces.inputs import as_array
from ..spaces.matrices import (
    Products,
    is_guarded,
    multiplier,
    product,
    scale_columns,
    transposed,
    unguarded_product,
    with_data,
)
from .mass import mass_diagonal, solve_mass
from .preconditioning.network import Network
from .reading.adjoint import WrongAdjoint, check_adjoint
from .reading.noise import ALIKE
from .reading.probing import probe_lengths, row_scale
from .reading.rounding import Rounding

#: Columns smaller than this, relative to the largest, may be hidden by rounding in the others.
GRADED = 1e-7
#: Three products give the size of an operator's columns to well within this factor.
QUICK_MARGIN = 30
#: Rows of unit length that are dependent to within this are dependent.
CUTOFF = rank_cutoff(EPS)
POWER_STEPS = 3


class UnitRows(LinearMap):
    """``A = diag(scale) K``, or with `dual`, ``A = diag(scale) K M``, for the space's `M`.

    The dual form serves a range: its adjoint in the space is ``Kᴴ``, with no solve with `M`.
    """

    domain: Arrays
    #: ``diag(scale) K`` and its Euclidean adjoint.
    K: Any
    KH: Any
    _products: tuple[Callable[[Array], Array], Callable[[Array], Array]]
    scale: Array
    #: The rounding error of a product with a unit vector.
    noise = EPS
    #: By how much the adjoint's products miss being those of the adjoint, beyond rounding.
    adjoint_error = 0.0
    #: A size for each column, if they are of very unlike size.
    grading: Array | None = None
    #: The network that the matrix is, once a search has found that.
    network: Network | None = None

    def __init__(self, K: Any, space: Arrays, dual: bool, rounding: Rounding) -> None:
        self.domain, self.dual, self.rounding = space, dual, rounding
        self._spaces = K.spaces if isinstance(K, Products) else None
        self.codomain: Arrays = self._spaces[1] if self._spaces else euclidean(K.shape[0])
        #: Singular values up to this are rounding in the entries.
        self.cutoff = rank_cutoff(rounding.eps)
        self.dtype = np.result_type(K.dtype, float)
        #: The root of the diagonal of `M`.
        self.root: Array | None = None
        if isinstance(space, WeightedArrays):
            self.root = np.sqrt(mass_diagonal(space))
        #: The matrix `N` for which ``A A* = K N Kᴴ``, unless that is an inverse or a diagonal.
        self.middle = space.mass if dual else space.covariance

    @property
    def truncates(self) -> bool:
        """Whether the cutoff is so large that a sound problem could have singular values below."""
        return self.rounding.eps == EPS and self.cutoff > 1e3 * CUTOFF

    @property
    def shift(self) -> float:
        """For the Gram matrix: it must stay well above the squares of what is rounding.

        A step moves the point along a singular value `s` by about ``s² / shift``. In single and
        half precision that may be 1e-3, which leaves the factor more use.
        """
        margin = 2e3 if self.rounding.eps == EPS else 20
        return max(SHIFT, min(margin * self.cutoff, 0.1) ** 2)

    def _limit_scale(self, lengths: Array, whitened: Array) -> Array:
        """With `rcond`, rows are lengthened only while their rounding stays under the cutoff."""
        largest, threshold = self.codomain.largest, self.rounding.threshold
        shortest = min(threshold / CUTOFF, largest(lengths)) or 1.0
        self.cutoff = max(self.cutoff, threshold / shortest)
        stretch = largest(whitened / np.where(lengths > 0, lengths, np.inf)) or 1.0
        return 1 / np.maximum(lengths, shortest) / stretch

    def lengths(self) -> Array:
        """Those of the rows as given, with zero for any that is rounding."""
        return 1 / np.where(self.scale > 0, self.scale, np.inf)

    def whitening(self) -> Array | None:
        """The column scaling under which the space is Euclidean, or near it."""
        return self.root if self.root is None or self.dual else 1 / self.root

    def whitened(self) -> Any:
        """An explicit `K` under that scaling; possibly `K` itself."""
        whiten = self.whitening()
        return self.K if whiten is None else scale_columns(self.K, whiten)

    def forward(self, block: Block) -> Block:
        return self.multiply([*map(self.domain.times_mass, block)] if self.dual else block, False)

    def adjoint(self, block: Block) -> Block:
        block = self.multiply(block, True)
        return block if self.dual else solve_mass(self.domain, block)

    def step_norm(self, y: Array) -> float:
        """Compute ``‖A* y‖``."""
        (v,) = self.adjoint([y])
        return math.sqrt(abs(self.step_dot(y, v))) if self.is_by_products else self.domain.norm(v)

    @property
    def is_by_products(self) -> bool:
        """Whether a norm in the space would take a solve, which `step_dot` avoids."""
        return self.domain.covariance is not None and not self.dual

    def step_dot(self, y: Array, v: Array) -> float:
        """Compute the inner product of ``A* y`` with `v`."""
        return self.codomain.dot(y, self.forward([v])[0])

    def multiply(self, block: Block, adjoint: bool) -> Block:
        if len(block) > 1 and isinstance(self.K, np.ndarray):
            return list(np.array(block) @ (self.KH if adjoint else self.K).T)
        return list(map(self._products[adjoint], block))

    def largest_eigenvalue(self, precondition: BlockMap | None = None) -> float:
        """Of ``A* C A``, to within a small factor, by power iteration."""
        X = self.domain
        x, size = X.holding(self.dtype).random(np.random.default_rng(0), EPS), 1.0
        for _ in range(POWER_STEPS):
            image = self.forward([X.update((1 / X.norm(x), x))])
            (x,) = self.adjoint(precondition(image) if precondition else image)
            if not 0 < (size := X.norm(x)) < math.inf:
                return 1.0
        return size

    def step_seconds(self) -> float:
        entries = 2 * self.K.size  # of a sparse matrix, those stored
        if sp.issparse(M := self.domain.mass if self.middle is None else self.middle):
            entries += M.nnz * (30 if self.middle is None else 4)
        elif isinstance(M, np.ndarray):
            entries += M.size * (4 if self.middle is None else 1)
        return step_seconds(entries, sum(self.K.shape))


class MatrixRows(UnitRows):
    """The rows of a dense or CSR matrix."""

    def __init__(self, K: Any, space: Arrays, dual: bool, rounding: Rounding) -> None:
        super().__init__(K, space, dual, rounding)
        dense, whiten = isinstance(K, np.ndarray), self.whitening()
        sizes = np.abs(K if dense else K.data).astype(float, copy=False)
        given = row_norms(K, sizes) if rounding.threshold else None
        if whiten is not None:
            sizes *= whiten if dense else whiten[K.indices]
        lengths = row_norms(K, sizes)
        self.scale = reciprocal(lengths) if given is None else self._limit_scale(given, lengths)
        if dense:
            self.K = K * self.scale[:, None]
            columns, longest = self.scale @ sizes, K.shape[1]
        else:
            counts = K.indptr[1:] - K.indptr[:-1]
            spread = np.repeat(self.scale, counts)
            self.K = with_data(K, K.data * spread)
            sizes *= spread
            columns, longest = np.bincount(K.indices, sizes, K.shape[1]), counts.max()
        self.KH = self.K.T.conj() if self.dtype.kind == "c" else transposed(self.K)
        self._products = multiplier(self.K), multiplier(self.KH)
        self.noise = EPS * max(1.0, math.sqrt(longest) / 8, math.sqrt(columns.max()) / 2)
        if given is None and is_graded(np.minimum(columns, 1.0)):  # long columns hide nothing
            self.grading = columns


class OperatorRows(UnitRows):
    """The rows of an operator. Their lengths are estimated from products with random vectors."""

    def __init__(self, K: Any, space: Arrays, dual: bool, rounding: Rounding) -> None:
        super().__init__(K, space, dual, rounding)
        self._operator, self._is_own = K, is_guarded(K)
        rng, whiten, Y = np.random.default_rng(0), self.whitening(), self.codomain

        def image(z: Array) -> Array:
            return as_array(product(K, z if whiten is None else whiten * z), "A @ x")

        def column_image(y: Array) -> Array:
            return self._rmatvec(y) if whiten is None else whiten * self._rmatvec(y)

        found = probe_lengths(image, lambda: space.random(rng, EPS), Y)
        if rounding.threshold:
            given = probe_lengths(partial(product, K), lambda: space.random(rng, EPS), Y).lengths
            self.scale = self._limit_scale(given, found.lengths)
        else:
            self.scale = row_scale(K, found, space, Y, rounding)
        self.noise = max(found.noise(self.scale, Y), rounding.product_error)
        # Rows that were read as rounding show the accuracy of the rest, and of small columns.
        dropped = Y.largest(found.lengths * (self.scale == 0)) / (Y.largest(found.lengths) or 1)
        self.cutoff = max(self.cutoff, ALIKE * dropped)
        is_common = self.scale.size and self.scale.min() == self.scale.max()
        self._factor = self.scale[0] if is_common else self.scale
        self.scale = np.broadcast_to(self._factor, self.scale.shape)
        del found
        self.K = Products(K.shape, self.dtype, self._matvec, self._rmatvec, self._spaces)
        self._products = self.K.matvec, self.K.rmatvec
        try:
            self.noise, self.adjoint_error = check_adjoint(self.K, space, Y, self.noise, rounding)
        except WrongAdjoint as error:
            if not (sources := [A for A in rounding.operators if A is not K]):
                raise
            # Merging can lengthen rows, and their rounding with them. The user's own decide.
            for A in sources:
                OperatorRows(A, euclidean(A.shape[1]).holding(A), False, Rounding(rounding.eps))
            self.noise = max(self.noise, error.share)
        if rounding.threshold or dropped:
            return
        columns = np.abs(column_image(Y.random(rng, EPS)))
        for _ in range(2):
            np.maximum(columns, np.abs(column_image(Y.random(rng, EPS))), out=columns)
        if _spread(columns, space) < QUICK_MARGIN * GRADED:
            del columns
            columns = probe_lengths(column_image, lambda: Y.random(rng, EPS), space).lengths
            self.grading = columns if _spread(columns, space) < GRADED else None

    def _matvec(self, x: Array) -> Array:
        return self._factor * unguarded_product(self._operator, x if self._is_own else x.copy())

    def _rmatvec(self, y: Array) -> Array:
        x = unguarded_product(self._operator, self._factor * y, adjoint=True)
        return x if self._is_own else np.array(x)

    def step_seconds(self) -> float:
        return 0.0


def _spread(sizes: Array, X: Arrays) -> float:
    """The least positive size, relative to the largest."""
    inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    return 1 / (X.largest(inverse) * X.largest(sizes) or 1.0)


def is_graded(column_sizes: Array) -> bool:
    limit = GRADED * column_sizes.max()
    return bool(column_sizes.min() < limit and column_sizes[column_sizes < limit].any())


def row_norms(K: Any, sizes: Array) -> Array:
    """The norm of each row of a dense or CSR matrix, from its entries' sizes, with no overflow."""
    if isinstance(K, np.ndarray):
        norms = np.sqrt(np.einsum("ij,ij->i", sizes, sizes))
        is_safe = norms.size and 1e-140 < norms.min() <= norms.max() < 1e140
        return norms if is_safe else np.hypot.reduce(sizes, axis=1)
    starts, norms = K.indptr[:-1], np.zeros(K.shape[0])
    full = K.indptr[1:] > starts
    if sizes.size and sizes.min() > 1e-140 and sizes.max() < 1e140:
        norms[full] = np.sqrt(np.add.reduceat(sizes * sizes, starts[full]))
    elif sizes.size:
        norms[full] = np.hypot.reduceat(sizes, starts[full])
    return norms


def reciprocal(norms: Array) -> Array:
    """An empty row is scaled like the longest, to judge its right-hand side by."""
    if norms.min(initial=1.0) > 1e-307:
        return 1 / norms
    return 1 / np.where(norms > 1e-307, norms, norms.max() or 1.0)
