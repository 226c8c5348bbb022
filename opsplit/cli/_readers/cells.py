"""From the cells of a text file to numbers."""

import cmath
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.source import Line

Row = tuple[int, list[str]]
"""A line's number and its cells."""

MISSING = re.compile(
    r"[+-]?(nan(\(\w*\))?|inf|infinity|∞)|<?n/?a>?|null|none|missing|[-?.*]"
    r"|#(n/a|nv|name\?|(div/0|value|ref|num|null|wert|zahl)!)",
    re.IGNORECASE,
)
"""What programs write where they have no finite number."""

_UNSIGNED = r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.ASCII)
_COMPLEX = re.compile(rf"([+-]?{_UNSIGNED}(?=[+-]))?[+-]?{_UNSIGNED}j", re.ASCII)
_LETTERS = str.maketrans("dDEiIJ", "eeejjj")
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")  # Fortran's 0.5-100
_GROUPED = {  # By decimal mark: a number whose thousands are separated by the other mark.
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_OPTION = "pass --decimal point or --decimal comma"


def parse_plain(lines: Sequence[Line], delimiter: str | None) -> NDArray[Any] | None:
    """Read a clean table of finite real numbers quickly, or return None if it is not one."""
    try:
        table = np.loadtxt([text for _, text in lines], delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if np.isfinite(table).all() else None


def parse_rows(
    rows: Sequence[Row], name: str, decimal: str | None, usual: str = ".", margin: int = 0
) -> NDArray[Any]:
    """Read rows of equal length, naming the first cell that is not a finite number.

    Parameters
    ----------
    rows : sequence of (int, list of str)
        Line numbers and cells.
    name : str
        The file, for messages.
    decimal : {".", ","} or None
        The decimal mark to take if the cells leave it in doubt.
    usual : {".", ","}
        The decimal mark that goes with the file's delimiter.
    margin : int
        How many columns the file has to the left of these cells.
    """
    mark = _detect_mark(rows, name, decimal, usual, margin)
    values = []
    for line, column, cell in _each_cell(rows, margin):
        try:
            values.append(_parse(cell, mark))
        except ValueError as error:
            raise InputError(f"{name}, line {line}, column {column}: {error}") from None
    return np.array(values).reshape(len(rows), -1)


def _each_cell(rows: Sequence[Row], margin: int) -> Iterator[tuple[int, int, str]]:
    for line, cells in rows:
        for column, cell in enumerate(cells, margin + 1):
            yield line, column, cell


def _detect_mark(
    rows: Sequence[Row], name: str, decimal: str | None, usual: str, margin: int
) -> str:
    """Find the decimal mark from the cells that can be read in only one way."""
    certain: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    grouping = False
    for line, column, cell in _each_cell(rows, margin):
        for mark, other in _OTHER.items():
            if mark not in cell:
                continue
            if _GROUPED[other].fullmatch(cell):
                if other in cell or cell.count(mark) > 1:
                    grouping = True
                    certain.setdefault(other, f"line {line}, column {column}: {quote(cell)}")
                elif mark not in doubtful:
                    doubtful[mark] = f"line {line}, column {column}: {quote(cell)}"
            elif mark not in certain and other not in cell and is_number(cell, mark):
                certain[mark] = f"line {line}, column {column}: {quote(cell)}"
    if len(certain) == 2:
        raise InputError(
            f"{name}, {certain[',']} has a decimal comma, but {certain['.']} has a decimal "
            "point; use one mark throughout"
        )
    mark = next(iter(certain), decimal or usual)
    if _OTHER[mark] in doubtful and not grouping and mark != decimal:
        remedy = _OPTION
        if certain:
            remedy = f"correct it, or pass --decimal {'point' if mark == '.' else 'comma'}"
            remedy += " for thousands"
        raise InputError(
            f"{name}, {doubtful[_OTHER[mark]]} is ambiguous: {_OTHER[mark]!r} may mark decimals "
            f"or thousands; {remedy}"
        )
    return mark


def is_number(cell: str, mark: str) -> bool:
    """Tell whether a cell is a finite number with this decimal mark."""
    try:
        _parse(cell, mark)
    except ValueError:
        return False
    return True


def _parse(cell: str, mark: str) -> complex:
    text = cell
    if _OTHER[mark] in text:
        if not _GROUPED[mark].fullmatch(text):
            raise ValueError(f"{quote(cell)} is not a number with the decimal mark {mark!r}")
        text = text.replace(_OTHER[mark], "")
    text = text.replace(",", ".").translate(_LETTERS)
    value: complex
    if _REAL.fullmatch(text):
        value = float(text)
    elif match := _BARE_EXPONENT.fullmatch(text):
        value = float("e".join(match.groups()))
    elif _COMPLEX.fullmatch(text := _bare_complex(text)):
        value = complex(text)
    elif not cell:
        raise ValueError("the cell is empty; write 0 for zero")
    elif MISSING.fullmatch(cell):
        raise ValueError(f"{quote(cell)} is not finite; every entry must be a finite number")
    else:
        raise ValueError(f"{quote(cell)} is not a number")
    if not cmath.isfinite(value):
        raise ValueError(f"{quote(cell)} is not finite in double precision")
    return value


def _bare_complex(text: str) -> str:
    """Strip the parentheses and spaces that NumPy, MATLAB and Julia give complex numbers."""
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    return re.sub(r" *([+-]) *", r"\1", text).replace("+-", "-").replace("jm", "j")
