"""Subspaces that fix some entries."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..policy import SINGLE_EPS
from ..spaces import ArraySpace, Block, as_space
from ..spaces.arrays import array_space, space_of
from ..spaces.fused import Array
from ..spaces.inputs import as_array, as_mask, data_eps
from ..systems import solve_mass
from ..threads import Once
from .base import AffineSubspace, Subspace


class Support(Subspace):
    """The vectors that are zero outside a mask.

    Masking is not orthogonal under a full mass matrix, so there the projector solves with the
    block of the matrix that the mask selects.

    Parameters
    ----------
    mask
        Boolean, in the shape of a vector: true where entries are free.
    space
        By default Euclidean.
    """

    space: ArraySpace

    def __init__(self, mask: Any, space: Any = None) -> None:
        self._mask, space = _read_mask(mask, space)
        super().__init__(space)
        self._restriction: Once[ArraySpace] = Once()

    @property
    def _free_space(self) -> ArraySpace:
        """The subspace as a space of its own, of the free entries."""
        return self._restriction.get(lambda: self.space._restricted(self._mask))

    def complement(self) -> Subspace:
        return Support(~self._mask, self.space) if self.space.mass is None else super().complement()

    def _apply(self, block: Block) -> Block:
        X, free = self.space, self.space._part(self._mask)
        masked = [x * free for x in block]
        if X.mass is not None and free.any():  # add the projection of what masking removed
            loads = [X._lower(x - p)[free] for x, p in zip(block, masked, strict=True)]
            for p, correction in zip(masked, solve_mass(self._free_space, loads), strict=True):
                p[free] += correction
        return masked


class FixedValues(AffineSubspace):
    """The vectors with ``x[mask] == values``.

    Parameters
    ----------
    mask
        Boolean, in the shape of a vector: true where entries are fixed.
    values
        One for each true entry, one for all, or a whole vector, which is read only at the mask.
    space
        By default Euclidean.
    """

    direction: Support

    def __init__(self, mask: Any, values: Any, space: Any = None) -> None:
        fixed, X = _read_mask(mask, space)
        self._point = X._agreeing(lambda: _scatter(fixed, X._unwrap(values), X))
        half = X._local and getattr(values, "dtype", None) == np.float16
        given = data_eps(self._point.astype(np.float16)) if half else 0.0
        self._data_eps = max(given, SINGLE_EPS * X._any(data_eps(self._point) > 0))
        self._parallel_to(Support(~fixed, X), X._holding(self._point))

    def _apply(self, block: Block) -> Block:
        if self.direction.space.mass is not None:
            return super()._apply(block)
        X = self.direction.space
        free, values = X._part(self.direction._mask), X._cast(X._part(self._point), block[0])
        return [np.where(free, x, values) for x in block]


def selection(mask: Array) -> Any:
    """The rows of the identity at a flat mask."""
    at = np.flatnonzero(mask)
    return sp.csr_array((np.ones(at.size), at, np.arange(at.size + 1)), (at.size, mask.size))


def _read_mask(mask: Any, space: Any) -> tuple[Array, ArraySpace]:
    X = space_of(mask) if space is None else as_space(space)
    if isinstance(X, ArraySpace):
        mask = X._agreeing(lambda: as_mask(X._unwrap(mask)))
        return mask.ravel(), array_space(X, X._whole_shape(mask), float, "mask")
    mask = as_mask(mask) if X is None else np.ones(1)  # any other space is refused
    return mask.ravel(), array_space(X, mask.shape, float, "mask")


def _scatter(fixed: Array, values: Any, space: ArraySpace) -> Array:
    """The vector that has the values at the mask, and zeros elsewhere."""
    shape, count = np.shape(values), int(fixed.sum())
    if shape in (space.dims, fixed.shape):
        values = np.asanyarray(values).ravel()
        values = (values if values.size == fixed.size else space._part(values))[fixed]
    elif shape not in ((), (count,)):
        raise ValueError(
            f"values has shape {shape}; expected ({count},), one for each true entry of mask, "
            f"or a scalar, or {space.dims}"
        )
    values = as_array(values, "values")
    point = np.zeros(fixed.size, values.dtype)
    point[fixed] = values
    return point
