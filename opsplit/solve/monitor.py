"""Watching a solve: its history, the callback and the progress bar."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..krylov import Goal
from ..result import Status
from ..spaces import Block, Space, Vector


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback gets after each step: a copy of the point `x`, and its error estimate."""

    x: Any
    iterations: int
    error_estimate: float


class Column(Goal):
    """A goal that reports its steps."""

    monitor: Monitor
    history: list[float]

    def advance(self, x: Vector, error: float) -> None:
        super().advance(x, error)
        self.history.append(error)
        if self.steps > self.monitor.steps:
            self.monitor.step()


class Monitor:
    """Acts whenever the leading column takes a step."""

    def __init__(
        self,
        space: Space,
        columns: list[Column],
        store: Callable[[Block], Any],
        callback: Callable[[Progress], Any] | None,
        progress: bool,
    ) -> None:
        self._space, self._columns, self._store, self._callback = space, columns, store, callback
        self._bar = _Bar() if progress and space._speaks else None
        self.steps = 0
        for column in columns:
            column.monitor, column.history = self, []

    def step(self) -> None:
        self.steps += 1
        if self._bar and self._bar.is_due():
            self._draw(self._bar)
        if self._callback and self._space._any(self._space._agreeing(self._asked_to_stop)):
            for column in self._columns:
                column.halted = Status.STOPPED

    def _asked_to_stop(self) -> bool:
        assert self._callback is not None
        x = self._store([self._space._copy(column.point()) for column in self._columns])
        try:
            answer = self._callback(Progress(x, self.steps, max(c.error for c in self._columns)))
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _draw(self, bar: _Bar) -> None:
        worst = max(self._columns, key=lambda column: column.error - column.tolerance)
        first = worst.history[0] if worst.history else worst.error
        bar.draw(self.steps, first, worst.error, worst.tolerance)

    def close(self) -> None:
        if self._bar:
            self._draw(self._bar)
            print(file=sys.stderr)
        for column in self._columns:
            del column.monitor  # a cycle would keep the vectors until the next collection

    def history(self) -> NDArray[np.float64]:
        """The largest estimate after each step, ending with the one that was checked."""
        worst = np.zeros(max(len(column.history) for column in self._columns))
        for column in self._columns:
            errors = np.full(worst.size, column.error)
            errors[: max(len(column.history) - 1, 0)] = column.history[:-1]
            np.maximum(worst, errors, out=worst)
        return worst


class _Bar:
    """Digits gained, out of those needed, on standard error."""

    WIDTH = 30

    def __init__(self) -> None:
        self._next = 0.0

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def draw(self, steps: int, first: float, error: float, tolerance: float) -> None:
        self._next = time.monotonic() + 0.1
        done = float(error <= tolerance)
        if 0 < tolerance < error < first < math.inf:
            done = math.log(first / error) / math.log(first / tolerance)
        bar = "#" * int(done * self.WIDTH)
        line = f"\r[{bar:{self.WIDTH}}] step {steps}, error {error:.1e}, tolerance {tolerance:.1e}"
        print(line, end="", file=sys.stderr, flush=True)
