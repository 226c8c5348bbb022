"""The rows of a text table: by NumPy where a block is plain, and otherwise cell by cell."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opsplit.cli._errors import AmbiguousError, InputError
from opsplit.cli._readers.cells import detect_mark, parse
from opsplit.cli._readers.delimiters import PADDING, split, uncomment
from opsplit.cli._readers.source import Line, Text

_SWAP_MARKS = str.maketrans(",.", ".,")
Rows = tuple[NDArray[Any], str]  # Numbers, and their names, a line each.


class Layout(NamedTuple):
    """Where the numbers are: from line `first` on, in `columns`, after a name if `named`."""

    first: int
    delimiter: str | None
    columns: range
    expected: str  # Ends the message "has 2 ..." about a row of another width.
    named: bool = False
    indexed: bool = False  # The names follow a data frame's index, which is skipped.
    market: bool = False  # A line is one entry, and % starts a comment anywhere.

    def clean(self, line: str) -> str:
        """Return a line less its comment, or nothing if it has no cells."""
        line = re.sub(r"(?<!\S)[%#].*", "", line) if self.market else line
        line = uncomment(line, self.delimiter if self.named else None, self.columns.stop)
        return line if line.strip(PADDING) else ""


def with_enough_text(text: Text, read: Callable[[int], Any], size: int = 2**12) -> Any:
    """Call `read` with the size of a first block, which grows for as long as it leaves doubt."""
    try:
        return read(size)
    except AmbiguousError:
        if next(text.blocks(size))[2]:
            raise
    return with_enough_text(text, read, 16 * size)


def read_body(text: Text, layout: Layout, size: int) -> tuple[NDArray[Any], bytearray]:
    """Return the numbers and the names. The first block with rows sets the decimal mark."""
    values, names, width = np.empty((0, len(layout.columns))), bytearray(), len(layout.columns)
    usual = "," if layout.delimiter == ";" else "."
    mark = "." if layout.market else text.options.decimal or usual
    for number, block, last in text.blocks(size):
        lines, done = block.split("\n")[max(layout.first - number, 0) :], len(values)
        # Between blanks, a comment such as "# 5" would pass for a row.
        risky = layout.named and not layout.delimiter and any(s in block for s in "#%/")
        if risky or (found := _by_numpy(lines, layout, mark)) is None:
            lines = list(map(layout.clean, lines))
            found = _by_numpy(lines, layout, mark)
        count = done + (sum(map(bool, lines)) if found is None else len(found[0]))
        where = text.name if last else f"{text.name}, in its first lines alone"
        text.options.check_size(where, (count, width), count if layout.market else None)
        if found is None:
            rows = [row for row in enumerate(lines, max(number, layout.first)) if row[1]]
            found, own = _by_cell(rows, text, layout, mark, last)
            if own != mark and done:
                raise AmbiguousError(f"{text.name}, line {number}: the decimal mark changes")
            mark = own
        values = values.astype(np.result_type(values, found[0]), copy=False)
        values.resize((count, width), refcheck=False)  # Joining the blocks would take two copies.
        values[done:] = found[0]
        names += found[1].encode()
    return values, names


def _by_numpy(lines: list[str], layout: Layout, mark: str) -> Rows | None:
    """Read rows that hold only finite real numbers, after any name; or return None."""
    delimiter, swap = layout.delimiter, _SWAP_MARKS if mark == "," else {}
    if swap:
        lines = "\n".join(lines).translate(swap).split("\n")
        delimiter = delimiter and delimiter.translate(swap)
    labels = [("index", object)] * layout.indexed + [("name", object)] * layout.named
    fields = [*labels, ("values", float, (len(layout.columns),))]
    try:
        rows = np.loadtxt(lines, np.dtype(fields), None, delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return None
    names = "\n".join([*rows["name"].tolist(), ""]) if layout.named else ""
    plain = layout.columns.start == len(labels) and np.isfinite(rows["values"]).all()
    return (rows["values"], names.translate(swap) if swap else names) if plain else None


def _by_cell(rows: list[Line], text: Text, layout: Layout, mark: str, last: bool) -> Any:
    """Return `Rows` and their decimal mark, or name the first cell that is not a finite number."""
    left, right = layout.columns.start, layout.columns.stop
    cells, names, values, decimal = [], [], [], text.options.decimal
    headings = f"; if line 1 holds headings, pass --headings {text.name}"
    headings *= layout.first == 1 and not layout.market
    for number, line in rows:
        row = split(line, layout.delimiter)
        if len(row) < right or any(row[right:]) or any(row[: left - layout.named - layout.indexed]):
            cut = "; the file may be truncated" * (last and number == rows[-1][0])
            cause = f"has {len(row)} {layout.expected}{cut * (len(row) < right)}"
            cause += headings * (len(row) == right + 1)
            raise InputError(f"{text.name}, line {number}: {cause}")
        cells += [(number, column + 1, row[column]) for column in layout.columns]
        names += [row[left - 1], "\n"] * layout.named
    if layout.delimiter == "," and not any('"' in line for _, line in rows):
        decimal = "."
    mark = detect_mark(cells, text.name, decimal, mark)
    for number, column, cell in cells:
        try:
            values.append(parse(cell, mark))
        except ValueError as error:
            place = f"{text.name}, line {number}, column {column}"
            is_named = layout.indexed or not "".join(names).replace("\n", "").isdigit()
            named = column == left + 1 < right and not (layout.market or (names and is_named))
            hint = f"; if the column holds names, pass --row-names {text.name}"
            hint *= named and "is not a number" in str(error)
            hint += headings * (number == 1)
            raise InputError(f"{place}: {error}{hint}") from None
    return (np.reshape(values, (-1, right - left)), "".join(names)), mark
