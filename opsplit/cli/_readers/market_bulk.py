"""The entries of a Matrix Market file, by SciPy.

``scipy.io.mmread`` drops the rest of a line at the first character that it does not know, so that
``1.5D+03`` becomes 1.5. It is therefore given only lines that are checked to be plain numbers.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

_BLOCK = 2**20  # Bytes: enough to hide the cost of NumPy's calls.
Bits = NDArray[np.uint64]  # One for each character.


def read_plain(header: str, stream: IO[bytes], indices: int, values: int) -> Any:
    """Read the rest of a stream under this header; or return None if anything is amiss."""
    ended = []

    def blocks() -> Iterator[bytes]:
        yield header.encode()
        while block := stream.read(_BLOCK) + stream.readline(_BLOCK):
            if not block.endswith(b"\n") and not stream.read(1):
                block += b"\n"
            if not is_plain(block, indices, values):
                return
            yield block
        ended.append(True)

    checked = blocks()
    try:
        matrix = scipy.io.mmread(SimpleNamespace(read=lambda _: next(checked, b"")))
    except (ValueError, OverflowError):
        return None
    return matrix if ended else None


def is_plain(block: bytes, indices: int, values: int) -> bool:
    """Tell whether each line is blank, or is so many whole numbers and then so many real ones.

    This matches a regular expression on all lines at once, many times faster than `re`. Each line
    has a cursor, which is a bit, and which a mismatch clears. Adding a run of ones to a cursor
    carries it to the end of the run.
    """
    text = np.frombuffer(block + bytes(64 - len(block) % 64), np.uint8)

    def where(mask: NDArray[np.bool_]) -> Bits:
        return np.packbits(mask, bitorder="little").view("<u8")

    def add(a: Bits, b: Bits) -> Bits:  # A run of over 64 may lose its cursor, which is safe.
        total = a + b
        total[1:] += (total < a)[:-1]
        return total

    def skip(at: Bits, run: Bits) -> Bits:
        return add(at, run) & ~run

    digit, end = where(text - ord("0") < 10), where(text == ord("\n"))
    point, letter = where(text == ord(".")), where(text | 32 == ord("e"))
    sign = where((text == ord("-")) | (text == ord("+")) if b"+" in block else text == ord("-"))
    blank = where(text == ord(" "))
    for other in filter(block.__contains__, b"\t\r"):
        blank |= where(text == other)
    at = add(end, end)
    at[0] |= 1
    at = skip(at, blank)
    empty, at = at & end, at & ~end
    for k in range(indices + values):
        at = skip(at & blank, blank) if k else at
        if k < indices:
            at = skip(at & digit, digit)
        else:  # SciPy itself refuses a number with no digits before its exponent.
            at = skip(add(at, at & sign), digit)
            at = skip(add(at, at & point), digit)
            power = add(at & letter, at & letter)
            at = at & ~letter | skip(add(power, power & sign) & digit, digit)
    return block.endswith(b"\n") and np.array_equal(skip(at, blank) & end | empty, end)
