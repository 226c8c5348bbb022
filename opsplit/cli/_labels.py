"""Matching the files that share an axis by their labels."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import repeat
from typing import NamedTuple

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.cells import count_up
from opsplit.cli._readers.contents import Contents, Doubt
from opsplit.cli._readers.delimiters import trim
from opsplit.cli._spelling import cores, folded, in_digits, resemble, spellings

_UNTRIMMED = re.compile(rb"\n[^\w]|[^\w]\n")  # A label whose first or last byte may be padding.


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
        labels = self.text.decode().split("\n")[:-1]
        return list(map(trim, labels)) if _UNTRIMMED.search(b"\n" + self.text) else labels

    def is_count(self) -> bool:
        """Tell whether the labels count up from 0 or 1, however the numbers are spelt."""
        return count_up(_numerals(self) or [""])

    def is_index(self) -> bool:
        """Tell whether they count as programs do for want of names. Leading zeros mark a code."""
        return self.is_count() and not re.search(rb'(?m)^"?0\d', self.text)

    def doubts(self) -> list[Doubt]:
        return [doubt for doubt in self.file.doubts if doubt.axis == self.number]


def align(axes: Sequence[Axis], warn: Callable[[str], None]) -> list[str]:
    """Put each axis in the order of the first one with the same labels; name the files moved."""
    labelled, moved = [axis for axis in axes if axis.text], []
    leaders = {id(axis): axis for axis in axes}  # the first axis that has the labels of each
    for i, axis in enumerate(labelled):
        for earlier in labelled[:i]:
            order = [] if axis.text == earlier.text else _order(axis, earlier, warn)
            if order is None:
                continue
            leaders[id(axis)] = leaders[id(earlier)]
            if order != sorted(order):
                reorder(axis, order, earlier.text)
                moved.append((axis, earlier))
            break
    for axis, earlier in moved[:1]:
        for bare in (each for each in axes if leaders[id(each)] is not leaders[id(axis)]):
            warn(
                f"{bare.file.name} has {'other' if bare.text else 'no'} labels, and "
                f"{axis.file.name} and {earlier.file.name} have theirs in different orders; it is "
                f"taken in the order of {earlier.file.name}"
            )
    return [axis.file.name for axis, _ in moved]


def shuffled_count(axis: Axis) -> list[int] | None:
    """The order that sorts labels which are 0, 1, 2, ... or 1, 2, 3, ... out of order."""
    return _sorting(_numerals(axis))


def hides_shuffled_count(axis: Axis) -> bool:
    """Tell whether the labels are such numbers after a common word, as `node 2` and `node 1`."""
    return bool(axis.text) and bool(_sorting(_each(in_digits, cores(axis.labels()))))


def _sorting(labels: list[str]) -> list[int] | None:
    order = sorted(range(len(labels)), key=lambda i: (len(labels[i]), labels[i]))
    return order if count_up([labels[i] for i in order]) and not count_up(labels) else None


def share_labels(axis: Axis, other: Axis) -> bool:
    """Tell whether two axes have the same names, in any order, and do more than count."""
    if not axis.text or axis.length != other.length or axis.is_index():
        return False
    return sorted(_each(folded, axis.labels())) == sorted(_each(folded, other.labels()))


def _order(axis: Axis, earlier: Axis, warn: Callable[[str], None]) -> list[int] | None:
    """Where each label of `earlier` is in `axis`, or None if the two are unrelated."""
    if axis.is_count() and earlier.is_count():  # R counts from 1 and pandas from 0.
        return None
    given = axis.labels(), earlier.labels()
    are_names = not (axis.is_index() or earlier.is_index())
    for texts in spellings("\n".join(given[0]), "\n".join(given[1]), are_names):
        if (order := _places(*texts)) is not None:
            return order
    own, wanted = (_each(folded, labels) for labels in given)
    counts, needed = Counter(own), Counter(wanted)
    if not counts.keys() & needed.keys() - {""}:
        if resemble(own, wanted):
            warn(
                f"{axis.file.name} and {earlier.file.name} have no label in common, so they go by "
                "position; if they should, spell them alike, and save both as UTF-8"
            )
        return None
    name, other = axis.file.name, earlier.file.name
    kind, other_kind = (("row name", "heading")[each.number] for each in (axis, earlier))
    if (i := next((i for i, key in enumerate(own) if key not in needed), None)) is not None:
        cause = f"has the label {quote(given[0][i])}, which is no {other_kind} of {other}"
    elif (i := next((i for i, key in enumerate(wanted) if key not in counts), None)) is not None:
        cause = f"lacks the label {quote(given[1][i])}, which is a {other_kind} of {other}"
    else:
        label = quote(given[0][next(i for i, k in enumerate(own) if max(counts[k], needed[k]) > 1)])
        cause = f"cannot be matched with {other}, as the {kind} {label} is used more than once"
    if any(each.file.unsure and each.number for each in (axis, earlier)):
        warn(f"{name}: {cause}; as one may be a comment or a title, the files go by position")
        return None
    hints = [doubt.message for doubt in (*axis.doubts(), *earlier.doubts())]
    remedy = "correct it, or pass --by-position to ignore all labels"
    raise InputError("; ".join([f"{name}: {cause}", remedy, *hints]))


def _places(own: str, wanted: str) -> list[int] | None:
    """Where each line of `wanted` is in `own`, if the two have the same lines."""
    first = own.partition("\n")[0]
    if len(own) != len(wanted) or f"\n{first}\n" not in f"\n{wanted}\n":  # quick, and usual
        return None
    lines = own.split("\n")
    if own == wanted:
        return list(range(len(lines)))
    places = dict(zip(lines, range(len(lines)), strict=True))
    order = list(map(places.get, wanted.split("\n"), repeat(-1)))
    return order if len(lines) == len(order) == len(set(order) - {-1}) else None


def _each(rule: Callable[[str], str], labels: list[str]) -> list[str]:
    return rule("\n".join(labels)).split("\n")


def _numerals(axis: Axis) -> list[str]:
    """The labels in plain digits, or none unless they may all be whole numbers."""
    if not axis.text or axis.text.translate(None, b'0123456789.e+" \n'):
        return []
    return _each(in_digits, axis.labels())


def reorder(axis: Axis, order: list[int], text: bytes | bytearray) -> None:
    """`text` is its labels in the new order."""
    file = axis.file
    file.values = file.values.take(order, axis=axis.number)
    file.labels = (file.labels[0], text) if axis.number else (text, file.labels[1])
