"""Hilbert spaces: the inner product and the vector arithmetic that every solver goes through."""

from .arrays import ArraySpace, Euclidean, as_space
from .base import Block, Space, Term, Vector
from .product import Blocks, Stack
from .weighted import Weighted

__all__ = [
    "ArraySpace",
    "Block",
    "Blocks",
    "Euclidean",
    "Space",
    "Stack",
    "Term",
    "Vector",
    "Weighted",
    "as_space",
]
