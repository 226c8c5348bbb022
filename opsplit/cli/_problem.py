"""From the files named on the command line to a start and a list of sets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import opsplit
from opsplit.cli import _doubts
from opsplit.cli._errors import InputError
from opsplit.cli._labels import Axis, align, reorder, shuffled_count
from opsplit.cli._readers.arrays import read_matrix
from opsplit.cli._readers.contents import Contents
from opsplit.cli._readers.options import ReadOptions


@dataclass(frozen=True)
class Inputs:
    """The files of a problem, in one order of the equations and one of the unknowns."""

    matrices: list[Contents]
    sides: list[Contents | None]
    start: Contents | None
    weights: Contents | None
    reordered: list[str]

    @property
    def unknowns(self) -> list[Axis]:
        """Each file's axis of the unknowns."""
        vectors = [Axis(file, 0) for file in (self.start, self.weights) if file]
        return [Axis(A, 1) for A in self.matrices] + vectors

    def labels(self) -> list[str]:
        """The names of the unknowns, from the first file that does more than count them."""
        found = sorted((axis for axis in self.unknowns if axis.text), key=Axis.is_count)
        return found[0].labels() if found else []


def read_inputs(
    constraints: Sequence[Sequence[str]],
    start: str | None,
    weights: str | None,
    options: ReadOptions,
    by_position: bool,
    warn: Callable[[str], None],
) -> Inputs:
    """Read, match and check the files of each ``(A, b)`` or ``(A,)``, the start and the weights."""
    matrices = [read_matrix(files[0], options) for files in constraints]
    sides = [
        read_vector(files[1], options, A.values.shape[0]) if files[1:] else None
        for files, A in zip(constraints, matrices, strict=True)
    ]
    n = max(A.values.shape[1] for A in matrices)
    x0, w = (None if name is None else read_vector(name, options, n) for name in (start, weights))
    inputs = Inputs(matrices, sides, x0, w, [])
    groups = [
        [Axis(file, 0) for file in pair if file] for pair in zip(matrices, sides, strict=True)
    ]
    groups.insert(0, inputs.unknowns)
    for axes in groups:
        _pad_triplets(axes, options)
        if not by_position:
            inputs.reordered.extend([*_sort_by_index(axes, options), *align(axes, warn)])
        for axis in axes[1:]:
            check_fit(axis, axes[0], several=axis.file is x0)
    for message in _doubts_of(groups, x0, options, by_position):
        warn(message)
    for A in matrices:
        A.values = A.values.tocsr() if sparse.issparse(A.values) else A.values
    for vector in filter(None, (*sides, x0, w)):
        options.check_size(vector.name, vector.values.shape)
        dense = vector.values.toarray() if sparse.issparse(vector.values) else vector.values
        vector.values = dense.ravel() if dense.shape[1] == 1 else dense
    return inputs


def read_vector(argument: str, options: ReadOptions, length: int) -> Contents:
    """Read columns that should have `length` entries. A single row becomes a column."""
    file = read_matrix(argument, options, length)
    if file.values.shape[1] != 1 and min(file.values.shape) <= 1:
        file.values, file.labels = file.values.reshape(-1, 1), file.labels[::-1]
        file.doubts = tuple(doubt._replace(axis=1 - doubt.axis) for doubt in file.doubts)
    return file


def check_fit(axis: Axis, first: Axis, *, several: bool = False) -> None:
    """Refuse a file that does not fit the matrix before it, with what may be the cause."""
    file, (m, n) = axis.file, axis.file.values.shape
    if axis.length == first.length and (axis.number or several or n == 1):
        return
    reason = f"{first.file.name} has {first.length} {('rows', 'columns')[first.number]}"
    hints = [doubt.message for doubt in (*file.doubts, *first.file.doubts)]
    if axis.number:
        cause = f"is {m} x {n}, but {reason}"
    elif n > 1:
        layout = "one vector in each column" if several else "one row or one column"
        cause = f"is {m} x {n}; expected {layout}, and {reason}"
        if not hints and 2 in (m, n) and not file.labels[0]:
            line, option = ("column", "--row-names") if n == 2 else ("row", "--headings")
            hints = [f"if its first {line} holds labels, pass {option} {file.name}"]
    else:
        cause = f"has {m} {'entry' if m == 1 else 'entries'}, but {reason}"
        hints = [file.skipped] * bool(file.skipped and m < first.length) + hints
    raise InputError("; ".join([f"{file.name}: {cause}", *hints]))


def build_sets(inputs: Inputs, rcond: float | None) -> tuple[NDArray[Any], list[Any]]:
    """Return the arguments of `opsplit.project`."""
    n = inputs.unknowns[0].length
    space = n if inputs.weights is None else _weighted(inputs.weights)
    sets = [
        opsplit.NullSpace(A.values, space, rcond=rcond)
        if b is None
        else opsplit.Equations(A.values, b.values, space, rcond=rcond)
        for A, b in zip(inputs.matrices, inputs.sides, strict=True)
    ]
    return np.zeros(n) if inputs.start is None else inputs.start.values, sets


def _pad_triplets(axes: list[Axis], options: ReadOptions) -> None:
    """Triplets do not show empty rows and columns at the end, so take those from other files."""
    length = max(axis.length for axis in axes)
    for file, number in axes:
        if file.name in options.triplets:
            m, n = file.values.shape
            file.values.resize((m, length) if number else (length, n))


def _sort_by_index(axes: list[Axis], options: ReadOptions) -> Iterator[str]:
    """Labels that are the indices of triplets, out of order, put their files in that order."""
    if any(axis.file.name in options.triplets for axis in axes):
        for axis in axes:
            if order := shuffled_count(axis):
                labels = axis.labels()
                reorder(axis, order, "".join(f"{labels[i]}\n" for i in order).encode())
                yield axis.file.name


def _doubts_of(
    groups: list[list[Axis]], start: Contents | None, options: ReadOptions, by_position: bool
) -> Iterator[str]:
    for axes in [*groups, *([[Axis(start, 1)]] if start else [])]:
        yield from _doubts.of_lengths(axes)
    if by_position:
        return
    for axes in groups:
        yield from _doubts.of_labels(axes, options)
    for pair in (axes for axes in groups[1:] if len(axes) == 2):
        yield from _doubts.of_right_side(*pair)
    if start and start.values.shape[1] > 1:
        yield from _doubts.of_transposed(Axis(start, 0), groups[0])


def _weighted(file: Contents) -> Any:
    weights = file.values
    bad = np.flatnonzero((weights.real <= 0) | (weights.imag != 0))
    if len(bad):
        labels = Axis(file, 0).labels()
        place = repr(labels[bad[0]]) if labels else bad[0] + 1
        raise InputError(
            f"{file.name}, entry {place}: the weight is {weights[bad[0]]}; "
            "every weight must be real and positive"
        )
    return opsplit.Weighted(weights.real)
