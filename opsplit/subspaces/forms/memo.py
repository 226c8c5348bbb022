"""What a planner has built from the directions of some forms, kept for their next data."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Keep(Protocol):
    def __call__(self, key: Hashable, build: Callable[[], T]) -> T:
        """What was built under this key for a recent plan, or else a new one."""


class Memo:
    """It holds the entries of the last two different plans, so it cannot grow. It pickles empty."""

    def __init__(self) -> None:
        self._plans: tuple[dict[Hashable, Any], dict[Hashable, Any]] = {}, {}

    @contextmanager
    def planning(self, dtype: Hashable) -> Iterator[Keep]:
        """For one plan, in a space of this dtype."""
        (earlier, last), used = self._plans, dict[Hashable, Any]()
        known = earlier | last

        def keep(key: Hashable, build: Callable[[], T]) -> T:
            if (key := (dtype, key)) not in used:
                used[key] = known[key] if key in known else build()
            return used[key]

        yield keep
        if not used.keys() <= last.keys():
            self._plans = last, used

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()
