"""The sweep that every scheme shares::

x_i = P_i((B z)_i + Σ_{j<i} L_ij x_j),        M z = x,        T z = z + D x.
"""

from collections.abc import Sequence

from ..krylov import BlockMap, Task
from ..spaces import Block, Term, Vector, Vectors
from .scheme import Scheme
from .scheme import Tables as Tables
from .table import Row, Table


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
            x.append((yield from self._project(P_i, _terms(B_i, z) + _terms(L_i, x) or _zero(z))))
        return x

    def first_shadow(self, z: Block) -> Task[Vector]:
        """``(M z)_1``, for one projection."""
        return self._project(self.P[0], _terms(self.scheme.B[0], z) or _zero(z))

    def shadow_adjoint(self, table: Sequence[Row], u: Block) -> Task[Block]:
        """``M* (table u)``: the same sweep, backwards, with the tables transposed."""
        Lt = self.scheme.L.T
        y: Block = [None] * len(self.P)
        for i in reversed(range(len(y))):
            terms = _terms(table[i], u) + _terms(Lt[i], y)
            y[i] = yield from self._project(self.P[i], terms or _zero(u))
        return self.consume(self.scheme.B.T, y)

    def displacement(self, z: Block) -> Task[Block]:
        """``T z - z``."""
        return self.consume(self.scheme.D, (yield from self.shadow(z)))

    def displacement_adjoint(self, u: Block) -> Task[Block]:
        """``T* u - u``."""
        return self.shadow_adjoint(self.scheme.D.T, u)

    def multiply(self, table: Table, x: Block) -> Block:
        """``table x``."""
        return [self.space.combine(*_terms(row, x) or _zero(x)) for row in table]

    def consume(self, table: Table, x: Block) -> Block:
        """``table x``, written over `x` wherever a row is the last to need one of its vectors."""
        return [
            self.space.combine(*_terms(row, x) or _zero(x))
            if j is None
            else self.space.update((row[j], x[j]), *_terms(row, x, j))
            for row, j in zip(table, table.last_uses, strict=True)
        ]

    def _project(self, P: BlockMap, terms: list[Term]) -> Task[Vector]:
        """``P`` of a sum, which is built in memory that an earlier one used."""
        if len(terms) == 1 and terms[0][0] == 1:
            return (yield P, terms[0][1])
        spare = self._spare.pop("vector", None)  # atomic, so no two threads or columns share it
        total = self.space.combine(*terms) if spare is None else self.space.overwrite(spare, *terms)
        projection = yield P, total
        self._spare["vector"] = total
        return projection


def _terms(row: Row, vectors: Block, skip: int = -1) -> list[Term]:
    return [(a, vectors[j]) for j, a in row.items() if j != skip]


def _zero(vectors: Block) -> list[Term]:
    """What stands for an empty sum."""
    return [(0.0, vectors[0])]
