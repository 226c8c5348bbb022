"""Finding what separates the cells of a table, where a comma may also mark decimals."""

import csv
import re

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.cells import Row
from opsplit.cli._readers.length import Length
from opsplit.cli._readers.source import Line

_COMMA_DELIMITS = re.compile(r",[ \t]|[ \t],|\d[ij]\)?,")
_BLANK_DELIMITS = re.compile(r"[\dij)][ \t]+[-+(]*\d")
_COMMA_NUMBER = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+(?=,))(,\d+)?([eEdD][+-]?\d+)?")
_NOT_TWO_INTEGERS = re.compile(r"^[^,]*$|^-0,|,0\d|,\d+[eEdD]")


def detect_delimiter(
    titles: list[Line], body: list[Line], name: str, decimal: str | None, length: Length | None
) -> str | None:
    """Return the character between cells, or None for runs of blanks."""
    texts = [text.strip() for _, text in body]
    whole = re.sub(r'"[^"\n]*"', "0", "\n".join(texts))
    for delimiter in ";|":
        if delimiter in whole:
            return delimiter
    spaced = (" " in whole or "\t" in whole) and _BLANK_DELIMITS.search(whole)
    if "," in whole and (not spaced or _COMMA_DELIMITS.search(whole)):
        if length is None or decimal == "." or not all(map(_COMMA_NUMBER.fullmatch, texts)):
            return ","
        return None if _is_one_column(titles, body, name, decimal, length) else ","
    # Where every line has as many tabs, they delimit cells, and may enclose an empty one.
    counts = {text.count("\t") for _, text in body}
    if len(counts) == 1 and "\t" in whole and not re.search(r"\S +\S", whole):
        return "\t"
    return None


def _is_one_column(
    titles: list[Line], body: list[Line], name: str, decimal: str | None, length: Length
) -> bool:
    """Decide whether lines such as ``1,5`` hold one number each or two."""
    if len(body) == 1:
        return length.entries == 1
    if titles and re.fullmatch(r"[^,]*,[^,]+", titles[-1][1]):
        return False
    if any(_NOT_TWO_INTEGERS.search(text.strip()) for _, text in body):
        return True
    if decimal == ",":
        return True
    number, text = body[0]
    raise InputError(
        f"{name}, line {number}: {quote(text)} is ambiguous: it may be one number or two; pass "
        "--decimal comma for one column, or --decimal point for two"
    )


def split(line: Line, delimiter: str | None, name: str) -> Row:
    """Cut a line into cells, without their quotes and padding."""
    number, text = line
    if delimiter is None:
        cells = re.findall(r'"[^"]*"|\S+', text) if '"' in text else text.split()
    elif '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{name}, line {number}: {error}") from None
    else:
        cells = text.split(delimiter)
    return number, [cell.strip().strip("\"'").strip() for cell in cells]
