"""Jacobi's preconditioner."""

from ..spaces import Array, Block
from .base import Preconditioner


def build(diagonal: Array, shift: float = 0.0) -> Preconditioner:
    def apply(block: Block) -> Block:
        return [r / diagonal for r in block]

    return Preconditioner("diagonal", apply, shift=shift)
