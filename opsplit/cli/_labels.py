"""Matching the files that share an axis by their labels."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.cells import count_up
from opsplit.cli._readers.contents import Contents
from opsplit.cli._readers.delimiters import trim


class Axis(NamedTuple):
    """The rows (0) or the columns (1) of a file."""

    file: Contents
    number: int

    @property
    def length(self) -> int:
        return int(self.file.values.shape[self.number])

    @property
    def text(self) -> bytes | bytearray:
        return self.file.labels[self.number]

    def labels(self) -> list[str]:
        return [trim(label) for label in self.text.decode().split("\n")[:-1]]


def align(axes: Sequence[Axis], warn: Callable[[str], None]) -> list[str]:
    """Put each axis in the order of the first one with the same labels; name the files moved."""
    labelled, moved = [axis for axis in axes if axis.text], []
    for i, axis in enumerate(labelled):
        for earlier in labelled[:i]:
            if axis.text == earlier.text:
                break
            if (order := _order(axis, earlier, warn)) is None:
                continue
            if order != sorted(order):
                _reorder(axis, order, earlier)
                moved.append((axis, earlier))
            break
    for axis, earlier in moved[:1]:
        for bare in (other for other in axes if not other.text):
            warn(
                f"{bare.file.name} has no labels, and {axis.file.name} and {earlier.file.name} "
                f"have theirs in different orders; it is taken in the order of {earlier.file.name}"
            )
    return [axis.file.name for axis, _ in moved]


def share_labels(axis: Axis, other: Axis) -> bool:
    """Tell whether two axes have the same names, in any order, and do more than count."""
    if not axis.text or axis.length != other.length or count_up(labels := axis.labels()):
        return False
    return sorted(map(_folded, labels)) == sorted(map(_folded, other.labels()))


def _order(axis: Axis, earlier: Axis, warn: Callable[[str], None]) -> list[int] | None:
    """Where each label of `earlier` is in `axis`, or None if the two are unrelated."""
    own, wanted = given = axis.labels(), earlier.labels()
    if count_up(own) and count_up(wanted):  # R counts from 1 and pandas from 0: both are positions.
        return None
    if sorted(own) != sorted(wanted):
        own, wanted = list(map(_folded, own)), list(map(_folded, wanted))
    if own == wanted:
        return list(range(len(own)))
    counts, needed = Counter(own), Counter(wanted)
    if not counts.keys() & needed.keys() - {""}:
        return None
    name, other = axis.file.name, earlier.file.name
    kind, other_kind = (("row name", "heading")[each.number] for each in (axis, earlier))
    if (i := next((i for i, key in enumerate(own) if key not in needed), None)) is not None:
        cause = f"has the label {quote(given[0][i])}, which is no {other_kind} of {other}"
    elif (i := next((i for i, key in enumerate(wanted) if key not in counts), None)) is not None:
        cause = f"lacks the label {quote(given[1][i])}, which is a {other_kind} of {other}"
    elif repeated := [key for key in own if max(counts[key], needed[key]) > 1]:
        label = quote(given[0][own.index(repeated[0])])
        cause = f"cannot be matched with {other}, as the {kind} {label} is used more than once"
    else:
        places = {key: i for i, key in enumerate(own)}
        return [places[key] for key in wanted]
    if any(each.file.commented and each.number for each in (axis, earlier)):
        warn(f"{name}: {cause}; as one of them is a comment, the files go by position")
        return None
    raise InputError(f"{name}: {cause}; correct it, or pass --by-position to ignore all labels")


def _folded(label: str) -> str:
    """A label less its letter case, its spacing and the composition of its accents."""
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())


def _reorder(axis: Axis, order: list[int], earlier: Axis) -> None:
    file = axis.file
    file.values = file.values.take(order, axis=axis.number)
    file.labels = (file.labels[0], earlier.text) if axis.number else (earlier.text, file.labels[1])
