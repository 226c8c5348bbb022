"""The ways in which programs spell one label differently.

A *text* has one label on each line, so that a rule takes one pass over a million of them.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from os.path import commonprefix

from opsplit.cli._readers.cells import DATE, count_up

# Such as 3.0 from pandas, or 1e+05 from R, with no more digits than a double is written with.
_FLOAT = re.compile(r"^-?((?=.{,22}$)\d{1,15}\.\d+|\d(\.\d{,16})?e[+-]\d\d)$", re.M)
_PADDING = re.compile(r"^0+(?=\d+$)", re.M)
_NOT_IN_R_NAMES = re.compile(r"[^\w.\n]")
_R_WORDS = "if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA"
_R_ESCAPE = "<u+"  # R writes <U+043C> for a letter that the locale lacks.
_MONTH_OR_YEAR = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|(?<!\d)(19|20)\d\d")


def folded(text: str) -> str:
    """Less letter case, spacing and the composition of accents."""
    lines = unicodedata.normalize("NFC", text).casefold().split("\n")
    return "\n".join(map(" ".join, map(str.split, lines)))


def in_digits(text: str) -> str:
    """With each number in R's 15 digits at most, and whole ones with no point or exponent."""

    def digits(match: re.Match[str]) -> str:
        number = float(match[0])
        return f"{number:.0f}" if number.is_integer() else f"{number:.15g}"

    return _PADDING.sub("", _FLOAT.sub(digits, text))


def _as_r_names(text: str) -> str:
    """What R's `make.names` gives."""
    text = re.sub(r"(?m)^(?![^\W\d_]|\.(?!\d))", "X", unicodedata.normalize("NFC", text))
    return re.sub(f"(?m)^({_R_WORDS})$", r"\1.", _NOT_IN_R_NAMES.sub(".", text))


def _from_r_numbers(text: str) -> str:
    """Undo what `make.names` does to folded numbers: -1.5 becomes ``x.1.5``."""
    return re.sub(r"(?m)^x(?=\d)", "", re.sub(r"(?m)^x\.(?=\d)", "-", text))


def as_numbers(labels: list[str]) -> list[float]:
    """The numbers that the labels spell. None unless all do, or if they count, as x1, x2 do."""
    lines = _from_r_numbers("\n".join(labels).lower().replace(",", ".")).split("\n")
    try:
        return [] if count_up(lines) else list(map(float, lines))
    except ValueError:
        return []


def spellings(own: str, wanted: str, are_names: bool) -> Iterator[tuple[str, str]]:
    """Two texts under ever looser rules. Only names, unlike a count, are respelt by programs."""

    def under(rule: Callable[[str], str], *texts: str) -> tuple[str, str]:
        return rule(texts[0]), rule(texts[1])

    yield own, wanted
    yield (plain := under(folded, own, wanted))
    yield (numbers := under(in_digits, *plain))
    if not are_names:
        return
    in_r = [text for text in (own, wanted) if not _NOT_IN_R_NAMES.search(text)]
    if any(mark in text for text in in_r for mark in ".X"):
        yield under(lambda text: _as_r_names(text).casefold(), own, wanted)
        yield under(lambda text: in_digits(_from_r_numbers(text)), *plain)
        numbers = under(lambda text: _NOT_IN_R_NAMES.sub(".", text), *numbers)
    yield under(lambda text: re.sub(r"(?m)^(x0*|0+)(?=\d)", "", text), *numbers)
    yield under(lambda text: re.sub(r"(?<=\w)[ _.-]+(?=\w)", " ", text), *plain)


def resemble(own: list[str], wanted: list[str]) -> bool:
    """Tell whether folded labels with none in common may yet be the same, in another order."""
    if _merge_in_r(own, wanted) or _merge_in_r(wanted, own):
        return True
    if len(own) == 1 or _are_alike(own, wanted):  # they are in the same order
        return False
    these, those = cores(own), cores(wanted)
    if these == those:
        return False
    return (
        all(not text.isascii() or _R_ESCAPE in text for text in map("".join, (own, wanted)))
        or sorted(these) == sorted(those)
        or _have_affixes(own, wanted)
        or _have_same_numbers(own, wanted)
        or (_may_be_dates(own, wanted) and not count_up(those))
        or (_may_be_dates(wanted, own) and not count_up(these))
    )


def cores(labels: list[str]) -> list[str]:
    """The letters and digits of each label, less accents, and the start and end that all share."""
    text = re.sub(r"[^\w\n]|_", "", unicodedata.normalize("NFD", "\n".join(labels)))
    for _ in range(2):  # forwards, then backwards
        shared = len(commonprefix(lines := text.split("\n")))
        text = "\n".join([line[shared:] for line in lines])[::-1]
    return text.split("\n")


def _merge_in_r(labels: list[str], names: list[str]) -> bool:
    """Tell whether R made `names` of `labels`, numbering those that merged: `a+` and `a-`."""
    if not any(name.endswith(".1") for name in names):
        return False
    return set(_as_r_names("\n".join(labels)).casefold().split("\n")) < set(names)


def _may_be_dates(dates: list[str], labels: list[str]) -> bool:
    """Tell whether `dates` look like dates, and `labels` could be the same in another format."""
    if all(map(DATE.match, dates)) and all(re.search(r"\d", label) for label in labels):
        return True
    return all(all(map(_MONTH_OR_YEAR.search, each)) for each in (dates, labels))


def _have_affixes(own: list[str], wanted: list[str]) -> bool:
    """Tell whether the labels, once sorted, differ only in how they start or end."""
    backwards = [label[::-1] for label in own], [label[::-1] for label in wanted]
    return any(
        _are_alike(sorted(these), sorted(those)) and not _are_alike(these, those)
        for these, those in ((own, wanted), backwards)
    )


def _have_same_numbers(own: list[str], wanted: list[str]) -> bool:
    """Tell whether the labels hold the same numbers, which tell them apart, in another order."""
    texts = (re.sub(r"[^\d\n]+|(?<!\d)0+(?=\d)", " ", "\n".join(each)) for each in (own, wanted))
    these, those = ([" ".join(line.split()) for line in text.split("\n")] for text in texts)
    return these != those and len(set(these)) == len(these) and set(these) == set(those)


def _are_alike(these: list[str], those: list[str]) -> bool:
    """Tell whether each label starts with its counterpart, or is the start of it."""
    return all(a.startswith(b) or b.startswith(a) for a, b in zip(these, those, strict=False))
