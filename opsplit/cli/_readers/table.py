"""Text and CSV tables. Numbers that may be labels are read as data, and questioned."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.body import Layout, read_body
from opsplit.cli._readers.cells import ID, TRUTH, count_up, numbered
from opsplit.cli._readers.contents import Contents, Question
from opsplit.cli._readers.delimiters import COMMA_NUMBER
from opsplit.cli._readers.options import naming_option
from opsplit.cli._readers.sample import Sample
from opsplit.cli._readers.source import Text

_TRIPLETS = re.compile(rb"(?i)(i|r|row.*)\n(j|c|col.*)\n.*\n|(j|col.*)\n(i|row.*)\n.*\n")


def read_table(text: Text, length: int | None, size: int) -> Contents:
    """Read a matrix, or vectors of a `length`, laid out as the first `size` characters show."""
    sample = Sample(text, length, size)
    first, columns = sample.body[0][0], range(sample.left + sample.labels, sample.right)
    expected = f"cells, but line {first} has {sample.right}"
    layout = Layout(first, sample.delimiter, columns, expected, sample.labels)
    values, names = read_body(text, layout, size)
    headings = "".join(f"{cell}\n" for cell in sample.heading[columns.start : columns.stop])
    table = Contents(text.name, values, (names, headings.encode()), 1 if sample.is_unsure else None)
    table.questions = tuple(_question_lines(table, sample))
    if text.name not in text.options.as_data:
        table.remedies = _remedies(sample)
    if text.name not in text.options.as_data | text.options.triplets:
        table.questions += (*_question_numbers(table, sample), *_question_shape(table, sample))
    for number, title in sample.titles[-1:]:
        table.skipped = f"line {number}, {quote(title)}, was taken for a header"
    gaps = (
        f"line {a + 1} holds no number" for (a, _), (b, _) in pairwise(sample.body) if b > a + 1
    )
    table.skipped = next(gaps, table.skipped)
    return table


def _remedies(sample: Sample) -> tuple[str, str]:
    """Name the options that decide on the first column and the first row, where those are open."""
    name, count = sample.name, sample.labels
    keep = f"--label-columns {name} {count}" if count else f"--as-data {name}"
    column = f"if column {sample.left + count + 1} holds names, pass {naming_option(name, count)}"
    row = f"if line {sample.body[0][0]} holds headings, pass --headings {name}"
    is_headed = not sample.is_unsure and sample.rows[0][sample.left]
    return (
        "" if name in sample.options.label_columns else f"{column}, and if not, {keep}",
        "" if is_headed else f"{row}, and if not, --as-data {name}",
    )


def _question_lines(table: Contents, sample: Sample) -> Iterator[Question]:
    """Question the lines that were taken for headings or for rows, and the names found."""
    name, names, lines = table.name, table.labels[0], [number for number, _ in sample.headings]
    if len(lines) > 1 and sample.right > 1 and sample.delimiter:
        cause = f"line {lines[-1]} is read as the headings, and line {lines[-2]} is skipped"
        yield Question(f"{name}: {cause}; start the one that is no heading with #")
    sure = name in sample.options.row_names or all(line[0] == '"' for _, line in sample.body)
    if not sure and any(names.startswith(s) or b"\n" + s in names for s in (b"#", b"%", b"//")):
        cause = "a line that starts with #, % or // has a name and numbers, so it is read as a row"
        yield Question(f"{name}: {cause}; pass --row-names {name} if it is one, or delete it", 0)
    if (sample.told or 0) > 1 and len(set(bytes(names).splitlines())) < len(table.values):
        cause = "its last column of labels names the rows, but has repeats"
        yield Question(f"{name}: {cause}; join the columns into one, or rows may be mismatched")
    if name in sample.options.row_names and not names:
        yield Question(f"{name}: has only one column, so --row-names does not apply")
    if name in sample.options.headings and not (sample.heading or sample.above):
        yield Question(f"{name}: has only one row, so --headings does not apply")


def _question_numbers(table: Contents, sample: Sample) -> Iterator[Question]:
    """Question a first row or column of numbers that may be labels."""
    name, X, (as_names, as_headings) = table.name, table.values, table.remedies
    top, *below = (row[sample.left + sample.labels : sample.right] for row in sample.rows)
    if below and as_headings:
        is_default = top[:2] == ["0", "1"] and count_up(top) and not sample.labels  # From pandas.
        if is_default and not _has_integer(*below) and (sample.is_whole or (X[1:].real % 1).all()):
            raise InputError(f"{name}: {quote(sample.body[0][1])} is ambiguous; {as_headings}")
        is_marked = sample.has_quoted_top() or (sample.labels and ID.fullmatch(sample.column(0)[0]))
        if is_marked or _may_be_labels(X[0], top, below[0]):
            yield Question(f"{name}: its first row of numbers is read as data; {as_headings}", 0)
    if top[1:] and as_names:
        before, first, second = (sample.column(sample.labels + k) for k in (-1, 0, 1))
        heading = sample.heading[sample.left + sample.labels :][:1]
        is_id = any(map(ID.fullmatch, heading)) and not (X[:, 0].real % 1).any()
        is_short = sample.short and (top[2:] or numbered(first))
        is_from_r = not sample.labels and (is_short or sample.has_quoted_names())
        is_open = below and (not sample.labels or "".join(before).isdigit())
        if is_id or is_from_r or (is_open and _may_be_labels(X[:, 0], first, second)):
            yield Question(f"{name}: its first column of numbers is read as data; {as_names}", 1)


def _may_be_labels(values: NDArray[np.inexact], cells: list[str], beside: list[str]) -> bool:
    """Tell whether a row or column, which starts with these cells, looks like an index.

    That takes digits alone, and no number twice. One or two such numbers are common in data, so
    they must also count up, be years, or have no integer `beside` them.
    """
    if not all(cell.isdigit() or cell in TRUTH for cell in cells):
        return False
    is_unusual = len(cells) > 2 or (numbered(cells) and cells != ["1"]) or not _has_integer(beside)
    return is_unusual and len(np.unique(values)) == len(values)


def _has_integer(*rows: list[str]) -> bool:
    return any(cell.lstrip("+-").isdigit() or cell in TRUTH for row in rows for cell in row)


def _question_shape(table: Contents, sample: Sample) -> Iterator[Question]:
    """Question three columns that may be triplets, and two cells that may be one number."""
    name, (m, n), (names, headings) = table.name, table.values.shape, table.labels
    indices = "".join(sample.column(sample.labels) + sample.column(sample.labels + 1))
    is_bare = m > 1 and not (headings or names)
    if n == 3 and indices.isdigit() and (is_bare or _TRIPLETS.fullmatch(headings)):
        cause = "is read as a dense table; if its lines are row, column and value"
        yield Question(f"{name}: {cause}, pass --triplets {name}, and if not, --as-data {name}", 0)
    is_open = sample.length and not (sample.options.decimal or headings)
    if (m, n) == (1, 2) and is_open and COMMA_NUMBER.fullmatch(text := sample.body[0][1].strip()):
        cause = f"{quote(text)} is read as two numbers; if it is one, pass --decimal comma"
        yield Question(f"{name}: {cause}, and if not, --decimal point", 1)
