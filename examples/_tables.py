"""Named columns of a CSV file, as programs and spreadsheets save it. Used by two examples."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from itertools import islice
from pathlib import Path

import numpy as np

MISSING = {"", ".", "-", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"}
TYPOGRAPHY = str.maketrans(
    {**dict.fromkeys("\0\x1a\ufeff\u200b\u200e\u200f"), **dict.fromkeys("\u2212\u2013", "-")}
)


class Table:
    """The cells under some headings, whose letter case and spacing do not matter.

    Rows above the headings, blank rows, comments and repeated headings are skipped.
    """

    def __init__(self, path, names, decimal=None):
        self.path, self.decimal = path, decimal
        text = decode(path)
        self.delimiter = self._find_delimiter(text, names)
        reader = csv.reader(io.StringIO(text), delimiter=self.delimiter, skipinitialspace=True)
        header = next(row for row in reader if has_all(row, names))
        keys = list(map(key, header))
        if twice := [name for name in names if keys.count(key(name)) > 1]:
            raise ValueError(f"{path} has two columns named {twice[0]!r}; rename one")
        width = max(i + 1 for i, heading in enumerate(keys) if heading)
        rows, self.lines = [], []
        try:
            for row in reader:
                if row == header or not "".join(row).strip():
                    continue
                if len(row) >= width and not "".join(row[width:]).strip():
                    rows.append(row)
                    self.lines.append(reader.line_num)
                elif not row[0].startswith("#"):
                    raise csv.Error(f"found {len(row)} cells, under {width} headings")
        except csv.Error as error:
            raise ValueError(f"{path}, line {reader.line_num}: {error}") from None
        if not rows:
            raise ValueError(f"{path} has no rows under its headings")
        places = {name: keys.index(key(name)) for name in names}
        self.cells = {name: [row[at] for row in rows] for name, at in places.items()}

    def _find_delimiter(self, text, names):
        top = list(islice(io.StringIO(text[:100_000]), 50))
        for delimiter in ",;\t| ":
            rows = csv.reader(top, delimiter=delimiter, skipinitialspace=True)
            if any(has_all(row, names) for row in rows):
                return delimiter
        start = top[0].strip() if top else ""
        raise ValueError(
            f"{self.path} has no row with the headings {names}; it starts {start!r:.99}"
        )

    def labels(self, name):
        """Text, with None where it is missing."""
        return self.convert(name, str, None, object)

    def numbers(self, name):
        """Floats, with NaN where they are missing."""
        cells = set(map(clean, set(self.cells[name])))
        cells = {cell for cell in cells if cell.casefold() not in MISSING}
        marks = [self.decimal] if self.decimal else [".", ","]
        fitting = [m for m in marks if all(pattern(m).fullmatch(cell) for cell in cells)]
        doubtful = len(fitting) == 2 and [c for c in cells if "," in c or "." in c]
        if doubtful and (self.delimiter == ";" or any("," in cell for cell in doubtful)):
            raise ValueError(
                f"{self.path}, column {name}: {min(doubtful)!r} may have a decimal mark or a "
                "thousands mark; pass --decimal . or --decimal ,"
            )
        mark = max(marks, key=lambda m: sum(bool(pattern(m).fullmatch(c)) for c in cells))

        def number(cell):
            if pattern(mark).fullmatch(cell):
                value = float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
                if np.isfinite(value):
                    return value
            raise ValueError(f"expected a finite number with the decimal mark {mark!r}")

        return self.convert(name, number, np.nan, float)

    def convert(self, name, function, missing, dtype):
        """Apply a function to each distinct cell. If it raises ValueError, name the place."""
        cells, values = self.cells[name], {}
        for cell in dict.fromkeys(cells):
            try:
                text = clean(cell)
                values[cell] = missing if text.casefold() in MISSING else function(text)
            except ValueError as error:
                place = self.place(cells.index(cell))
                raise ValueError(f"{place}, column {name}: found {cell!r}; {error}") from None
        if all(value is missing for value in values.values()):
            raise ValueError(f"{self.path}, column {name}: every value is missing")
        return np.array([values[cell] for cell in cells], dtype)

    def place(self, row):
        return f"{self.path}, line {self.lines[row]}"


def decode(path):
    data = Path(path).read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, zlib.error) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive; save the table as CSV")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not data.decode(encoding, "ignore").isascii():
            line = data[: error.start].count(b"\n") + 1
            raise ValueError(
                f"{path}, line {line}: a byte is not {encoding}, unlike the rest"
            ) from None
        # Labels need only stay distinct, so the code page hardly matters.
        text = data.decode("cp1252", "backslashreplace")
    return re.sub(r"\r+\n?", "\n", text).translate(TYPOGRAPHY)


def clean(cell):
    return " ".join(unicodedata.normalize("NFKC", cell).split())


def key(heading):
    return re.sub(r"[\s_]+", " ", clean(heading)).casefold().lstrip("# ")


def has_all(row, names):
    return set(map(key, names)) <= set(map(key, row))


def pattern(mark):
    """Numbers with this decimal mark, and perhaps other marks between thousands."""
    thousands = "[, ']" if mark == "." else "[. ']"
    whole = rf"(\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?")
