"""The warnings that depend on all the files that share an axis: the unknowns, or some equations."""

import re
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from opsplit.cli._labels import Axis, find_order, sorting
from opsplit.cli._readers.cells import count_up
from opsplit.cli._spelling import folded, without_r_prefix

_IF_RIGHT = "pass --by-position if that is right"


def left_open(axes: list[Axis]) -> Iterator[str]:
    """Yield the second readings of each file, unless a file that has none confirms its length."""
    asked = [[q.message for q in axis.file.questions if q.axis == axis.number] for axis in axes]
    confirmed = {axis.length for axis, messages in zip(axes, asked, strict=True) if not messages}
    for axis, messages in zip(axes, asked, strict=True):
        yield from (q.message for q in axis.file.questions if q.axis is None)
        yield from [] if axis.length in confirmed else messages


def misplaced_labels(axes: list[Axis]) -> Iterator[str]:
    """Warn of a file that has the labels of another among its numbers, or on its other axis."""
    for axis, other in permutations(axes, 2):
        if axis.file is other.file or not other.text or axis.text == other.text:
            continue
        name, remedy = axis.file.name, axis.file.remedies[axis.number]
        if remedy and (not axis.text or axis.numerals()) and _starts_with_labels(axis, other):
            yield f"{name}: the labels of {other.file.name} are read as data; {remedy}"
        if _has_labels(axis.across, other) and not _has_labels(axis, other):
            yield (
                f"{name}: its labels match {other.file.name} only if its rows and columns are "
                f"exchanged; pass --transpose {name} to do so, or --by-position not to"
            )


def unmatched(axes: list[Axis], moved: list[tuple[Axis, Axis]]) -> Iterator[str]:
    """Warn where aligned files go by position, and their labels suggest another order."""
    kinds = [axis for i, axis in enumerate(axes) if all(axis.text != a.text for a in axes[:i])]
    if len(kinds) < 2 or axes[0].length < 2:
        return
    named = []
    for axis in (axis for axis in kinds if axis.text):
        numerals = axis.numerals() or re.findall(r"0*(\d+)", axis.text.decode())
        if len(numerals) == axis.length and sorting(numerals):
            cause = "its labels are numbers out of order, but it goes by position"
            yield f"{axis.file.name}: {cause}; sort it, or {_IF_RIGHT}"
        elif not (axis.is_index() or _is_made_up(axis)):
            named.append(axis.file.name)
    for name in named[1:]:
        cause = f"its labels do not match those of {named[0]}, so the files go by position"
        yield f"{name}: {cause}; spell them alike and save both as UTF-8, or {_IF_RIGHT}"
    for axis, earlier in moved[:1]:
        for bare in (each for each in axes if each.text != earlier.text):
            yield (
                f"{bare.file.name} has {'other' if bare.text else 'no'} labels, and "
                f"{axis.file.name} and {earlier.file.name} have theirs in different orders; it is "
                f"taken in the order of {earlier.file.name}"
            )


def _is_made_up(axis: Axis) -> bool:
    """Tell whether the labels count up, perhaps after V or X, as programs number columns."""
    return count_up([label.lstrip("VXx") for label in axis.labels()])


def _has_labels(axis: Axis, other: Axis) -> bool:
    """Tell whether two axes have the same labels, in any order, which do more than count."""
    is_alike = bool(axis.text) and axis.length == other.length > 1 and not other.is_count()
    return is_alike and find_order(axis, other) is not None


def _starts_with_labels(axis: Axis, other: Axis) -> bool:
    """Tell whether the first numbers along `axis` are the labels of `other`, in any order."""
    if axis.length != other.length or axis.across.length < 2 or _is_made_up(other):
        return False
    try:
        text = without_r_prefix(folded("\n".join(other.labels()))).replace(",", ".")
        numbers = np.array(text.split("\n"), float)
    except ValueError:
        return False
    first = axis.file.values.take(0, axis=1 - axis.number).real
    return np.allclose(np.sort(numbers), np.sort(first), rtol=1e-14, atol=0)  # R writes 15 digits.
