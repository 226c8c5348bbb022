"""The ways in which programs spell one label differently."""

import re
import unicodedata
from collections.abc import Callable
from os.path import commonprefix

from opsplit.cli._readers.cells import DATE, count_up

_FLOAT = re.compile(r"\d{1,15}\.0+|\d(\.\d+)?e\+\d\d")  # 3.0 from pandas, or 1e+05 from R.
_NOT_IN_R_NAMES = re.compile(rb'[^\w.\n"\x80-\xff]')


def in_digits(label: str) -> str:
    is_whole = _FLOAT.fullmatch(label) and float(label).is_integer()
    return f"{float(label):.0f}" if is_whole else label


def folded(label: str) -> str:
    """A label less its letter case, its spacing and the composition of its accents."""
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())


def respellings(*texts: bytes | bytearray) -> tuple[Callable[[str], str], ...]:
    """Keys that undo what R does to a name and a spreadsheet to a code, or ignore separators."""
    has_dots = any(b"." in text and not _NOT_IN_R_NAMES.search(text) for text in texts)

    def respelt(label: str) -> str:
        label = in_digits(folded(label))
        return re.sub(r"^x?0*(?=\d)", "", re.sub(r"\W", ".", label) if has_dots else label)

    return respelt, lambda label: re.sub(r"(?<=\w)[ _.-]+(?=\w)", " ", folded(label))


def resemble(own: list[str], wanted: list[str]) -> bool:
    """Tell whether labels with none in common may yet be the same ones, in another order."""
    if not ("".join(own).isascii() or "".join(wanted).isascii()):  # in two encodings
        return True
    if _are_alike(own, wanted) or _cores(own) == _cores(wanted):  # they are in the same order
        return False
    return _may_be_dates(own, wanted) or _may_be_dates(wanted, own) or _have_affixes(own, wanted)


def _may_be_dates(dates: list[str], labels: list[str]) -> bool:
    """Tell whether `dates` are dates, and `labels` could be the same in another format."""
    return (
        all(map(DATE.match, dates))
        and all(re.search(r"\d", label) for label in labels)
        and not count_up(_cores(labels))
    )


def _have_affixes(own: list[str], wanted: list[str]) -> bool:
    """Tell whether the labels, once sorted, differ only in how they start or end."""
    backwards = [label[::-1] for label in own], [label[::-1] for label in wanted]
    return sorted(_cores(own)) == sorted(_cores(wanted)) or any(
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
