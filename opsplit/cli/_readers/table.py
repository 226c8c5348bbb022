"""Text and CSV tables. Numbers that may be labels are read as data, and the doubt is noted."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.body import Layout, read_body
from opsplit.cli._readers.cells import ID, are_codes, count_up, numbered
from opsplit.cli._readers.contents import Contents, Doubt
from opsplit.cli._readers.sample import Sample
from opsplit.cli._readers.source import Text

_TRIPLETS = re.compile(rb"(?i)(i|r|row.*)\n(j|c|col.*)\n.*\n|(j|col.*)\n(i|row.*)\n.*\n")


def read_table(text: Text, length: int | None, size: int) -> Contents:
    """Read a matrix, or vectors of a `length`, laid out as the first `size` characters show."""
    sample = Sample(text, length, size)
    first, columns = sample.body[0][0], range(sample.left + sample.named, sample.right)
    expected = f"cells, but line {first} has {sample.right}"
    layout = Layout(first, sample.delimiter, columns, expected, sample.named, sample.indexed)
    values, names = read_body(text, layout, size)
    headings = "".join(f"{cell}\n" for cell in sample.heading[columns.start : columns.stop])
    unsure = not (sample.headings or sample.short)
    table = Contents(text.name, values, (names, headings.encode()), unsure)
    table.doubts = tuple(_doubts_of_lines(table, sample))
    if text.name not in text.options.as_data | text.options.triplets:
        found = tuple(_doubts_of_numbers(table, sample, columns))
        table.doubts += tuple(doubt for doubt in found if doubt.likely) or found
    for number, title in sample.titles[-1:]:
        table.skipped = f"line {number}, {quote(title)}, was taken for a header"
    gaps = (
        f"line {a + 1} holds no number" for (a, _), (b, _) in pairwise(sample.body) if b > a + 1
    )
    table.skipped = next(gaps, table.skipped)
    return table


def _doubts_of_lines(table: Contents, sample: Sample) -> Iterator[Doubt]:
    name, names, lines = table.name, table.labels[0], [number for number, _ in sample.headings]
    if len(lines) > 1 and sample.right > 1 and sample.delimiter:
        cause = f"line {lines[-1]} is read as the headings, and line {lines[-2]} is skipped"
        yield Doubt(f"{name}: {cause}; start the one that is no heading with #", 1, True)
    sure = name in sample.options.row_names or all(line[0] == '"' for _, line in sample.body)
    if not sure and any(names.startswith(s) or b"\n" + s in names for s in (b"#", b"%", b"//")):
        cause = "a line that starts with #, % or // has a name and numbers, so it is read as a row"
        yield Doubt(f"{name}: {cause}; pass --row-names {name} if it is one, or delete it", 0)


def _doubts_of_numbers(table: Contents, sample: Sample, columns: range) -> Iterator[Doubt]:
    name, X, (names, headings), (line, text) = (
        table.name,
        table.values,
        table.labels,
        sample.body[0],
    )
    rows = [row[columns.start : columns.stop] for row in sample.rows if len(row) >= columns.stop]
    (m, n), top, first = X.shape, rows[0], [row[0] for row in rows]
    whole = np.array([[cell.isdigit() for cell in row[:2]] for row in rows])
    remedy = f"{name}, and if not, --as-data {name}"
    is_quoted = text.count('"') == 2 * len(sample.rows[0]) > 2 * sample.body[-1][1].count('"')
    is_coded = are_codes(top) and (X[1:].real % 1).any()
    is_numbered = (numbered(top) and top != ["1"]) or ID.fullmatch(sample.rows[0][sample.left])
    like_heading = is_numbered or is_quoted or is_coded
    if m > 1 and not (sample.headings or sample.short and names) and like_heading:
        like_top = any(cell.lstrip("+-").isdigit() for row in rows[1:] for cell in row)
        like_top = like_top or (len(rows) < m and (X[1:].real % 1 == 0).any())
        if n > 1 and re.fullmatch(r"0.*\d", text) and top[0] == "0" and not (names or like_top):
            cause = f"{quote(text)} is ambiguous: it may number the columns"
            raise InputError(f"{name}, line {line}: {cause}; if so, pass --headings {remedy}")
        what = f"the {top[0]} on line {line}" if len(sample.rows[0]) == 1 else quote(text)
        cause = f"line {line} is read as data; if {what} is a header, pass --headings {remedy}"
        yield Doubt(f"{name}: {cause}", 0, is_quoted or (top[0] == "0" and n > 2))
    likely = bool(_TRIPLETS.fullmatch(headings))
    indexed = n == 3 and whole.all()
    if indexed and (likely or (m > 1 and not headings and not names)):
        cause = "is read as a dense table; if its lines are row, column and value"
        yield Doubt(f"{name}: {cause}, pass --triplets {remedy}", 0, likely)
    if n == 1 or names or not whole[:, 0].all():
        return
    likely = bool(ID.fullmatch(headings.partition(b"\n")[0].decode()))
    likely |= bool(sample.short and (numbered(first) or (sample.delimiter and n > 2)))
    running = m > 1 and numbered(first) and (max(m, n) > 2 or not count_up(first))
    is_shuffled = m > 2 and bool(headings) and np.array_equal(np.sort(X[:, 0]), np.arange(1, m + 1))
    running |= is_shuffled or (bool(headings) and are_codes(first) and len({*map(len, first)}) == 1)
    if likely or running:
        cause = "column 1 is read as data; if it names the rows"
        yield Doubt(f"{name}: {cause}, pass --row-names {remedy}", 1, likely)
