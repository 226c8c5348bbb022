"""The matrices that multigrid and approximate Cholesky work on."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..spaces import Array, Block
from ..spaces.matrices import by_parts, index_type, scale_columns, scale_rows, with_data
from ..threads import cached
from .base import Gram, Preconditioner
from .fill import positions

#: Below this order, a factor or plain iteration is as fast as either.
SMALLEST_ORDER = 20_000
#: Positive entries off the diagonal may sum to this share of it. Stiffness matrices stay under
#: 0.3, with quadratic elements and poor tetrahedra too; mass matrices and elasticity are above 0.5.
POSITIVE_SHARE = 0.35
#: The longest mean row: that of trilinear elements, or of quadratic tetrahedra.
LONGEST_ROWS = 32
#: A graph with fewer neighbours a node is thin, as is a lattice with a sixth of its edges cut.
THIN = 3.3


@dataclass(frozen=True)
class Laplacian:
    """``L ≈ S G S`` for a problem's matrix `G`, where ``S = diag(scale)``.

    `L` is a real, positive definite CSR matrix like the Laplacian of a weighted graph: its rows sum
    to about zero or more, and what is off the diagonal is mostly negative. It may share its arrays
    with `G`, so nothing may sort it in place.
    """

    matrix: Any
    scale: Array
    #: What was added to the diagonal of `G`.
    shift: float = 0.0
    #: Whether all nodes are a few edges apart, as in a random graph, where elimination is slow.
    small_world: bool = False
    #: The row of `G` for each of `L`, if they differ.
    order: Array | None = None

    @classmethod
    def of(cls, gram: Gram, scale: Array | None = None) -> Laplacian | None:
        """The matrix itself, under a scaling, if it is like a Laplacian."""
        G = gram.matrix
        order = G.shape[0]
        if G.dtype.kind == "c" or not gram.definite or G.nnz > LONGEST_ROWS * order:
            return None
        unit = np.ones(order) if scale is None else scale / scale.max()
        positive = unit @ (with_data(G, np.maximum(G.data, 0)) @ unit)
        if positive > (1 + POSITIVE_SHARE) * (unit**2 @ G.diagonal()):
            return None
        L = copy.copy(G) if scale is None else scale_rows(scale_columns(G, unit), unit)
        index = index_type(G.nnz)
        L.indices, L.indptr = (each.astype(index, copy=False) for each in (G.indices, G.indptr))
        return cls(L, unit, gram.shift)

    def is_irregular(self) -> bool:
        """Whether the graph is thin, or has neighbours of unlike weight throughout.

        Aggregates of such nodes do not move as one, so multigrid converges slowly.
        """
        L = self.matrix
        diagonal, counts = L.diagonal(), np.diff(L.indptr)
        rows = np.flatnonzero(counts > 1)
        if not rows.size or counts[rows].mean() < 1 + THIN:
            return True
        rows = rows[:: max(1, rows.size // 2000)]
        sample = L[rows]
        ratios = np.repeat(diagonal[rows], np.diff(sample.indptr))
        return bool(np.mean(np.abs(np.log2(ratios / diagonal[sample.indices])) > 1.5) > 0.1)

    def multiply(self, y: Array) -> Array:
        """``S⁻¹ L S⁻¹ y``, for a real `y`."""
        return self._conjugated(self.matrix.dot, self._inverse_scale, y)

    @cached
    def _inverse_scale(self) -> Array:
        return 1 / self.scale

    @cached
    def _place(self) -> Array:
        assert self.order is not None
        return positions(self.order)

    def _conjugated(self, function: Callable[[Array], Array], scale: Array, y: Array) -> Array:
        z = function(scale * (y if self.order is None else y.take(self.order)))
        z *= scale
        return z if self.order is None else z.take(self._place)

    def preconditioner(
        self, name: str, solve: Callable[[Array], Array], seconds: float
    ) -> Preconditioner:
        """For `G`, from an approximate solve with `L` that takes a real, contiguous vector."""
        one = partial(self._conjugated, solve, self.scale)

        def apply(block: Block) -> Block:
            return [by_parts(one, r) for r in block]

        return Preconditioner(name, apply, seconds, shift=self.shift)
