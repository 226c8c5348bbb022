"""The ways in which programs spell one label differently.

A *text* has one label on each line, so that a rule takes one pass over a million of them.
"""

import re
import unicodedata
from collections.abc import Iterator

# Such as 3.0 from pandas, or 1e+05 from R, with no more digits than a double is written with.
_FLOAT = re.compile(r"^-?((?=.{,22}$)\d{1,15}\.\d+|\d(\.\d{,16})?e[+-]\d\d)$", re.M)
_PADDING = re.compile(r"^0+(?=\d+$)", re.M)
_NOT_IN_R_NAMES = re.compile(r"[^\w.\n]")
_R_WORDS = "if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA"


def spellings(own: str, wanted: str, are_names: bool) -> Iterator[tuple[str, str]]:
    """Yield two texts under ever looser rules. Programs respell names, but not an index."""
    yield own, wanted
    plain = folded(own), folded(wanted)
    yield plain
    for rule in [by_value, _as_words, _less_prefixes] if are_names else [by_value]:
        yield rule(plain[0]), rule(plain[1])
    if are_names and not (_NOT_IN_R_NAMES.search(own) and _NOT_IN_R_NAMES.search(wanted)):
        yield _as_r_names(own), _as_r_names(wanted)


def folded(text: str) -> str:
    """Drop letter case, spacing, quotes at either end, and the composition of accents."""
    lines = unicodedata.normalize("NFC", text).casefold().split("\n")
    if "'" in text or '"' in text:
        lines = [line.strip("'\"") if line.startswith(("'", '"')) else line for line in lines]
    return "\n".join(map(" ".join, map(str.split, lines)))


def by_value(text: str) -> str:
    """Give numbers R's 15 digits at most, whole ones no point or padding, and days no time."""

    def digits(match: re.Match[str]) -> str:
        number = float(match[0])
        return f"{number:.0f}" if number.is_integer() else f"{number:.15g}"

    return _PADDING.sub("", _FLOAT.sub(digits, text)).replace(" 00:00:00", "")


def without_r_prefix(text: str) -> str:
    """Undo what R does to a folded label that starts with a number: -1.5 becomes ``x.1.5``."""
    return re.sub(r"(?m)^x(?=\d)", "", re.sub(r"(?m)^x\.(?=\d)", "-", text))


def _as_words(text: str) -> str:
    """Put one blank for whatever separates two words."""
    return re.sub(r"(?<=\w)[ _.-]+(?=\w)", " ", text)


def _less_prefixes(text: str) -> str:
    """Drop R's prefix and leading zeros, and then compare numbers by value."""
    return re.sub(r"(?m)^0+(?=\d)", "", by_value(without_r_prefix(text)))


def _as_r_names(text: str) -> str:
    """Apply R's `make.names`, and drop letter case."""
    text = re.sub(r"(?m)^(?![^\W\d_]|\.(?!\d))", "X", unicodedata.normalize("NFC", text))
    return re.sub(f"(?m)^({_R_WORDS})$", r"\1.", _NOT_IN_R_NAMES.sub(".", text)).casefold()
