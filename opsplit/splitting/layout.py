"""Lifted vectors as users write them."""

from typing import Any

import numpy as np

from ..spaces import Arrays, Block, Blocks, Vectors
from ..spaces.inputs import as_array


def block_shape(z0: Any, blocks: int) -> tuple[int, ...]:
    """The shape of one vector, where only the start can tell it."""
    shape = as_array(z0, "z0").shape
    if len(shape) == 1 and shape[0] % blocks == 0:
        return (shape[0] // blocks,)
    if len(shape) < 2 or shape[0] != blocks:
        raise ValueError(f"z0 has shape {shape}; expected {blocks} vectors, stacked")
    return shape[1:]


class Layout:
    """A user's lifted start as working vectors, one list of blocks a column, and the way back."""

    def __init__(self, X: Vectors, z0: Any, n: int) -> None:
        self._space = X
        self._shape: tuple[int, ...] | None = None
        if not (isinstance(X, Arrays) and X.is_whole):
            lifted = Blocks([X] * (n - 1))
            self.columns = [lifted.copy(lifted.load_one(z0, "z0"))]
            return
        z0, stacked = as_array(z0, "z0"), Arrays((n - 1, *X.dims), X.dtype)
        layouts = (stacked.dims, (n - 1, X.size), (stacked.size,))
        if z0.shape in layouts:
            count = 1
        elif z0.shape[:-1] in layouts and z0.size:
            count = z0.shape[-1]
        else:
            raise ValueError(
                f"z0 has shape {z0.shape}; expected {n - 1} vectors, as {stacked.dims} or "
                f"({stacked.size},), with or without a last axis of columns. lift(x0) makes one"
            )
        self._shape = (-1, *z0.shape[1:])
        block, _ = stacked.load(z0.reshape(*stacked.dims, count), "z0")
        self.columns = [list(z.reshape(n - 1, -1).copy()) for z in block]

    def store(self, columns: list[Block]) -> Any:
        """Any number of blocks a column, as new memory in the layout of the start."""
        if self._shape is None:
            return [self._space.store(self._space.copy(x)) for x in columns[0]]
        return np.moveaxis(np.array(columns), 0, -1).reshape(self._shape)
