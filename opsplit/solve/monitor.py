"""Watching a solve: its history, the callback, the progress bar, and the forecast."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..causes import Reason
from ..krylov import Goal, Tracker, default_rtol
from ..notices import notify
from ..result import Status, failure
from ..spaces import Block, Vectors
from .judge.feasibility import Feasibility

#: While an inner solve runs, the callback is called whenever it has been silent for so long.
PULSE_SECONDS = 0.5
#: Processes that share vectors compare their clocks after so many inner steps.
SHARED_PULSE_STEPS = 16
#: A slow solve is warned of once its estimate has grown by this factor, or after so many seconds.
GROWN, PATIENCE = 100, 60.0
#: The bar shows the forecast from this step on.
FIRST_SHOWN = 4


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback gets after each step: a copy of the point `x`, and its error estimate."""

    x: Any
    iterations: int
    error_estimate: float


Callback = Callable[[Progress], object]


class Monitor:
    """Keeps each column's errors, and acts whenever the leading column takes a step."""

    def __init__(self, X: Vectors, callback: Callback | None, progress: bool) -> None:
        self._callback, self._bar = callback, _Bar() if progress and X.ranks.is_first else None
        self.feasibility: Feasibility | None = None
        self._thread, self._began = threading.get_ident(), time.monotonic()
        self._heard = self._began
        #: When the solve was told to end.
        self._ended, self._steps, self._has_warned = math.inf, 0, False

    def watch(self, goals: list[Goal], store: Callable[[Block], Any]) -> None:
        """Observe these goals, whose points `store` puts in the user's layout."""
        self._goals, self._store, self._space = goals, store, goals[0].tracker.space
        self._trackers = [goal.tracker for goal in goals]
        self._errors: list[list[float]] = [[] for _ in goals]
        #: The points that the callback last got.
        self._shown = [goal.x0 for goal in goals]
        for goal, errors in zip(goals, self._errors, strict=True):
            goal.tracker.observer = partial(self._observe, goal, errors)
            goal.tracker.pulse = self.pulse

    def _observe(self, goal: Goal, errors: list[float]) -> None:
        tracker = goal.tracker
        errors.append(tracker.error)
        if self.feasibility:
            self.feasibility.observe(tracker)
        if tracker.steps <= self._steps:
            return
        self._steps += 1
        if not self.feasibility:
            self._forecast(tracker, goal.tolerance, "the solve")
        if self._bar and self._bar.is_due():
            self._draw(self._bar)
        if self._callback:
            self._shown = [self._space.copy(each.point()) for each in self._trackers]
            if self._is_asked_to_stop():
                for each in self._trackers:
                    each.halted = Status.STOPPED

    def pulse(self, inner: Tracker) -> None:
        """After a step of an inner solve, which it ends by raising if the user asks."""
        now, is_whole = time.monotonic(), self._space.is_whole
        if threading.get_ident() == self._thread and (
            is_whole or inner.steps % SHARED_PULSE_STEPS == 0
        ):
            if not self.feasibility:
                self._forecast(
                    inner, default_rtol(inner.eps) * inner.scale, "a projection within the solve"
                )
            if self._bar and self._bar.is_due():
                self._draw(self._bar)
            if self._space.ranks.any(now > self._ended + PULSE_SECONDS):
                raise self._stop()
            is_due = self._callback and self._space.ranks.any(now > self._heard + PULSE_SECONDS)
            if is_due and self._ended == math.inf and self._is_asked_to_stop():
                raise self._stop()
        elif is_whole and now > self._ended:
            raise self._stop()

    def _stop(self) -> Exception:
        return failure(
            Status.STOPPED, None, Reason.WITHIN_A_PROJECTION(), error=math.inf, gap=math.nan
        )

    def end(self) -> None:
        """From now on, inner solves get only a moment to finish."""
        self._ended = min(self._ended, time.monotonic())

    def _is_asked_to_stop(self) -> bool:
        ranks = self._space.ranks
        if is_asked := ranks.any(ranks.agreeing(self._call_back)):
            self.end()
        self._heard = time.monotonic()
        return is_asked

    def _call_back(self) -> bool:
        assert self._callback is not None
        x = self._store(list(map(self._space.copy, self._shown)))
        try:
            answer = self._callback(Progress(x, self._steps, max(t.error for t in self._trackers)))
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _forecast(self, tracker: Tracker, tolerance: float, subject: str) -> None:
        """Warn once. Krylov methods can speed up after a long plateau, so that alone is no sign."""
        if self._has_warned or not tracker.is_hopeless(max(tolerance, tracker.eps * tracker.scale)):
            return
        is_late = 2 * tracker.steps > tracker.maxiter or time.monotonic() > self._began + PATIENCE
        if is_late or tracker.error > GROWN * tracker.forecast.least:
            self._has_warned = True
            notify(
                f"at its present rate, {subject} is unlikely to converge within "
                f"{tracker.maxiter:,} steps: after {tracker.steps:,} its error estimate is "
                f"{tracker.forecast.least:.1e}, and falls too slowly to reach {tolerance:.1e}. "
                "The usual causes are sets at a zero or tiny angle, noisy data, and an "
                "ill-conditioned operator. Pass max_gap to stop at a point that nearly satisfies "
                "every set, or give an operator a preconditioner"
            )

    def _draw(self, bar: _Bar) -> None:
        pairs = zip(self._goals, self._errors, strict=True)
        goal, errors = max(pairs, key=lambda pair: pair[0].tracker.error - pair[0].tolerance)
        tracker = goal.tracker
        left = tracker.forecast.steps_left(tracker.steps, goal.tolerance)
        first = errors[0] if errors else tracker.error
        bar.draw(self._steps, first, tracker.error, goal.tolerance, left, tracker.maxiter)

    def close(self) -> None:
        self.end()
        if self._bar:
            self._draw(self._bar)
            print(file=sys.stderr)
        for tracker in self._trackers:  # a cycle would keep the vectors until the next collection
            tracker.observer = tracker.pulse = None
        self.feasibility = None

    def history(self, final: list[float]) -> NDArray[np.float64]:
        """The largest estimate after each step, ending with the one that was checked."""
        steps = max(map(len, self._errors))
        pairs = zip(final, self._errors, strict=True)
        each = [seen[:-1] + [error] * (steps - len(seen[:-1])) for error, seen in pairs]
        return np.array(each[0], float) if len(each) == 1 else np.max(each, axis=0).astype(float)


class _Bar:
    """Digits gained, out of those needed, and the steps forecast, on standard error."""

    WIDTH = 30
    _length = 0
    _next = 0.0

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def draw(
        self, steps: int, first: float, error: float, tolerance: float, left: float, most: int
    ) -> None:
        self._next = time.monotonic() + 0.1
        done = float(error <= tolerance)
        if 0 < tolerance < error < first < math.inf:
            done = math.log(first / error) / math.log(first / tolerance)
        bar = "#" * int(done * self.WIDTH)
        line = f"\r[{bar:{self.WIDTH}}] step {steps}"
        if error > tolerance and steps >= FIRST_SHOWN:
            line += (
                f" of ~{float(f'{steps + left:.2g}'):.0f}" if steps + left <= most else " of ~inf"
            )
        line += f", error {error:.1e}, tolerance {tolerance:.1e}"
        self._length = max(self._length, len(line))
        print(line.ljust(self._length), end="", file=sys.stderr, flush=True)
