"""A check of the layout of MATLAB files of versions 5 to 7.

SciPy's reader trusts the type codes and sizes in a file: a wrong code crashes the interpreter, and
a wrong size is allocated. This walks the tags first, and passes on one checked variable.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO

from opsplit.cli._errors import InputError
from opsplit.cli._readers.options import ReadOptions
from opsplit.cli._readers.variables import choose_variable

_MATRIX, _COMPRESSED = 14, 15  # Types of element.
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17  # Classes.
_COMPLEX = 0x800
_HEAD = 1024  # Enough bytes for an array's flags, dimensions and name.


def extract_variable(
    stream: IO[bytes], name: str, wanted: str | None, options: ReadOptions
) -> tuple[str, bytes]:
    """Return a variable's name, and an uncompressed MATLAB file that holds only that variable."""
    header = stream.read(128)
    order = "<" if header[126:] == b"IM" else ">"
    places, objects = {}, {}
    while tag := stream.read(8):
        start = stream.tell() - len(tag)
        kind, size = struct.unpack(order + "II", tag.ljust(8, b"\1"))
        head = stream.read(min(size, 4 * _HEAD))
        stream.seek(start + 8 + size - 1)
        if len(tag) < 8 or not stream.read(1):
            raise InputError(f"{name}: is truncated within the variable at byte {start}")
        head = zlib.decompressobj().decompress(head, _HEAD) if kind == _COMPRESSED else tag + head
        elements = _elements(memoryview(head)[8:], order)
        flags, stored, shape, label = _describe(elements, order)
        if flags & 0xFF == _OPAQUE:  # Its type system and its class follow its name.
            objects[label] = bytes([next(elements) for _ in range(2)][1][1])
        if label:
            places[label] = start, kind, size, shape, stored if flags & 0xFF == _SPARSE else None

    label = choose_variable(places, wanted, name)
    start, kind, size, shape, count = places[label]
    where = f"{name}:{label}"
    if label in objects:
        raise not_numbers(where, objects[label])
    options.check_size(where, shape, count)
    stream.seek(start)
    data = stream.read(8 + size)
    if kind == _COMPRESSED:
        inflater = zlib.decompressobj()
        data = inflater.decompress(data[8:], min(options.max_bytes, 2**62))
        if inflater.unconsumed_tail:
            raise InputError(f"{where}: expands past the size limit; raise --max-size")
        if not inflater.eof:
            raise InputError(f"{where}: its compressed data is truncated")
    _check_array(memoryview(data)[8:], order, where, options)
    return label, header + data


def not_numbers(where: str, kind: bytes) -> InputError:
    """The error for an object of a class such as ``table``."""
    remedy = "table2array" if kind.endswith(b"table") else "double"
    return InputError(
        f"{where}: is a MATLAB {kind.decode()}; convert it with {remedy}, and save that"
    )


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the contents of each element."""
    while len(data):
        kind, size = struct.unpack_from(order + "II", data)
        if kind >> 16:  # Up to four bytes are packed into the tag.
            yield kind & 0xFFFF, data[4 : 4 + (kind >> 16)]
            data = data[8:]
        elif size > len(data) - 8:
            raise ValueError("an element is longer than the array that holds it")
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + -size % 8 :]


def _describe(
    elements: Iterator[tuple[int, memoryview]], order: str
) -> tuple[int, int, tuple[int, ...], str]:
    """Consume an array's header, and return its flags, stored entries, shape and name."""
    flags, stored = struct.unpack(order + "II", next(elements)[1])
    shape: tuple[int, ...] = (1, 1)
    if flags & 0xFF != _OPAQUE:
        dims = next(elements)[1]
        shape = struct.unpack(f"{order}{len(dims) // 4}i", dims)
        if len(shape) < 2:
            raise ValueError("an array has fewer than two dimensions")
    return flags, stored, shape, bytes(next(elements)[1]).decode("latin-1")


def _check_array(data: memoryview, order: str, where: str, options: ReadOptions) -> None:
    if not len(data):
        return
    elements = _elements(data, order)
    flags, stored, shape, _ = _describe(elements, order)
    cls = flags & 0xFF
    options.check_size(where, shape, stored if cls == _SPARSE else None)
    parts = list(elements)
    if cls in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
        labels = {_CELL: 0, _STRUCT: 2, _OBJECT: 3, _FUNCTION: 0, _OPAQUE: 2}[cls]
        each = 1
        if cls in (_STRUCT, _OBJECT):
            (width,) = struct.unpack(order + "i", parts[labels - 2][1])
            each = len(parts[labels - 1][1]) // max(width, 1)
        expected = [False] * labels + [True] * min(each * math.prod(shape), len(parts) + 1)
    else:
        count = (3 if cls == _SPARSE else 1) + (bool(flags & _COMPLEX) and cls != _CHAR)
        expected = [False] * count
    for is_array, (kind, part) in zip(expected, parts, strict=True):
        if is_array and kind == _MATRIX:
            _check_array(part, order, where, options)
        elif is_array or kind not in _PLAIN:
            raise ValueError(f"an element has the unexpected type {kind}")
