"""Keeping what earlier calls have built from deciding whether a later one converges.

Each preconditioner rounds in its own way, so near the rounding floor one may meet a tolerance that
another misses. A call that stalls is therefore made once more: from nothing if it began with kept
preconditioners, and otherwise with those that it has built. First and later calls thus try the same
two ways.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

from ..threads import Once

T = TypeVar("T")

_history: ContextVar[History | None] = ContextVar("history", default=None)


class Kept(Once[T]):
    """A value that outlives a call, and may have a `selector` of preconditioners."""

    def get(self, build: Callable[[], T]) -> T:
        if (history := _history.get()) is None:
            return super().get(build)
        if self not in history.stand_ins:
            history.stand_ins[self] = Once() if self.has_advanced else None
        stand_in = history.stand_ins[self] if history.is_afresh else None
        return stand_in.get(build) if stand_in else super().get(build)

    @property
    def has_advanced(self) -> bool:
        """Whether solves have taken its selector on from where a new one begins."""
        return (selector := getattr(self.value, "selector", None)) is not None and selector.is_used


class History:
    """A context that records which kept values a call uses."""

    def __init__(self) -> None:
        #: For those that earlier calls had advanced, a new one to use in a second try.
        self.stand_ins: dict[Kept[Any], Once[Any] | None] = {}
        self.is_afresh = False

    def __enter__(self) -> History:
        self._token = _history.set(self)
        return self

    def __exit__(self, *error: object) -> None:
        _history.reset(self._token)

    def turn(self) -> bool:
        """Prepare for the other way. False if that would be the same."""
        self.is_afresh = any(self.stand_ins.values())
        return self.is_afresh or any(kept.has_advanced for kept in self.stand_ins)
