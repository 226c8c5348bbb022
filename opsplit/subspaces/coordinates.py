"""Subspaces that fix some entries."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces import ArraySpace, Block, as_space
from ..spaces.arrays import array_space
from ..spaces.fused import Array
from ..spaces.inputs import as_array, as_mask
from .base import AffineSubspace, Subspace
from .equations import Range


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
        if space.mass is not None:
            self._parts = (Range(selection(self._mask).T, space),)

    def complement(self) -> Subspace:
        return super().complement() if self._parts else Support(~self._mask, self.space)

    def _apply(self, block: Block) -> Block:
        if self._parts:
            return [x * self._mask for x in self._parts[0]._apply(block)]
        return [x * self._mask for x in block]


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
        self._point = X._agreeing(lambda: _scatter(fixed, X._local_part(values)[0], X))
        self._parallel_to(Support(~fixed, X), X._holding(self._point))

    def _apply(self, block: Block) -> Block:
        if self.direction._parts:
            return super()._apply(block)
        values = self.space._cast(self._point, block[0])
        return [np.where(self.direction._mask, x, values) for x in block]


def selection(mask: Array) -> Any:
    """The rows of the identity at a flat mask."""
    at = np.flatnonzero(mask)
    return sp.csr_array((np.ones(at.size), at, np.arange(at.size + 1)), (at.size, mask.size))


def _read_mask(mask: Any, space: Any) -> tuple[Array, ArraySpace]:
    X = None if space is None else as_space(space)
    if not isinstance(X, ArraySpace):
        mask = as_mask(mask)
        return mask.ravel(), array_space(X, mask.shape, float, "mask")

    def read() -> tuple[Array, ArraySpace]:
        part, shape = X._local_part(mask)
        return as_mask(part).ravel(), array_space(X, shape, float, "mask")

    return X._agreeing(read)


def _scatter(fixed: Array, values: Any, space: ArraySpace) -> Array:
    """The vector that has the values at the mask, and zeros elsewhere."""
    shape, count = np.shape(values), int(fixed.sum())
    if shape in (space.dims, fixed.shape):
        values = np.asanyarray(values).ravel()[fixed]
    elif shape not in ((), (count,)):
        raise ValueError(
            f"values has shape {shape}; expected ({count},), one for each true entry of mask, "
            f"or a scalar, or {space.dims}"
        )
    values = as_array(values, "values")
    point = np.zeros(fixed.size, values.dtype)
    point[fixed] = values
    return point
