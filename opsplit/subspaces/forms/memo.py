"""What a planner has built from the directions of some forms, kept for their next data."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Keep(Protocol):
    def __call__(self, key: Hashable, build: Callable[[], T]) -> T:
        """What was built under this key for the last plan, or else a new one."""


class Memo:
    """It holds the last plan's entries only, so it cannot grow. It pickles as empty."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, Any] = {}

    @contextmanager
    def planning(self, dtype: Hashable) -> Iterator[Keep]:
        """For one plan, in a space of this dtype."""
        known, used = self._entries, dict[Hashable, Any]()

        def keep(key: Hashable, build: Callable[[], T]) -> T:
            if (key := (dtype, key)) not in used:
                used[key] = known[key] if key in known else build()
            return used[key]

        yield keep
        self._entries = used or known

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()
