"""What a file holds."""

from dataclasses import dataclass
from typing import Any, NamedTuple


class Doubt(NamedTuple):
    """A second reading of a table, which would change the length of an axis."""

    message: str
    axis: int
    likely: bool = False  # If not, another file that fixes that length rules it out.


@dataclass
class Contents:
    """Numbers, and a table's row names and headings: a line each, as a list would be large."""

    name: str
    values: Any
    labels: tuple[bytes | bytearray, bytes | bytearray] = (b"", b"")
    unsure: bool = False  # The headings come from a comment or have gaps: they may be mere words.
    doubts: tuple[Doubt, ...] = ()
    skipped: str = ""  # The line that may account for a missing row.
