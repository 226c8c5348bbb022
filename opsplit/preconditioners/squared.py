"""For ``K W K`` with a Hermitian `K`: two solves with a factor of `K`, which has far less fill."""

from collections.abc import Callable
from dataclasses import replace

from ..spaces import Array, Block
from .base import Preconditioner


def build(root: Preconditioner, middle: Callable[[Array], Array], scale: Array) -> Preconditioner:
    """``S K⁻¹ W⁻¹ K⁻¹ S`` for ``S = diag(scale)``. `root` applies ``K⁻¹``, `middle` ``W⁻¹``."""
    solve = root.apply
    assert solve is not None

    def apply(block: Block) -> Block:
        halfway = solve([scale * r for r in block])
        return [scale * z for z in solve([middle(y) for y in halfway])]

    return replace(root, apply=apply, seconds=2 * root.seconds, exact=False, shift=root.shift**2)
