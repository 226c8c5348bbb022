"""Watching a solve: its history, the callback and the progress bar."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..krylov import Goal, Outcome, Tracker
from ..result import Status


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback gets after each step: a copy of the point `x`, and its error estimate."""

    x: Any
    iterations: int
    error_estimate: float


Callback = Callable[[Progress], object]


class Monitor:
    """Keeps each column's errors, and acts whenever the leading column takes a step."""

    def __init__(
        self, goals: list[Goal], store: Any, callback: Callback | None, progress: bool
    ) -> None:
        self._goals, self._store, self._callback = goals, store, callback
        self._trackers = [goal.tracker for goal in goals]
        self._space, self._steps = self._trackers[0].space, 0
        self._errors: list[list[float]] = [[] for _ in goals]
        self._bar = _Bar() if progress and self._space.ranks.is_first else None
        for tracker, errors in zip(self._trackers, self._errors, strict=True):
            tracker.observer = partial(self._observe, tracker, errors)

    def _observe(self, tracker: Tracker, errors: list[float]) -> None:
        errors.append(tracker.error)
        if tracker.steps <= self._steps:
            return
        self._steps, ranks = self._steps + 1, self._space.ranks
        if self._bar and self._bar.is_due():
            self._draw(self._bar)
        if self._callback and ranks.any(ranks.agreeing(self._asked_to_stop)):
            for each in self._trackers:
                each.halted = Status.STOPPED

    def _asked_to_stop(self) -> bool:
        assert self._callback is not None
        x = self._store([self._space.copy(each.point()) for each in self._trackers])
        try:
            answer = self._callback(Progress(x, self._steps, max(t.error for t in self._trackers)))
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _draw(self, bar: _Bar) -> None:
        pairs = zip(self._goals, self._errors, strict=True)
        goal, errors = max(pairs, key=lambda pair: pair[0].tracker.error - pair[0].tolerance)
        error = goal.tracker.error
        bar.draw(self._steps, errors[0] if errors else error, error, goal.tolerance)

    def close(self) -> None:
        if self._bar:
            self._draw(self._bar)
            print(file=sys.stderr)
        for tracker in self._trackers:
            tracker.observer = None  # a cycle would keep the vectors until the next collection

    def history(self, outcomes: list[Outcome]) -> NDArray[np.float64]:
        """The largest estimate after each step, ending with the one that was checked."""
        worst = np.zeros(max(map(len, self._errors)))
        for found, seen in zip(outcomes, self._errors, strict=True):
            errors = np.full(worst.size, found.error)
            errors[: max(len(seen) - 1, 0)] = seen[:-1]
            np.maximum(worst, errors, out=worst)
        return worst


class _Bar:
    """Digits gained, out of those needed, on standard error."""

    WIDTH = 30
    _next = 0.0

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
