"""pylops-mpi's operators as the matrices of `NullSpace`, `Range` and `Equations`."""

from functools import partial
from typing import Any

import numpy as np
from pylops_mpi import DistributedArray, MPILinearOperator, Partition

from ..spaces import Array, Space, array_space, space_of
from ..spaces.inputs import as_array
from ..spaces.matrices import Products, by_parts
from ..systems import Matrix, Rounding, read_matrix
from .space import Scattered, Sizes, even_sizes


@space_of.register(MPILinearOperator)
def _space_of_operator(A: MPILinearOperator) -> Scattered:
    return Scattered(int(A.shape[1]), A.dtype, comm=A.base_comm)


@read_matrix.register(MPILinearOperator)
def _read_operator(
    A: MPILinearOperator, space: Any, solver: str, rcond: float | None, spans: bool
) -> Matrix:
    comm, given = A.base_comm, A  # pylops-mpi puts every adjoint on COMM_WORLD
    A = A.H if spans else A
    X: Any = space if isinstance(space, Space) else Scattered(int(A.shape[1]), A.dtype, comm=comm)
    X = array_space(X, (int(A.shape[1]),), A.dtype, "the operator")
    if not isinstance(X, Scattered):
        raise TypeError(f"space is {X}; a pylops-mpi operator needs a Distributed one")
    X.ranks.agreeing(lambda: X.check_ranks(given, "the operator"))
    K = _Adapter(A, X).products()
    return _DistributedMatrix(K, X, solver, rounding=Rounding.of_operator(K, X, rcond))


class _DistributedMatrix(Matrix):
    def right_side(self, b: Any) -> Array:
        """`b` is a scalar, a distributed array in any partition, or whole on every rank."""
        Y: Scattered = self.K.spaces[1]
        local = Y.ranks.announcing(lambda: as_array(Y.unwrap(b), "b"))
        shapes, dtypes = zip(*Y.ranks.gather((local.shape, local.dtype)), strict=True)
        local = local.astype(np.result_type(*dtypes))
        if set(shapes) <= {(), (Y.size,)}:
            return Y.own_part(np.broadcast_to(local, Y.size)).copy()
        sizes, tails = tuple(s[0] if s else -1 for s in shapes), {s[1:] for s in shapes}
        is_whole, is_alike = (
            set(sizes) == {Y.size},
            len(tails) == 1 and len(tail := min(tails)) <= 1,
        )
        if not (
            is_alike and 0 not in tail and min(sizes) >= 0 and (is_whole or sum(sizes) == Y.size)
        ):
            raise ValueError(f"b has the local shapes {shapes}; expected {Y.size} entries in all")
        columns = local.T if tail else [local]
        rows = np.array(
            [Y.own_part(c) if is_whole else _move(Y, c, sizes, Y.sizes) for c in columns]
        )
        return rows[0] if len(rows) == 1 else rows

    def stored(self, y: Array, is_flat: bool, has_axis: bool) -> DistributedArray:
        Y: Scattered = self.K.spaces[1]
        return Y.wrap(np.ascontiguousarray(y.T) if has_axis else y[0], Y.sizes)


class _Adapter:
    """Gives an operator the partitions that it expects, and takes whatever it returns."""

    def __init__(self, A: MPILinearOperator, X: Scattered) -> None:
        self.A, self.X = A, X
        self.Y = Y = Scattered(int(A.shape[0]), comm=X.comm, patience=X.ranks.patience)
        Y.partition = [even_sizes(Y.size, Y.comm.size)]  # its own, even if the operator is square
        self._expected: Sizes | None = None
        if hasattr(A, "local_shapes_m"):
            self._expected = tuple(int(shape[0]) for shape in A.local_shapes_m)
        elif ".basicoperators." in type(A).__module__ and hasattr(A, "sampling"):
            self._expected = even_sizes(X.size, X.comm.size)  # derivatives reach only neighbours
        y = self._multiply(np.zeros(X.sizes[X.comm.rank]))
        self._broadcast = y.partition is not Partition.SCATTER
        if not self._broadcast:
            Y.whole_shape(y.local_array)

    def products(self) -> Products:
        shape = self.Y.size, self.X.size
        dtype, forward, adjoint = np.dtype(self.A.dtype), self._matvec, self._rmatvec
        if dtype.kind != "c":
            return Products(
                shape,
                dtype,
                partial(by_parts, forward),
                partial(by_parts, adjoint),
                (self.X, self.Y),
            )
        return Products(shape, dtype, forward, adjoint, (self.X, self.Y))

    def _multiply(self, x: Array) -> DistributedArray:
        X, sizes = self.X, self._expected or self.X.sizes
        argument = X.wrap(_move(X, x, X.sizes, sizes), sizes)
        return X.ranks.announcing(lambda: self.A.matvec(argument))

    def _matvec(self, x: Array) -> Array:
        return np.array(_take(self.Y, self._multiply(x.copy())))

    def _rmatvec(self, y: Array) -> Array:
        Y = self.Y
        if self._broadcast:  # a few rows, such as sums over all ranks
            whole = np.concatenate(Y.ranks.gather(y))
            argument = DistributedArray(
                Y.size, Y.comm, partition=Partition.BROADCAST, local_array=whole
            )
        else:
            argument = Y.store(y.copy())
        return np.array(_take(self.X, Y.ranks.announcing(lambda: self.A.rmatvec(argument))))


def _take(X: Scattered, x: DistributedArray) -> Array:
    """This rank's entries of `x` in the partition of `X`."""
    local = x.local_array.ravel()
    if x.partition is not Partition.SCATTER:
        return X.own_part(local)
    if not X.ranks.any(local.size != X.sizes[X.comm.rank]):
        return local
    return _move(X, local, tuple(X.ranks.gather(local.size)), X.sizes)


def _move(X: Scattered, local: Array, old: Sizes, new: Sizes) -> Array:
    """Change a vector's partition."""
    if old == new:
        return local
    rank, before, after = X.comm.rank, np.cumsum((0, *old)), np.cumsum((0, *new))
    sent = np.diff(np.clip(after, before[rank], before[rank + 1]))
    received = np.diff(np.clip(before, after[rank], after[rank + 1]))
    moved = np.empty(new[rank], local.dtype)
    X.ranks.sum()
    X.ranks.channel.reductions += 1
    X.ranks.comm.Alltoallv([np.ascontiguousarray(local), sent], [moved, received])
    return moved
