"""From the files named on the command line to a start and a list of sets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import opsplit
from opsplit.cli import _questions
from opsplit.cli._errors import InputError
from opsplit.cli._labels import Axis, align, sorting
from opsplit.cli._readers.arrays import read_matrix
from opsplit.cli._readers.contents import Contents
from opsplit.cli._readers.options import ReadOptions


@dataclass(frozen=True)
class Inputs:
    """The files of a problem, in one order of the equations and one of the unknowns."""

    matrices: list[Contents]
    sides: list[list[Contents]]  # For each matrix, the vectors with an entry for each of its rows.
    vectors: dict[str, Contents]  # By role, those with an entry for each unknown.
    reordered: list[str]

    @property
    def unknowns(self) -> list[Axis]:
        """Each file's axis of the unknowns."""
        return [Axis(A, 1) for A in self.matrices] + [Axis(x, 0) for x in self.vectors.values()]

    def labels(self) -> list[str]:
        """Return the names of the unknowns, from the first file that does more than count them."""
        found = sorted((axis for axis in self.unknowns if axis.text), key=Axis.is_count)
        return found[0].labels() if found else []


def read_inputs(
    constraints: Sequence[Sequence[str]],
    vectors: dict[str, str],
    options: ReadOptions,
    by_position: bool,
    warn: Callable[[str], None],
) -> Inputs:
    """Read, match and check each matrix with the files that follow it, and the `vectors`."""
    matrices = [read_matrix(files[0], options) for files in constraints]
    sides = [
        [read_vector(name, options, A.values.shape[0]) for name in files[1:]]
        for files, A in zip(constraints, matrices, strict=True)
    ]
    n = max(A.values.shape[1] for A in matrices)
    by_role = {role: read_vector(name, options, n) for role, name in vectors.items()}
    inputs, start = Inputs(matrices, sides, by_role, []), by_role.get("start")
    rows = [[Axis(file, 0) for file in (A, *b)] for A, b in zip(matrices, sides, strict=True)]
    messages = [*_questions.left_open([Axis(start, 1)])] if start else []
    for axes in [inputs.unknowns, *rows]:
        messages += _match(axes, inputs, options, by_position)
    for message in messages:
        warn(message)
    for A in matrices:
        A.values = A.values.tocsr() if sparse.issparse(A.values) else A.values
    for vector in (*(b for files in sides for b in files), *by_role.values()):
        options.check_size(vector.name, vector.values.shape)
        dense = vector.values.toarray() if sparse.issparse(vector.values) else vector.values
        vector.values = dense.ravel() if dense.shape[1] == 1 else dense
    return inputs


def read_vector(argument: str, options: ReadOptions, length: int) -> Contents:
    """Read columns that should have `length` entries. A single row becomes a column."""
    file = read_matrix(argument, options, length)
    if file.values.shape[1] != 1 and min(file.values.shape) <= 1:
        file.transpose()
        file.values = file.values.reshape(-1, 1)
    return file


def _match(axes: list[Axis], inputs: Inputs, options: ReadOptions, by_position: bool) -> list[str]:
    """Put axes of the `inputs` in one order, and return the warnings."""
    messages = list(_questions.left_open(axes))
    _pad_triplets(axes, options)
    moved = []
    try:
        if not by_position:
            messages += _questions.misplaced_labels(axes)
            inputs.reordered.extend(_sort_by_index(axes, options))
            moved = list(align(axes))
        for axis in axes[1:]:
            check_fit(axis, axes[0], several=axis.file is inputs.vectors.get("start"))
    except InputError as error:  # A second reading of any of the files may be the cause.
        hints = [question.message for axis in axes for question in axis.file.questions]
        raise InputError("; ".join(dict.fromkeys([str(error), *messages, *hints]))) from None
    inputs.reordered.extend(axis.file.name for axis, _ in moved)
    return messages if by_position else [*messages, *_questions.unmatched(axes, moved)]


def check_fit(axis: Axis, first: Axis, *, several: bool = False) -> None:
    """Refuse a file that does not fit the matrix before it, with what may be the cause."""
    file, (m, n) = axis.file, axis.file.values.shape
    if axis.length == first.length and (axis.number or several or n == 1):
        return
    reason = f"{first.file.name} has {first.length} {('rows', 'columns')[first.number]}"
    hints = []
    if axis.number:
        cause = f"is {m} x {n}, but {reason}"
    elif n > 1:
        layout = "one vector in each column" if several else "one row or one column"
        cause = f"is {m} x {n}; expected {layout}, and {reason}"
        hints = [file.remedies[n != 2]] if 2 in (m, n) and not file.questions else []
    else:
        cause = f"has {m} {'entry' if m == 1 else 'entries'}, but {reason}"
        hints = [file.skipped] if m < first.length else []
    for one, other in (first, axis), (axis, first):
        if one.across.length == other.length != one.length and other.length > 1:
            name = one.file.name
            hints.append(f"if {name} is the other way round, pass --transpose {name}")
    raise InputError("; ".join(filter(None, [f"{file.name}: {cause}", *hints])))


def build_sets(inputs: Inputs, rcond: float | None) -> tuple[NDArray[Any], list[Any]]:
    """Return the arguments of `opsplit.project`."""
    n = inputs.unknowns[0].length
    start, weights = inputs.vectors.get("start"), inputs.vectors.get("weights")
    space = n if weights is None else _weighted(weights)
    sets = [
        opsplit.Equations(A.values, sides[0].values, space, rcond=rcond)
        if sides
        else opsplit.NullSpace(A.values, space, rcond=rcond)
        for A, sides in zip(inputs.matrices, inputs.sides, strict=True)
    ]
    return np.zeros(n) if start is None else start.values, sets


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
            if order := sorting(axis.numerals()):
                labels = axis.labels()
                axis.reorder(order, "".join(f"{labels[i]}\n" for i in order).encode())
                yield axis.file.name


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
