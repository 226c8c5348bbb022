"""Matrix Market files.

``scipy.io.mmread`` stops reading a number at the first character that it does not know, so that
``1.5D+03`` becomes 1.5, and allocates whatever the header asks for. The header and the entries
are therefore checked here, and the numbers are read as those of any other table.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.cells import parse_plain, parse_rows
from opsplit.cli._readers.options import ReadOptions
from opsplit.cli._readers.source import Line

BANNER = re.compile(
    r"^[^\S\n]*\ufeff?%+\s*matrix\s?market\s+(?=matrix|vector)", re.IGNORECASE | re.MULTILINE
)

_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_WORDS = {
    "object": ("matrix", "vector"),
    "format": ("coordinate", "array"),
    "field": tuple(_VALUES),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, int]
    entries: int
    indices: int  # Per line: none in the array format.
    values: int  # Per line: none for a pattern, two for complex numbers.
    symmetry: str


def read_matrix_market(lines: Iterator[Line], name: str, options: ReadOptions) -> Any:
    """Read the coordinate format as a sparse array, and the array format as a dense one."""
    header = _read_header(lines, name, options)
    body = [line for line in map(_uncomment, lines) if line[1]]
    table = _read_entries(body, header, name, options)
    values = np.ones(len(table)) if header.values == 0 else table[:, header.indices]
    if header.values == 2:
        values = values + 1j * table[:, -1]

    if header.indices:
        i, j = _positions(table[:, : header.indices], body, header, name)
    elif header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    else:
        j, i = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
    if header.symmetry != "general":
        i, j, values = _mirror(i, j, values, body, header, name)
    matrix = sparse.csr_array((values, (i, j)), shape=header.shape)
    if header.values == 0:
        matrix.data = np.sign(matrix.data)
    return matrix if header.indices else matrix.toarray()


def _uncomment(line: Line) -> Line:
    number, text = line
    if "%" in text or "#" in text:
        text = re.split(r"(?<!\S)[%#]", text)[0]
    return number, text.strip()


def _read_header(lines: Iterator[Line], name: str, options: ReadOptions) -> _Header:
    banner = next((line for line in lines if BANNER.match(line[1])), None)
    if banner is None:
        raise InputError(
            f"{name}, line 1: expected a banner such as "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    number, words = banner[0], BANNER.sub("", banner[1]).lower().split()
    words += [""] * (len(_WORDS) - len(words))
    for (role, allowed), word in zip(_WORDS.items(), words, strict=False):
        if word not in allowed:
            raise InputError(
                f"{name}, line {number}: the banner's {role} is {quote(word)}; expected one of "
                + ", ".join(allowed)
            )
    kind, layout, field, symmetry = words[:4]
    if (layout, field) == ("array", "pattern"):
        raise InputError(f"{name}, line {number}: a pattern needs the coordinate format")

    line = next((line for line in map(_uncomment, lines) if line[1]), None)
    if line is None:
        raise InputError(f"{name}: is truncated: no sizes follow the banner on line {number}")
    where, sizes = f"{name}, line {line[0]}", line[1].split()
    dims = ["rows", "columns"] if kind == "matrix" else ["rows"]
    wanted = dims + ["entries"] * (layout == "coordinate")
    if len(sizes) != len(wanted) or not all(re.fullmatch(r"\+?[0-9]{1,99}", n) for n in sizes):
        raise InputError(
            f"{where}: expected the number of {', '.join(wanted)}; found {quote(line[1])}"
        )
    m, n = int(sizes[0]), int(sizes[1]) if kind == "matrix" else 1
    stored = int(sizes[-1]) if layout == "coordinate" else None
    options.check_size(where, (m, n), stored)
    if symmetry != "general" and m != n:
        raise InputError(f"{where}: a {symmetry} matrix must be square; found {m} x {n}")
    if stored is not None:
        return _Header((m, n), stored, len(dims), _VALUES[field], symmetry)
    triangle = n * (n - 1 if symmetry == "skew-symmetric" else n + 1) // 2
    return _Header(
        (m, n), m * n if symmetry == "general" else triangle, 0, _VALUES[field], symmetry
    )


def _read_entries(
    body: list[Line], header: _Header, name: str, options: ReadOptions
) -> NDArray[Any]:
    width = header.indices + header.values
    if len(body) == 1 and not header.indices and 1 in header.shape and width == 1:
        body = [(body[0][0], cell) for cell in body[0][1].split()]  # A vector on one line.
    table = parse_plain(body, None) if body else np.empty((0, width))
    if table is None or table.shape[1] != width:
        rows = [(number, text.split()) for number, text in body]
        for number, cells in rows:
            if len(cells) != width:
                cut = len(cells) < width and number == body[-1][0]
                raise InputError(
                    f"{name}, line {number}: has {len(cells)} numbers, but the banner calls for "
                    f"{width}" + "; the file may be truncated" * cut
                )
        table = parse_rows(rows, name, options.decimal)
        if np.iscomplexobj(table):
            cause = "write the real and imaginary parts as two numbers, in a complex file"
            _refuse(np.nonzero(table.imag)[0], body, name, cause)
            table = table.real
    if len(body) < header.entries:
        place = f", line {body[-1][0]}" if body else ""
        raise InputError(
            f"{name}{place}: is truncated: it ends after {len(body)} of {header.entries} entries"
        )
    if len(body) > header.entries:
        raise InputError(
            f"{name}, line {body[header.entries][0]}: has {len(body)} entries, but the header "
            f"declares {header.entries}"
        )
    return table


def _positions(
    indices: NDArray[Any], body: list[Line], header: _Header, name: str
) -> tuple[NDArray[Any], NDArray[Any]]:
    bad = (indices < 1) | (indices > header.shape[: header.indices]) | (indices % 1 != 0)
    m, n = header.shape
    cause = f"indices must be whole numbers, counted from 1, within {m} x {n}"
    _refuse(np.nonzero(bad)[0], body, name, cause)
    i, *j = (indices.astype(np.int64) - 1).T
    return i, j[0] if j else np.zeros_like(i)


def _mirror(
    i: NDArray[Any],
    j: NDArray[Any],
    values: NDArray[Any],
    body: list[Line],
    header: _Header,
    name: str,
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Add the triangle that a symmetric, skew-symmetric or Hermitian file leaves out."""
    kind, n = header.symmetry, header.shape[0]
    images = {"symmetric": values, "skew-symmetric": -values, "hermitian": values.conj()}[kind]
    off = i != j
    cause = f"a {kind} matrix cannot have this diagonal entry"
    _refuse(np.flatnonzero(~off & (images != values)), body, name, cause)
    if (i < j).any() and (i > j).any():
        cause = f"its mirror image is listed too; list one triangle, or change {kind} to general"
        _refuse(np.flatnonzero((i < j) & np.isin(j * n + i, i * n + j)), body, name, cause)
    return np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, images[off]]


def _refuse(entries: NDArray[Any], body: list[Line], name: str, cause: str) -> None:
    """Raise for the first of these entries, if there are any."""
    if len(entries):
        number, text = body[entries[0]]
        raise InputError(f"{name}, line {number}: {quote(text)}: {cause}")
