"""The space of distributed arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from pylops_mpi import DistributedArray, Partition

from ..spaces import ArraySpace, Block, fused
from ..spaces.arrays import space_of
from ..spaces.fused import Array
from ..spaces.inputs import as_array
from .ranks import Ranks

T = TypeVar("T")
Sizes = tuple[int, ...]


class Distributed(ArraySpace):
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

    _local = False
    _instead = ": one of pylops-mpi's, or a rank's own subspace in opsplit.mpi.Local"

    def __init__(
        self, size: int, dtype: Any = float, *, comm: Any = None, patience: float = 20.0
    ) -> None:
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self._ranks, self._patience = Ranks.of(self.comm), patience
        self._speaks = self.comm.rank == 0
        self._announcing(lambda: ArraySpace.__init__(self, size, dtype))
        self._confirm({"size": self.dims, "dtype": self.dtype})
        if len(self.dims) != 1:
            raise ValueError(f"size is {size}; expected one length, as vectors are flat")
        #: The partition last seen, in a cell that all equal spaces share.
        even = even_sizes(self.size, self.comm.size)
        self._cell = self._ranks.partitions.setdefault(self.size, [even])

    @property
    def reductions(self) -> int:
        """The collective calls that opsplit has made so far on this communicator."""
        return self._ranks.reductions

    @property
    def _sizes(self) -> Sizes:
        return self._cell[0]

    def _inner(self, x: Array, y: Array) -> complex:
        return self._ranks.sum(fused.inner(x, y))

    def _dots(self, xs: Block, ys: Block) -> float:
        return self._ranks.sum(sum(map(fused.inner, xs, ys))).real

    def _largest(self, x: Array) -> float:
        return max(self._ranks.gather(super()._largest(x)))

    def _any(self, flag: bool) -> bool:
        return bool(self._ranks.sum(float(flag)))

    def _announcing(self, action: Callable[[], T]) -> T:
        return self._ranks.announcing(action, self._patience)

    def _agreeing(self, action: Callable[[], T]) -> T:
        result = self._announcing(action)
        self._ranks.sum()
        return result

    def _confirm(self, settings: dict[str, Any]) -> None:
        everyone = self._ranks.gather(settings)
        for name in settings:
            if len(set(values := [each.get(name) for each in everyone])) > 1:
                raise ValueError(f"{name} differs between ranks: {values}; expected one value")

    def _holding(self, x: Any) -> ArraySpace:
        is_complex = np.dtype(getattr(x, "dtype", x)).kind == "c"
        return super()._holding(complex if self._any(is_complex) else float)

    def _same_inner_product(self, other: ArraySpace) -> bool:
        return isinstance(other, Distributed) and other._ranks is self._ranks

    def _random(self, rng: np.random.Generator, eps: float | None = None) -> Array:
        own = np.random.default_rng([int(rng.integers(1 << 62)), self.comm.rank])
        return self._gaussian(own, eps, self._sizes[self.comm.rank])

    def _unwrap(self, data: Any) -> Any:
        if not isinstance(data, DistributedArray):
            return data
        if data.partition is Partition.SCATTER and data.axis != 0:
            raise ValueError(f"an array is split along axis {data.axis}; expected axis 0")
        return data.local_array

    def _whole_shape(self, data: Any) -> tuple[int, ...]:
        """Local data also sets the partition."""
        sizes = tuple(self._ranks.gather(int(np.size(data))))
        if sum(sizes) == self.size:
            self._cell[0] = sizes
        return (self.size if set(sizes) == {self.size} else sum(sizes),)

    def _part(self, data: Array) -> Array:
        rank, sizes = self.comm.rank, self._sizes
        if data.size == self.size:
            return data[sum(sizes[:rank]) : sum(sizes[: rank + 1])]
        if data.size != sizes[rank]:
            raise ValueError(
                f"a subspace has {data.size} entries on rank {rank}, but the vector has "
                f"{sizes[rank]}; expected one partition"
            )
        return data

    def _load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Any]]:
        local = self._announcing(lambda: self._checked(x, name))
        shapes, dtypes = zip(*self._ranks.gather((local.shape, local.dtype)), strict=True)
        if len({shape[1:] for shape in shapes}) > 1:
            raise ValueError(f"{name} has the local shapes {shapes}; expected the same columns")
        self._cell[0] = sizes = tuple(shape[0] for shape in shapes)
        dtype, tail = self._promote(np.result_type(*dtypes)), local.shape[1:]

        def store(block: Block) -> DistributedArray:
            joined = np.stack(block, axis=1) if tail else block[0]
            return self._wrap(joined.astype(dtype, copy=False), sizes)

        return list(np.ascontiguousarray(local.T if tail else local[None], dtype)), store

    def _checked(self, x: Any, name: str) -> Array:
        if not isinstance(x, DistributedArray):
            raise TypeError(f"{name} is of type {type(x).__name__}; expected a DistributedArray")
        if x.partition is not Partition.SCATTER or x.global_shape[0] != self.size or x.ndim > 2:
            raise ValueError(
                f"{name} has shape {x.global_shape} and {x.partition}; "
                f"expected ({self.size},) or ({self.size}, k), and {Partition.SCATTER}"
            )
        return as_array(self._unwrap(x), f"{name}, on rank {self.comm.rank},")

    def _wrap(self, local: Array, sizes: Sizes) -> DistributedArray:
        """Collective, so that collective code may follow."""
        self._ranks.sum()
        tail, even = local.shape[1:], sizes == even_sizes(self.size, self.comm.size)
        shapes = None if even else [(size, *tail) for size in sizes]
        self._ranks.reductions += not even  # pylops-mpi checks uneven shapes with one of its own
        return DistributedArray(
            (self.size, *tail), self.comm, local_array=local, local_shapes=shapes
        )

    def _store_one(self, x: Array) -> DistributedArray:
        return self._wrap(x, self._sizes)

    def _call(self, function: Callable[[Any], Any], x: Array, name: str) -> Array:
        return self._announcing(lambda: ArraySpace._call(self, function, x, name))

    def _returned(self, value: Any, x: Array, name: str) -> Any:
        local = self._unwrap(value)
        if np.shape(local) != x.shape:
            raise ValueError(
                f"{name} returned the local shape {np.shape(local)} on rank {self.comm.rank}; "
                f"expected {x.shape}, in the partition of its argument"
            )
        return local

    def __repr__(self) -> str:
        return f"Distributed({self.size}, {self.dtype})"


def even_sizes(size: int, ranks: int) -> Sizes:
    """pylops-mpi's default partition."""
    return tuple(size // ranks + (rank < size % ranks) for rank in range(ranks))


@space_of.register(DistributedArray)
def _space_of_array(data: DistributedArray) -> Distributed:
    return Distributed(data.global_shape[0], comm=data.base_comm)
