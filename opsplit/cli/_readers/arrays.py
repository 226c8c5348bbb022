"""Giving the contents of a file the shape and type of a matrix or a vector."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from opsplit.cli._errors import InputError
from opsplit.cli._readers.formats import read_file
from opsplit.cli._readers.length import Length
from opsplit.cli._readers.options import ReadOptions


def read_matrix(argument: str, options: ReadOptions) -> Any:
    """Read a dense or CSR matrix from ``FILE`` or ``FILE:NAME``. A vector becomes one row."""
    matrix = _as_matrix(read_file(argument, options, None), argument)
    if matrix.shape[1] == 0:
        raise InputError(f"{argument}: has no columns")
    return matrix


def read_vector(
    argument: str, options: ReadOptions, length: int, reason: str, *, several: bool = False
) -> NDArray[Any]:
    """Read a vector that was saved as one row or one column.

    Parameters
    ----------
    argument : str
        ``FILE`` or ``FILE:NAME``.
    options : ReadOptions
        The size limit and the decimal mark.
    length : int
        The number of entries expected.
    reason : str
        Why that many are expected, for the message: ``"A.mtx has 3 rows"``.
    several : bool
        Whether to accept several vectors, as the columns of a table.
    """
    expected = Length(length, reason)
    array = _as_matrix(read_file(argument, options, expected), argument)
    m, n = array.shape
    is_vector = min(m, n) <= 1
    if is_vector:
        expected.check(argument, m * n)
    elif not (several and m == length):
        layout = "one vector in each column" if several else "one row or one column"
        raise InputError(f"{argument}: is {m} x {n}; expected {layout}, and {reason}")
    options.check_size(argument, array.shape)
    dense: NDArray[Any] = array.toarray() if sparse.issparse(array) else array
    return dense.ravel() if is_vector else dense


def _as_matrix(array: Any, name: str) -> Any:
    """Convert to two dimensions and double precision, and check that all entries are finite."""
    if array.ndim > 2:
        raise InputError(f"{name}: has shape {array.shape}; expected a vector or a matrix")
    was_matrix = array.ndim == 2
    if not was_matrix:
        array = array.reshape(1, -1)
    with np.errstate(all="ignore"):
        array = array.astype(complex if array.dtype.kind == "c" else float)
    if sparse.issparse(array):
        array = sparse.csr_array(array)
    if np.isfinite(array.data if sparse.issparse(array) else array).all():
        return array
    entries = sparse.coo_array(array)
    k = np.flatnonzero(~np.isfinite(entries.data))[0]
    row, column = entries.row[k] + 1, entries.col[k] + 1
    place = f"row {row}, column {column}" if was_matrix else f"entry {column}"
    raise InputError(
        f"{name}, {place}: {entries.data[k]} is not finite; every entry must be a finite number"
    )
