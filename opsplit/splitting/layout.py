"""Lifted vectors as users write them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..spaces import ArraySpace, Block, Blocks, Euclidean, Space
from ..spaces.inputs import as_array


def block_shape(z0: Any, blocks: int) -> tuple[int, ...]:
    shape = np.shape(z0)
    if len(shape) == 1 and shape[0] % blocks == 0:
        return (shape[0] // blocks,)
    if len(shape) < 2 or shape[0] != blocks:
        raise ValueError(f"z0 has shape {shape}; expected {blocks} vectors, stacked")
    return shape[1:]


class Layout:
    """A user's lifted start as working vectors, and the way back."""

    def __init__(self, X: Space, z0: Any, n: int) -> None:
        self._space = X
        self._shape: tuple[int, ...] | None = None
        if not (isinstance(X, ArraySpace) and X._local):
            lifted = Blocks([X] * (n - 1))
            self.columns = [lifted._copy(lifted._load_one(z0, "z0"))]
            return
        z0, stacked = as_array(z0, "z0"), Euclidean((n - 1, *X.dims), X.dtype)
        flat = (stacked.size,) in (z0.shape, z0.shape[:-1]) and z0.shape != stacked.dims
        self._shape = (-1, *z0.shape[1:])
        if (
            z0.shape[:2] == (n - 1, X.size)
            and z0.ndim <= 3
            and not flat
            and z0.shape != stacked.dims
        ):
            z0 = z0.reshape(*stacked.dims, *z0.shape[2:])
        self.columns = [list(z.reshape(n - 1, -1).copy()) for z in stacked._load(z0, "z0")[0]]

    def store(self, columns: list[Block]) -> Any:
        if self._shape is None:
            return [self._space._store_one(self._space._copy(x)) for x in columns[0]]
        return np.moveaxis(np.array(columns), 0, -1).reshape(self._shape)
