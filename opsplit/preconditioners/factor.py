"""What the factors share: solves with a block of vectors."""

from collections.abc import Callable

import numpy as np

from ..spaces import Array, Block
from ..spaces.matrices import by_parts
from .base import Gram, Preconditioner
from .fill import positions


def from_substitution(
    gram: Gram, substitute: Callable[[Array], Array], order: Array | None, entries: int
) -> Preconditioner:
    """The solves with a factor, of so many entries, of the matrix taken in `order`."""
    total, dtype = gram.matrix.shape[0], gram.matrix.dtype
    inverse = None if order is None else positions(order)

    def solve(rows: Array) -> Array:
        if order is None or inverse is None:
            return substitute(rows.T).T
        return substitute(rows.take(order, axis=1).T).T.take(inverse, axis=1)

    def apply(block: Block) -> Block:
        n = block[0].size
        if len(block) == 1 and n == total and block[0].dtype == dtype:
            return [solve(block[0][None])[0]]
        rows = np.zeros((len(block), total), np.result_type(block[0], dtype))
        rows[:, :n] = block
        solution = solve(rows) if dtype.kind == "c" else by_parts(solve, rows)
        return list(np.ascontiguousarray(solution[:, :n]))

    return Preconditioner("factor", apply, 2e-9 * entries, gram.exact, gram.shift)
