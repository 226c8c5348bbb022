"""Closed linear and affine subspaces, each known through its projector."""

from .base import AffineSubspace, ClosedSet, Complement, Subspace
from .check import check_projector
from .coordinates import FixedValues, Support
from .custom import Projector
from .equations import Equations, NullSpace, Range
from .groups import GroupConstant
from .invariant import Invariant
from .transforms import Bandlimited, DivergenceFree, TransformSupport

__all__ = [
    "AffineSubspace",
    "Bandlimited",
    "ClosedSet",
    "Complement",
    "DivergenceFree",
    "Equations",
    "FixedValues",
    "GroupConstant",
    "Invariant",
    "NullSpace",
    "Projector",
    "Range",
    "Subspace",
    "Support",
    "TransformSupport",
    "check_projector",
]
