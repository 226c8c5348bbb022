"""Forking while another thread solves.

A fork can deadlock if another thread is inside OpenBLAS, in the parent or in the child. So it first
asks the threads that are solving to pause at their next step.
"""

import os
import time
from contextlib import ContextDecorator
from threading import RLock, get_ident

#: The seconds that a fork waits for a step to end, and a thread for a fork.
PATIENCE = 2.0

#: The threads that are about to fork.
forking: set[int] = set()
_running: set[int] = set()
_forks = 0


class solving(ContextDecorator):
    """A context in which this thread counts as solving, so that a fork waits for its steps."""

    def _recreate_cm(self) -> "solving":
        return solving()

    def __enter__(self) -> None:
        self._thread = None if (thread := get_ident()) in _running else thread
        _running.add(thread)
        if forking and self._thread:
            pause()

    def __exit__(self, *error: object) -> None:
        if self._thread:
            _running.discard(self._thread)


def pause() -> None:
    """Call between steps, if any thread is `forking`."""
    thread, deadline = get_ident(), time.monotonic() + 2 * PATIENCE
    while thread in _running and forking - {thread} and time.monotonic() < deadline:
        _running.discard(thread)
        time.sleep(1e-3)
        _running.add(thread)  # before looking again, so that no fork can slip between


def _before() -> None:
    forking.add(thread := get_ident())
    deadline = time.monotonic() + PATIENCE
    while _running - {thread} and time.monotonic() < deadline:
        time.sleep(2e-4)


def _in_child() -> None:
    global _forks
    _forks += 1
    forking.clear()
    _running.intersection_update({get_ident()})


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before,
        after_in_parent=lambda: forking.discard(get_ident()),
        after_in_child=_in_child,
    )


class Lock:
    """Reentrant, and free in a forked child, where the thread that held it does not exist.

    Entering gives whether the work that it guards was cut off in that way.
    """

    def __init__(self) -> None:
        self._locks = {_forks: RLock()}
        self._depth = 0

    def __enter__(self) -> bool:
        if (lock := self._locks.get(_forks)) is None:
            lock = self._locks.setdefault(_forks, RLock())
        lock.acquire()
        was_cut_off = len(self._locks) > 1 and self._depth > 0
        if len(self._locks) > 1:
            self._locks, self._depth = {_forks: lock}, 0
        self._depth += 1
        return was_cut_off

    def __exit__(self, *error: object) -> None:
        self._depth -= 1
        if lock := self._locks.get(_forks):
            lock.release()
