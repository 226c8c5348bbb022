"""What inner solves achieve during one call by a user.

An inner solve does not know how accurate it must be, so it does its best and notes the outcome. The
outer solve builds that into its own estimate. The notes end with the call, so that one hard vector
leaves no mark on later calls or on other threads.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

from ..result import Status


class Miss(NamedTuple):
    """An inner solve that ended above the tolerance that it would have had alone."""

    error: float
    status: Status
    cause: str


@dataclass
class Ledger:
    #: The largest relative error of each set, by its id and the precision.
    errors: dict[tuple[int, float], float] = field(default_factory=dict)
    #: For each intersection that proved empty, by its id.
    gaps: dict[int, float] = field(default_factory=dict)
    miss: Miss | None = None


_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)
current = _current.get


@contextmanager
def keeping() -> Iterator[Ledger]:
    token = _current.set(ledger := Ledger())
    try:
        yield ledger
    finally:
        _current.reset(token)
