"""The sweep that every scheme shares::

x_i = P_i((B z)_i + Σ_{j<i} L_ij x_j),        M z = x,        T z = z + D x.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..krylov import BlockMap, Task
from ..spaces import Block, Term, Vector, Vectors
from ..threads import cached

#: A small sparse matrix: for each row, its coefficients by column.
Table = Sequence[dict[int, float]]


@dataclass(frozen=True)
class Scheme:
    """The tables of a splitting of `n` sets: `B` is n×(n-1), `L` is n×n and `D` is (n-1)×n."""

    B: Table
    L: Table
    D: Table
    #: ``z_i = lift[i] * x`` is a fixed point for each `x` in the intersection.
    lift: Sequence[float]

    @cached
    def transposes(self) -> tuple[Table, Table, Table]:
        n = len(self.B)
        return _transpose(self.B, n - 1), _transpose(self.L, n), _transpose(self.D, n)


#: Gives the scheme for any number of sets.
Tables = Callable[[int], Scheme]


class Engine:
    """A scheme with its projectors. A lifted vector is a list, and each method is a task."""

    def __init__(self, scheme: Scheme, space: Vectors, projectors: Sequence[BlockMap]) -> None:
        self.scheme, self.space, self.P = scheme, space, projectors
        self._spare: dict[str, Vector] = {}

    def lift(self, x: Vector) -> Block:
        return [self.space.combine((weight, x)) for weight in self.scheme.lift]

    def shadow(self, z: Block) -> Task[Block]:
        """``M z``."""
        x: Block = []
        for P_i, B_i, L_i in zip(self.P, self.scheme.B, self.scheme.L, strict=True):
            x.append((yield from self._project(P_i, _terms(B_i, z) + _terms(L_i, x))))
        return x

    def shadow_adjoint(self, table: Table, u: Block) -> Task[Block]:
        """``M* (table u)``: the same sweep, backwards, with the tables transposed."""
        Bt, Lt, _ = self.scheme.transposes
        y: Block = [None] * len(self.P)
        for i in reversed(range(len(y))):
            y[i] = yield from self._project(self.P[i], _terms(table[i], u) + _terms(Lt[i], y))
        return self.consume(Bt, y)

    def displacement(self, z: Block) -> Task[Block]:
        """``T z - z``."""
        return self.consume(self.scheme.D, (yield from self.shadow(z)))

    def displacement_adjoint(self, u: Block) -> Task[Block]:
        """``T* u - u``."""
        return self.shadow_adjoint(self.scheme.transposes[2], u)

    def multiply(self, table: Table, x: Block) -> Block:
        """``table x``."""
        return [self.space.combine(*_terms(row, x)) for row in table]

    def consume(self, table: Table, x: Block) -> Block:
        """``table x``, written over `x`: row `i` uses ``x[i]``, and no later row does."""
        rows = ([(row[i], x[i])] + _terms(row, x, i) for i, row in enumerate(table))
        return [self.space.update(*terms) for terms in rows]

    def _project(self, P: BlockMap, terms: list[Term]) -> Task[Vector]:
        """``P`` of a sum, which is built in memory that an earlier one used."""
        if len(terms) == 1 and terms[0][0] == 1:
            return (yield P, terms[0][1])
        spare = self._spare.pop("vector", None)  # atomic, so no two threads or columns share it
        total = self.space.combine(*terms) if spare is None else self.space.overwrite(spare, *terms)
        projection = yield P, total
        self._spare["vector"] = total
        return projection


def _terms(row: dict[int, float], vectors: Block, skip: int = -1) -> list[Term]:
    return [(a, vectors[j]) for j, a in row.items() if j != skip]


def _transpose(table: Table, columns: int) -> Table:
    rows: list[dict[int, float]] = [{} for _ in range(columns)]
    for i, row in enumerate(table):
        for j, a in row.items():
            rows[j][i] = a
    return rows
