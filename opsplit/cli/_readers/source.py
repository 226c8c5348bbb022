"""From a path to bytes, and from bytes to lines: compression and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from opsplit.cli._errors import InputError
from opsplit.cli._readers.options import ReadOptions

Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""

_MARKS = [  # UTF-32's little-endian mark starts with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SPACE_IN_NUMBER = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?!\d))")
_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\ufeff\u200b\u200e\u200f"),
        **dict.fromkeys("\xa0\u202f\u2009\u3000", " "),
        **dict.fromkeys("\u2212\u2013", "-"),
        **dict.fromkeys("\u201c\u201d", '"'),
    }
)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file or a pipe as a seekable stream, decompressing it if need be."""
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        if not stream.seekable():
            stream = io.BytesIO(stream.read())
        head = peek(stream, 6)
        if head.startswith(b"\x1f\x8b"):
            stream = cast(IO[bytes], stack.enter_context(gzip.open(stream)))
        elif re.match(rb"BZh\d[1\x17]", head):
            stream = stack.enter_context(bz2.open(stream))
        elif head == b"\xfd7zXZ\0":
            stream = stack.enter_context(lzma.open(stream))
        yield stream


def peek(stream: IO[bytes], size: int) -> bytes:
    """Return the first bytes of a stream, and rewind it."""
    head = stream.read(size)
    stream.seek(0)
    return head


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a text that starts with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Legacy code pages agree on digits, so a wrong guess only garbles titles.
        return "cp1252"
    return "utf-8"


def read_lines(stream: IO[bytes], encoding: str, name: str, options: ReadOptions) -> Iterator[Line]:
    """Yield the lines that are not blank, lazily, without line ends or typographic signs."""
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    room = options.max_bytes
    number = 0
    while line := text.readline(min(room + 1, 2**62)):
        number += 1
        room -= len(line)
        if room < 0:
            raise InputError(
                f"{name}, line {number}: the text is too long for the limit of "
                f"{options.max_size} entries; if that is intended, raise --max-size"
            )
        if "\0" in line:
            raise InputError(
                f"{name}, line {number}: holds zero bytes, so it is damaged or not text; expected "
                "Matrix Market, npy, npz, MATLAB or a table of numbers"
            )
        if not line.isascii():
            line = _SPACE_IN_NUMBER.sub("", line).translate(_TYPOGRAPHY)
        line = line.rstrip("\n\x1a")
        if line and not line.isspace():
            yield number, line
