"""The nearest point in an intersection of linear or affine subspaces of a Hilbert space."""

from importlib import import_module
from types import ModuleType

from .algebra import Intersection, Product, Sum
from .analysis import friedrichs_angle
from .result import InconsistentError, NotConvergedError, OpsplitError, Result, Status
from .solve import Progress, project
from .spaces import Euclidean, Space, Weighted
from .splitting import DouglasRachford, MalitskyTam, Rate, Ryu, Splitting, Step
from .subspaces import (
    AffineSubspace,
    Bandlimited,
    DivergenceFree,
    Equations,
    FixedValues,
    GroupConstant,
    Invariant,
    NullSpace,
    Projector,
    Range,
    Subspace,
    Support,
    TransformSupport,
    check_projector,
)

__version__ = "0.1.0"

__all__ = [
    "AffineSubspace",
    "Bandlimited",
    "DivergenceFree",
    "DouglasRachford",
    "Equations",
    "Euclidean",
    "FixedValues",
    "GroupConstant",
    "InconsistentError",
    "Intersection",
    "Invariant",
    "MalitskyTam",
    "NotConvergedError",
    "NullSpace",
    "OpsplitError",
    "Product",
    "Progress",
    "Projector",
    "Range",
    "Rate",
    "Result",
    "Ryu",
    "Space",
    "Splitting",
    "Status",
    "Step",
    "Subspace",
    "Sum",
    "Support",
    "TransformSupport",
    "Weighted",
    "check_projector",
    "friedrichs_angle",
    "project",
]


def __getattr__(name: str) -> ModuleType:
    """The modules that need an extra are imported on use."""
    if name in ("chebfun", "mpi", "plot"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
