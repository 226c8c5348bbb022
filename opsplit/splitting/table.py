"""The small matrices of a scheme, whose entries multiply whole vectors."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..spaces import Array
from ..spaces.inputs import as_array, as_matrix, plain
from ..spaces.matrices import is_operator
from ..threads import cached

Row = dict[int, float]
TableLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix | Sequence[Mapping[int, float]]


class Table(list[Row]):
    """A sparse matrix as a list of rows, each a dict from column to coefficient.

    ``np.array(table)`` gives it as a dense matrix.
    """

    def __init__(self, rows: Iterable[Row], columns: int) -> None:
        super().__init__(rows)
        self.shape = (len(self), columns)

    @cached
    def T(self) -> "Table":
        rows: list[Row] = [{} for _ in range(self.shape[1])]
        for i, row in enumerate(self):
            for j, a in row.items():
                rows[j][i] = a
        return Table(rows, len(self))

    @cached
    def last_uses(self) -> list[int | None]:
        """For each row, a column that it uses and no later row does, if there is one."""
        last = {j: i for i, row in enumerate(self) for j in row}
        return [min((j for j in row if last[j] == i), default=None) for i, row in enumerate(self)]

    def sparse(self) -> sp.csr_array:
        values = np.array([a for row in self for a in row.values()], float)
        columns = np.array([j for row in self for j in row], np.intc)
        starts = np.cumsum([0, *map(len, self)], dtype=np.intc)
        return sp.csr_array((values, columns, starts), self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.sparse().toarray(), dtype)


def count_rows(given: Any, name: str) -> int:
    """The number of rows in a user's table."""
    return len(given) if _has_dicts(given) else _as_sparse(given, name).shape[0]


def read_table(given: Any, name: str, shape: tuple[int, int], reason: str) -> Table:
    """A private copy of a user's table, without its zeros. `reason` explains the shape."""
    if _has_dicts(given):
        if len(given) != shape[0]:
            raise ValueError(f"{name} has {len(given)} rows; expected {shape[0]}, {reason}")
        given = _of_dicts(given, name, shape, reason)
    matrix = _as_sparse(given, name)
    if matrix.shape != shape:
        raise ValueError(f"{name} has shape {matrix.shape}; expected {shape}, {reason}")
    matrix.eliminate_zeros()
    rows = matrix.tolil()
    return Table(map(dict, map(zip, rows.rows, rows.data)), shape[1])


def real_numbers(given: Any, name: str) -> Array:
    """Finite coefficients, in double precision."""
    array = as_array(given, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} has dtype {array.dtype}; expected real coefficients")
    return array.astype(float)


def _has_dicts(given: Any) -> bool:
    return isinstance(given, Sequence) and any(isinstance(row, Mapping) for row in given)


def _as_sparse(given: Any, name: str) -> sp.csr_array:
    is_other = is_operator(given) or np.isscalar(given) or isinstance(given, Mapping | None)
    if is_other and not sp.issparse(given):
        raise TypeError(
            f"{name} is {given!r:.60}; expected a matrix, or a list with a dict for each row"
        )
    matrix = sp.csr_array(as_matrix(given, name))
    matrix.data = real_numbers(matrix.data, name)
    return matrix


def _of_dicts(rows: Sequence[Any], name: str, shape: tuple[int, int], reason: str) -> sp.coo_array:
    """A negative column counts from the end."""
    width = shape[1]
    for i, row in enumerate(rows):
        if not isinstance(row, Mapping):
            raise TypeError(f"{name}[{i}] is {row!r:.60}; expected a dict, as in other rows")
        for j, a in row.items():
            if not (isinstance(j, Integral) and -width <= int(j) < width):
                raise ValueError(
                    f"{name}[{i}] has the column {j!r}; expected 0 to {width - 1}, {reason}"
                )
            if np.ndim(a) or isinstance(a, str | None):
                raise TypeError(f"{name}[{i}][{j}] is {a!r:.60}; expected a number")
    values = np.array([a for row in rows for a in row.values()])
    at = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    columns = np.array([j for row in rows for j in row], int) % width
    return sp.coo_array((plain(values, name), (at, columns)), shape)
