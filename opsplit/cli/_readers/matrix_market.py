"""Matrix Market files: by SciPy if they are plain, and otherwise as any other table."""

import re
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from opsplit.cli._errors import InputError, quote
from opsplit.cli._readers.body import Layout, read_body, with_enough_text
from opsplit.cli._readers.market_bulk import read_plain
from opsplit.cli._readers.source import Line, Text

BANNER = re.compile(r"(?im)^[^\S\n]*\ufeff?%+\s*matrix\s?market\s+(?=matrix|vector)")
_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_WORDS = {
    "object": ("matrix", "vector"),
    "format": ("coordinate", "array"),
    "field": tuple(_VALUES),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}


class _Header(NamedTuple):
    shape: tuple[int, int]
    entries: int
    indices: int  # Per line: none in the array format.
    values: int  # Per line: none for a pattern, two for complex numbers.
    symmetry: str
    layout: Layout


def read_matrix_market(text: Text) -> Any:
    """Read the coordinate format as a sparse array, and the array format as a dense one."""
    header = _read_header(text)
    places, values = _by_scipy(text, header) or _as_table(text, header)
    if not header.indices and header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    i, j = places or np.triu_indices(header.shape[0], header.symmetry == "skew-symmetric")[::-1]
    if header.symmetry != "general":
        i, j, values = _mirror(i, j, values, header, partial(_refuse, text, header))
    matrix = sparse.coo_array((values, (i, j)), shape=header.shape)
    matrix = matrix.tocsr().sign() if header.values == 0 else matrix
    return matrix if header.indices else matrix.toarray()


def _read_header(text: Text) -> _Header:
    name, lines = text.name, text.lines()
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

    clean = Layout(1, None, range(0), "", market=True).clean
    line = next(((at, clean(each)) for at, each in lines if clean(each)), None)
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
    text.options.check_size(where, (m, n), stored)
    if symmetry != "general" and m != n:
        raise InputError(f"{where}: a {symmetry} matrix must be square; found {m} x {n}")
    triangle = n * (n - 1 if symmetry == "skew-symmetric" else n + 1) // 2
    entries = stored if stored is not None else m * n if symmetry == "general" else triangle
    indices = 0 if stored is None else len(dims)
    width = indices + _VALUES[field]
    expected = f"numbers, but the banner calls for {width}"
    body = Layout(line[0] + 1, None, range(width), expected, market=True)
    return _Header((m, n), entries, indices, _VALUES[field], symmetry, body)


def _by_scipy(text: Text, header: _Header) -> Any:
    """Return the indices, if any, and the values as listed; or None if the file is not plain."""
    stream: Any = text.stream.buffer
    (m, n), count = header.shape, header.entries
    if text.stream.encoding not in ("utf-8", "cp1252") or header.indices == 1 or not count:
        return None
    stream.seek(0)
    if any(b"\r" in line.rstrip(b"\r\n") for line in islice(stream, header.layout.first - 1)):
        return None
    field = ("pattern", "real", "complex")[header.values]
    layout, sizes = (
        ("coordinate", f"{m} {n} {count}") if header.indices else ("array", f"{count} 1")
    )
    banner = f"%%MatrixMarket matrix {layout} {field} general\n{sizes}\n"
    found = read_plain(banner, stream, header.indices, header.values)
    if found is None or not np.isfinite(values := found.data if header.indices else found).all():
        return None
    return found.coords if header.indices else None, values.ravel()


def _as_table(text: Text, header: _Header) -> Any:
    layout, count, (m, n) = header.layout, header.entries, header.shape
    is_vector = not header.indices and header.values == 1 and min(m, n) == 1
    if is_vector and (line := _entry(text, layout, 0)) and len(line[1].split()) == count:
        layout = layout._replace(columns=range(count))  # It is on one line.
    table = with_enough_text(text, partial(read_body, text, layout))[0]
    table = table.reshape(-1, header.indices + header.values)
    if len(table) != count:
        line = _entry(text, layout, min(count, len(table) - 1))
        cause = f"has {len(table)} entries, but the header declares {count}"
        if len(table) < count:
            cause = f"is truncated: it ends after {len(table)} of {count} entries"
        raise InputError(f"{text.name}{f', line {line[0]}' if line else ''}: {cause}")
    cause = "write the real and imaginary parts as two numbers, in a complex file"
    _refuse(text, header, np.iscomplex(table).any(axis=1), cause)
    at, parts = table.real[:, : header.indices], table.real[:, header.indices :]
    bad = (at < 1) | (at > header.shape[: header.indices]) | (at % 1 != 0)
    cause = f"indices must be whole numbers, counted from 1, within {m} x {n}"
    _refuse(text, header, bad.any(axis=1), cause)
    places = [*(at.astype(np.int64) - 1).T, np.zeros(count, np.int64)][:2]
    values = parts[:, 0] + 1j * parts[:, 1] if header.values == 2 else parts.prod(axis=1)
    return places if header.indices else None, values


def _mirror(i: Any, j: Any, values: Any, header: _Header, refuse: Callable[..., None]) -> Any:
    """Add the triangle that a symmetric, skew-symmetric or Hermitian file leaves out."""
    kind, n, off = header.symmetry, np.int64(header.shape[0]), i != j
    images = -values if kind == "skew-symmetric" else values.conj() if kind[0] == "h" else values
    refuse(~off & (images != values), f"a {kind} matrix cannot have this diagonal entry")
    if (i < j).any() and (i > j).any():
        cause = f"its mirror image is listed too; list one triangle, or change {kind} to general"
        refuse((i < j) & np.isin(j * n + i, i * n + j), cause)
    return np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, images[off]]


def _entry(text: Text, layout: Layout, index: int) -> Line | None:
    lines = ((at, layout.clean(line).strip()) for at, line in text.lines() if at >= layout.first)
    return next(islice((line for line in lines if line[1]), max(index, 0), None), None)


def _refuse(text: Text, header: _Header, bad: NDArray[np.bool_], cause: str) -> None:
    """Raise for the first bad entry, if there is one."""
    if bad.any():
        number, line = _entry(text, header.layout, int(bad.argmax())) or (header.layout.first, "")
        raise InputError(f"{text.name}, line {number}: {quote(line)}: {cause}")
