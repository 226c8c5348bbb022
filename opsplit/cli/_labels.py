"""Matching the files that share an axis by their labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, repeat
from os.path import commonprefix
from typing import NamedTuple

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.cells import DATE, count_up
from opsplit.cli._readers.contents import Contents, Doubt
from opsplit.cli._readers.delimiters import trim

_UNTRIMMED = re.compile(rb"\n[^\w]|[^\w]\n")  # A label whose first or last byte may be padding.
_FLOAT = re.compile(r"\d{1,15}\.0+|\d(\.\d+)?e\+\d\d")  # 3.0 from pandas, or 1e+05 from R.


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

    def doubts(self) -> list[Doubt]:
        return [doubt for doubt in self.file.doubts if doubt.axis == self.number]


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
                reorder(axis, order, earlier.text)
                moved.append((axis, earlier))
            break
    for axis, earlier in moved[:1]:
        for bare in (other for other in axes if not other.text):
            warn(
                f"{bare.file.name} has no labels, and {axis.file.name} and {earlier.file.name} "
                f"have theirs in different orders; it is taken in the order of {earlier.file.name}"
            )
    return [axis.file.name for axis, _ in moved]


def shuffled_count(axis: Axis) -> list[int] | None:
    """The order that sorts labels which are 0, 1, 2, ... or 1, 2, 3, ... out of order."""
    labels = _numerals(axis)
    order = sorted(range(len(labels)), key=lambda i: (len(labels[i]), labels[i]))
    return order if count_up([labels[i] for i in order]) and not count_up(labels) else None


def share_labels(axis: Axis, other: Axis) -> bool:
    """Tell whether two axes have the same names, in any order, and do more than count."""
    if not axis.text or axis.length != other.length or axis.is_count():
        return False
    return sorted(map(_folded, axis.labels())) == sorted(map(_folded, other.labels()))


def _order(axis: Axis, earlier: Axis, warn: Callable[[str], None]) -> list[int] | None:
    """Where each label of `earlier` is in `axis`, or None if the two are unrelated."""
    if axis.is_count() and earlier.is_count():  # R counts from 1 and pandas from 0.
        return None
    given = axis.labels(), earlier.labels()
    for key in chain((str, _folded, _in_digits), _respellings(axis, earlier)):
        own, wanted = (list(map(key, labels)) for labels in given)
        if own == wanted:
            return list(range(len(own)))
        places = dict(zip(own, range(len(own)), strict=True))
        order = list(map(places.get, wanted, repeat(-1)))
        if len(own) == len(wanted) == len(set(order) - {-1}):
            return order
    own, wanted = (list(map(_folded, labels)) for labels in given)
    counts, needed = Counter(own), Counter(wanted)
    if not counts.keys() & needed.keys() - {""}:
        if _resemble(own, wanted):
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
    if any(each.file.commented and each.number for each in (axis, earlier)):
        warn(f"{name}: {cause}; as one of them is a comment, the files go by position")
        return None
    hints = [doubt.message for doubt in (*axis.doubts(), *earlier.doubts())]
    remedy = "correct it, or pass --by-position to ignore all labels"
    raise InputError("; ".join([f"{name}: {cause}", remedy, *hints]))


def _numerals(axis: Axis) -> list[str]:
    """The labels in plain digits, or none unless they may all be whole numbers."""
    if axis.text.translate(None, b'0123456789.e+" \n'):
        return []
    is_plain = b"." not in axis.text and b"e" not in axis.text
    return axis.labels() if is_plain else list(map(_in_digits, axis.labels()))


def _in_digits(label: str) -> str:
    is_whole = _FLOAT.fullmatch(label) and float(label).is_integer()
    return f"{float(label):.0f}" if is_whole else label


def _folded(label: str) -> str:
    """A label less its letter case, its spacing and the composition of its accents."""
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())


def _respellings(*axes: Axis) -> Iterator[Callable[[str], str]]:
    """What programs do to a name, and a spreadsheet or pandas to a code. A count is neither."""
    if any(count_up(axis.labels()) for axis in axes):
        return
    has_dots = any(
        b"." in axis.text and not re.search(rb'[^\w.\n"\x80-\xff]', axis.text) for axis in axes
    )

    def respelt(label: str) -> str:
        label = re.sub(r"\W", ".", _folded(label)) if has_dots else _folded(label)
        return re.sub(r"^x?0*(?=\d)|(?<=\d)\.0$", "", label)

    yield respelt
    yield lambda label: re.sub(r"(?<=\w)[ _.-]+(?=\w)", " ", _folded(label))


def _resemble(own: list[str], wanted: list[str]) -> bool:
    """Tell whether labels may be the same in another encoding or date format, or with affixes."""
    if not ("".join(own).isascii() or "".join(wanted).isascii()):
        return True
    if _are_alike(own, wanted) or (cores := _cores(own)) == (other := _cores(wanted)):
        return False
    for these, those, stems in (own, wanted, other), (wanted, own, cores):
        has_digits = all(re.search(r"\d", label) for label in those)
        if all(map(DATE.match, these)) and has_digits and not count_up(stems):
            return True
    backwards = [label[::-1] for label in own], [label[::-1] for label in wanted]
    return sorted(cores) == sorted(other) or any(
        _are_alike(sorted(these), sorted(those)) and not _are_alike(these, those)
        for these, those in ((own, wanted), backwards)
    )


def _are_alike(these: list[str], those: list[str]) -> bool:
    """Tell whether each label starts with its counterpart, or is the start of it."""
    return all(a.startswith(b) or b.startswith(a) for a, b in zip(these, those, strict=False))


def _cores(labels: list[str]) -> list[str]:
    """The letters and digits of each label, less the start and the end that all of them share."""
    labels = [re.sub(r"[\W_]", "", label) for label in labels]
    for _ in range(2):  # forwards, then backwards
        shared = len(commonprefix(labels))
        labels = [label[shared:][::-1] for label in labels]
    return labels


def reorder(axis: Axis, order: list[int], text: bytes | bytearray) -> None:
    """`text` is its labels in the new order."""
    file = axis.file
    file.values = file.values.take(order, axis=axis.number)
    file.labels = (file.labels[0], text) if axis.number else (text, file.labels[1])
