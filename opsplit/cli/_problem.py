"""From the files named on the command line to a start and a list of sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import opsplit
from opsplit.cli._errors import InputError
from opsplit.cli._readers import ReadOptions, read_matrix, read_vector


@dataclass(frozen=True)
class Problem:
    """The arguments of `opsplit.project`, and a name for each set."""

    start: NDArray[Any]
    sets: list[Any]
    names: list[str]


def load_problem(
    constraints: Sequence[Sequence[str]],
    start: str | None,
    weights: str | None,
    options: ReadOptions,
    rcond: float | None = None,
) -> Problem:
    """Read and check every file, and only then build the sets.

    Parameters
    ----------
    constraints : sequence of (str, str) or (str,)
        The files of ``A`` and ``b`` for ``Ax = b``, or that of ``A`` alone for ``Ax = 0``.
    start, weights : str or None
        The files of the start and of the weights.
    options : ReadOptions
        How to read them.
    rcond : float or None
        That of each set.
    """
    names = [files[0] for files in constraints]
    matrices = [read_matrix(name, options) for name in names]
    n = matrices[0].shape[1]
    columns = f"{names[0]} has {n} columns"
    sides = []
    for (name, *side), A in zip(constraints, matrices, strict=True):
        m = A.shape[0]
        if A.shape[1] != n:
            raise InputError(f"{name}: is {m} x {A.shape[1]}, but {columns}")
        sides.append(read_vector(side[0], options, m, f"{name} has {m} rows") if side else None)
    x0 = np.zeros(n) if start is None else read_vector(start, options, n, columns, several=True)
    space = n if weights is None else _weighted(read_vector(weights, options, n, columns), weights)
    sets = [
        opsplit.NullSpace(A, space, rcond=rcond)
        if b is None
        else opsplit.Equations(A, b, space, rcond=rcond)
        for A, b in zip(matrices, sides, strict=True)
    ]
    return Problem(x0, sets, names)


def _weighted(weights: NDArray[Any], name: str) -> Any:
    bad = np.flatnonzero((weights.real <= 0) | (weights.imag != 0))
    if len(bad):
        raise InputError(
            f"{name}, entry {bad[0] + 1}: the weight is {weights[bad[0]]}; "
            "every weight must be real and positive"
        )
    return opsplit.Weighted(weights.real)
