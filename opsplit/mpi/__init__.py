"""Vectors spread over MPI ranks, as ``pylops_mpi.DistributedArray``. Needs the ``mpi`` extra.

Every call is collective: all ranks make it, in the same order.
"""

from ..extras import require

require("pylops_mpi", "mpi")

from . import operators  # noqa: E402, F401  (registers pylops-mpi's operators)
from .local import Local  # noqa: E402
from .space import Distributed  # noqa: E402

__all__ = ["Distributed", "Local"]
