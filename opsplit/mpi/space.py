"""The space of distributed arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike
from pylops_mpi import DistributedArray, Partition

from ..spaces import Array, Arrays, Block, fused, space_of
from ..spaces.inputs import as_array
from ..spaces.public import BuiltIn
from .ranks import PATIENCE, MpiRanks

Sizes = tuple[int, ...]


class Scattered(Arrays):
    """The vectors of a `Distributed` space. Working vectors are the local arrays."""

    is_whole = False
    advice = ": one of pylops-mpi's, or a rank's own subspace in opsplit.mpi.Local"

    ranks: MpiRanks

    def __init__(
        self, size: int, dtype: Any = float, comm: Any = None, patience: float = PATIENCE
    ) -> None:
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.ranks = MpiRanks(self.comm, patience)
        self.ranks.announcing(lambda: Arrays.__init__(self, size, dtype))
        self.ranks.confirm({"size": self.dims, "dtype": self.dtype})
        if len(self.dims) != 1:
            raise ValueError(f"size is {size}; expected one length, as vectors are flat")
        #: The partition last seen, in a cell that all equal spaces share.
        even = even_sizes(self.size, self.comm.size)
        self.partition = self.ranks.channel.partitions.setdefault(self.size, [even])

    @property
    def sizes(self) -> Sizes:
        return self.partition[0]

    def inner(self, x: Array, y: Array) -> complex:
        return self.ranks.sum(fused.inner(x, y))

    def dots(self, xs: Block, ys: Block) -> float:
        return self.ranks.sum(sum(map(fused.inner, xs, ys))).real

    def largest(self, x: Array) -> float:
        return max(self.ranks.gather(super().largest(x)))

    def holding(self, x: Any) -> Arrays:
        is_complex = np.dtype(getattr(x, "dtype", x)).kind == "c"
        return super().holding(complex if self.ranks.any(is_complex) else float)

    def same_inner_product(self, other: Arrays) -> bool:
        return isinstance(other, Scattered) and other.ranks.channel is self.ranks.channel

    def random(self, rng: np.random.Generator, eps: float | None = None) -> Array:
        own = np.random.default_rng([int(rng.integers(1 << 62)), self.comm.rank])
        return self.gaussian(own, eps, self.sizes[self.comm.rank])

    def unwrap(self, data: Any) -> Any:
        if not isinstance(data, DistributedArray):
            return data
        self.check_ranks(data, "an array")
        if data.partition is Partition.SCATTER and data.axis != 0:
            raise ValueError(f"an array is split along axis {data.axis}; expected axis 0")
        return data.local_array

    def check_ranks(self, data: Any, name: str) -> None:
        """That an array or an operator is shared by the ranks of this space, as one whole."""
        if (mask := getattr(data, "mask", None)) is not None and len(set(mask)) > 1:
            raise ValueError(
                f"{name} has the mask {list(mask)}, which makes each group of ranks a problem of "
                "its own; expected none. Give each group its own communicator, from comm.Split"
            )
        if isinstance(data, DistributedArray) and self.comm.Compare(data.base_comm) not in (
            MPI.IDENT,
            MPI.CONGRUENT,
        ):
            raise ValueError(
                f"{name} is on another communicator than its space; pass Distributed(size, "
                "comm=x.base_comm), or build both on one communicator"
            )

    def whole_shape(self, data: Any) -> tuple[int, ...]:
        """Local data also sets the partition."""
        sizes = tuple(self.ranks.gather(int(np.size(data))))
        if sum(sizes) == self.size:
            self.partition[0] = sizes
        return (self.size if set(sizes) == {self.size} else sum(sizes),)

    def own_part(self, data: Array) -> Array:
        rank, sizes = self.comm.rank, self.sizes
        if data.size == self.size:
            return data[sum(sizes[:rank]) : sum(sizes[: rank + 1])]
        if data.size != sizes[rank]:
            raise ValueError(
                f"a subspace has {data.size} entries on rank {rank}, but the vector has "
                f"{sizes[rank]}; expected one partition"
            )
        return data

    def load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Any]]:
        local = self.ranks.announcing(lambda: self._checked(x, name))
        shapes, dtypes = zip(*self.ranks.gather((local.shape, local.dtype)), strict=True)
        if len({shape[1:] for shape in shapes}) > 1:
            raise ValueError(f"{name} has the local shapes {shapes}; expected the same columns")
        self.partition[0] = sizes = tuple(shape[0] for shape in shapes)
        dtype, tail = self.result_dtype(np.result_type(*dtypes)), local.shape[1:]

        def store(block: Block) -> DistributedArray:
            joined = np.stack(block, axis=1) if tail else block[0]
            return self.wrap(joined.astype(dtype, copy=False), sizes)

        return list(np.ascontiguousarray(local.T if tail else local[None], dtype)), store

    def _checked(self, x: Any, name: str) -> Array:
        if not isinstance(x, DistributedArray):
            raise TypeError(f"{name} is of type {type(x).__name__}; expected a DistributedArray")
        if x.partition is not Partition.SCATTER or x.global_shape[0] != self.size or x.ndim > 2:
            raise ValueError(
                f"{name} has shape {x.global_shape} and {x.partition}; "
                f"expected ({self.size},) or ({self.size}, k), and {Partition.SCATTER}"
            )
        return as_array(self.unwrap(x), f"{name}, on rank {self.comm.rank},")

    def wrap(self, local: Array, sizes: Sizes) -> DistributedArray:
        """Collective, so that collective code may follow."""
        self.ranks.sum()
        tail, even = local.shape[1:], sizes == even_sizes(self.size, self.comm.size)
        shapes = None if even else [(size, *tail) for size in sizes]
        self.ranks.channel.reductions += (
            not even
        )  # pylops-mpi checks uneven shapes with one of its own
        return DistributedArray(
            (self.size, *tail), self.comm, local_array=local, local_shapes=shapes
        )

    def store(self, x: Array) -> DistributedArray:
        return self.wrap(x, self.sizes)

    def call(self, function: Callable[[Any], Any], x: Array, name: str) -> Array:
        return self.ranks.announcing(lambda: Arrays.call(self, function, x, name))

    def checked_output(self, value: Any, x: Array, name: str) -> Any:
        local = self.unwrap(value)
        if np.shape(local) != x.shape:
            raise ValueError(
                f"{name} returned the local shape {np.shape(local)} on rank {self.comm.rank}; "
                f"expected {x.shape}, in the partition of its argument"
            )
        return local

    def __repr__(self) -> str:
        return f"Distributed({self.size}, {self.dtype})"


class Distributed(BuiltIn, holds=Scattered):
    """Flat vectors, scattered over ranks in any partition, with the Euclidean inner product.

    A vector is a ``DistributedArray`` of shape ``(size,)``, or ``(size, k)`` split along axis 0.
    The partition is that of the vectors given. Arithmetic works on the local arrays.

    Parameters
    ----------
    size
        The length of the whole vector.
    dtype
        Pass ``complex`` for complex projectors.
    comm
        By default ``MPI.COMM_WORLD``.
    patience
        Seconds that a failed rank waits for the others before it aborts the job. It must exceed
        the time of one projection.
    """

    dims: tuple[int, ...]
    comm: MPI.Comm
    weights = mass = None

    def __init__(
        self,
        size: int,
        dtype: DTypeLike = float,
        *,
        comm: MPI.Comm | None = None,
        patience: float = PATIENCE,
    ) -> None:
        super().__init__(Scattered(size, dtype, comm, patience))

    @property
    def reductions(self) -> int:
        """The collective calls that opsplit has made so far on this communicator."""
        return MpiRanks(self.comm).channel.reductions


def even_sizes(size: int, ranks: int) -> Sizes:
    """pylops-mpi's default partition."""
    return tuple(size // ranks + (rank < size % ranks) for rank in range(ranks))


@space_of.register(DistributedArray)
def _space_of_array(data: DistributedArray) -> Scattered:
    return Scattered(data.global_shape[0], comm=data.base_comm)
