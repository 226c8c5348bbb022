"""Text and CSV tables: comments, titles, headers, row names and margins."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from numpy.typing import NDArray

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.cells import MISSING, Row, is_number, parse_plain, parse_rows
from opsplit.cli._readers.delimiters import detect_delimiter, split
from opsplit.cli._readers.length import Length
from opsplit.cli._readers.options import ReadOptions
from opsplit.cli._readers.source import Line

_STARTS_AS_NUMBER = re.compile(r"""[-+\s"'(\[{=$€£\ufffd]*[.,]?\d""")
_ROW_NAME = re.compile(r'"[^"]*"|[^,;\t]+')
_OVER_ROW_NAMES = re.compile(r'("")?[,;\t]')
_FIRST_CELL = re.compile(r"""[\s"',;|]*([^\s"',;|]*)""")


def read_table(
    lines: Iterable[Line], name: str, options: ReadOptions, length: Length | None
) -> NDArray[Any]:
    """Read a table of numbers: a matrix if `length` is None, and otherwise vectors."""
    kept = [line for line in map(_uncomment, lines) if line[1].strip(' \t,;|"')]
    first = _find_body(kept)
    if first is None:
        found = f"line {kept[0][0]} is {quote(kept[0][1])}" if kept else "it is empty"
        raise InputError(f"{name}: has no line that starts with a number; {found}")
    titles, body = kept[:first], kept[first:]
    delimiter = detect_delimiter(titles, body, name, options.decimal, length)
    table = _read_body(titles, body, delimiter, name, options.decimal)
    options.check_size(name, table.shape)
    if length is not None and 1 in table.shape and table.size != length.entries:
        length.check(name, table.size, _explain_length(titles, body, table.size - length.entries))
    return table


def _read_body(
    titles: list[Line], body: list[Line], delimiter: str | None, name: str, decimal: str | None
) -> NDArray[Any]:
    headers = [split(line, delimiter, name) for line in titles]
    top = split(body[0], delimiter, name)
    _check_headers(headers, top, delimiter, name)
    if len(body) > 1 and len(top[1]) > 1 and not top[1][0] and _counts_up(top[1][1:]):
        if split(body[1], delimiter, name)[1][0]:  # The header ",0,1,2" of pandas.
            headers, body = [top], body[1:]
    else:
        _check_not_numbered(top, body, delimiter, name)
    heading = headers[-1][1] if headers and len(headers[-1][1]) == len(top[1]) else []

    # R and pandas write row names in a first column, under an empty heading or, quoted, under none.
    short = headers and len(headers[-1][1]) == len(top[1]) - 1
    if short and all(text.startswith('"') and text.count('"') == 2 for _, text in body):
        heading = ["", *headers[-1][1]]
    skip = int(len(heading) > 1 and not heading[0] and all(heading[1:]))
    plain = not skip and delimiter != ";" and decimal != ","
    if plain and (table := parse_plain(body, delimiter)) is not None:
        return table
    rows = [split(line, delimiter, name) for line in body]
    rows, left = _rectangle(rows, heading if delimiter and any(heading[1:]) else [], skip, name)
    if delimiter == "," and not any('"' in text for _, text in body):
        decimal = "."
    return parse_rows(rows, name, decimal, "," if delimiter == ";" else ".", left)


def _uncomment(line: Line) -> Line:
    number, text = line
    if "#" not in text and "%" not in text and "//" not in text:
        return line
    for start in re.finditer(r"(?<!\S)(#|//)|^\s*%", text):
        if not MISSING.match(text, start.start()):  # A spreadsheet's #N/A is no comment.
            return number, text[: start.start()]
    return line


def _find_body(lines: list[Line]) -> int | None:
    """Find the first line that starts with a number, or with a row's name and a number."""
    above = ""
    for i, (_, text) in enumerate(lines):
        named = _ROW_NAME.match(text) if _OVER_ROW_NAMES.match(above) else None
        if _is_data(text) or (named and _is_data(text[named.end() :])):
            return i
        above = text
    return None


def _is_data(text: str) -> bool:
    match = _FIRST_CELL.match(text)
    cell = match[1] if match else ""
    return bool(_STARTS_AS_NUMBER.match(cell) or MISSING.fullmatch(cell))


def _check_headers(headers: list[Row], top: Row, delimiter: str | None, name: str) -> None:
    """Refuse to skip a line that may be a row of data with a bad first cell."""
    for number, cells in headers:
        numbers = sum(is_number(cell, ".") or is_number(cell, ",") for cell in cells)
        enough = 1 if delimiter else len(cells) / 2  # A title's words may include a year.
        if len(cells) == len(top[1]) and numbers >= enough and all(map(bool, cells)):
            raise InputError(
                f"{name}, line {number}, column 1: {quote(cells[0])} is not a number; if the line "
                "is a header, start it with #"
            )


def _counts_up(cells: list[str]) -> bool:
    return all(cell == str(i) for i, cell in enumerate(cells))


def _check_not_numbered(top: Row, body: list[Line], delimiter: str | None, name: str) -> None:
    """Refuse a first row that looks like the header pandas gives to unnamed columns."""
    number, cells = top
    if len(cells) > 1 and len(body) > 1 and _counts_up(cells):
        below = (cell for line in body[1:] for cell in split(line, delimiter, name)[1])
        if not any(cell.lstrip("+-").isdigit() for cell in below):
            raise InputError(
                f"{name}, line {number}: {quote(body[0][1])} is ambiguous: it may number the "
                "columns; start the line with # if so, or write 0.0 for 0 if it is data"
            )


def _rectangle(rows: list[Row], heading: list[str], skip: int, name: str) -> tuple[list[Row], int]:
    """Return equally long rows less `skip` columns and empty margins, and where they start."""
    used = {i for _, cells in [(0, heading), *rows] for i, cell in enumerate(cells) if cell}
    left, right = max(min(used, default=0), skip), max(used, default=0) + 1
    top, width = rows[0][0], min(len(rows[0][1]), right)
    for number, cells in rows:
        if min(len(cells), right) != width:
            cut = len(cells) < width and number == rows[-1][0]
            raise InputError(
                f"{name}, line {number}: has {len(cells)} cells, but line {top} has {width}"
                + "; the file may be truncated" * cut
            )
    return [(number, cells[left:right]) for number, cells in rows], left


def _explain_length(titles: list[Line], body: list[Line], excess: int) -> str:
    """Point at the line that may account for a vector's wrong length."""
    if excess == 1 and body[0][1].strip() == "0":
        return f"; if the 0 on line {body[0][0]} is a header, delete it"
    if excess > 0:
        return ""
    blank = next((a + 1 for (a, _), (b, _) in pairwise(body) if b > a + 1), None)
    if blank is not None:
        return f"; line {blank} holds no number"
    if titles:
        return f"; line {titles[-1][0]}, {quote(titles[-1][1])}, was taken for a header"
    return ""
