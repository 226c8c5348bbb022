"""Threads for work that frees the GIL, and values shared between threads."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache, cached_property
from threading import Thread
from typing import Any, Generic, TypeVar

from .extras import optional
from .forks import Lock

T = TypeVar("T")
S = TypeVar("S")

#: Vectors shorter than this are not worth a thread.
THREADED_SIZE = 100_000


class cached(cached_property[T]):
    """Without the lock of Python 3.11, which all instances share and a fork can leave held."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))


#: The limit is global, so threads take turns to set and restore it.
_limiting = Lock()


def workers() -> int:
    """The threads to use: ``OMP_NUM_THREADS`` if set, else the cores this process may run on."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(function: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """Map on threads that live for this call only, so that nesting and forking are safe.

    The caller's thread takes the first item and its share of the rest, or all of them if no thread
    can be started. It does not wait for the others if one of its own items raises. These are plain
    threads, since the pools of `concurrent.futures` refuse work once the main thread has ended.
    """
    count = min(workers(), len(items))
    if count <= 1:
        return [function(item) for item in items]
    waiting, results, errors = deque(range(1, len(items))), dict[int, T](), list[BaseException]()

    def work() -> None:
        while True:
            try:
                i = waiting.popleft()
            except IndexError:
                return
            results[i] = function(items[i])

    def assist() -> None:
        try:
            work()
        except BaseException as error:
            waiting.clear()
            errors.append(error)

    helpers = []
    try:
        with suppress(RuntimeError):  # the process is at its limit of threads, or is shutting down
            for _ in range(count - 1):
                # Each thread gets the caller's context, which holds NumPy's error state.
                (helper := Thread(target=copy_context().run, args=(assist,))).start()
                helpers.append(helper)
        results[0] = function(items[0])
        work()
        for helper in helpers:
            helper.join()
        if errors:
            raise errors[0]
    finally:
        waiting.clear()
        errors.clear()  # their tracebacks hold this frame, and so the items
    return [results[i] for i in range(len(items))]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small BLAS calls, on which threads lose and sometimes stall. Needs threadpoolctl."""
    if (libraries := _blas_libraries()) is None:
        yield
        return
    with _limiting, libraries.limit(limits=1):
        yield


@cache
def _blas_libraries() -> Any:
    module = optional("threadpoolctl")
    return module and module.ThreadpoolController().select(user_api="blas")


class Once(Generic[T]):
    """A value built by the first thread that asks. Pickles as unbuilt, since factors do not."""

    value: T | None = None

    def get(self, build: Callable[[], T]) -> T:
        if self.value is None:
            # Most are never asked, so the lock is made here. `setdefault` gives all threads one.
            with vars(self).setdefault("_lock", Lock()):
                if self.value is None:
                    self.value = build()
        return self.value

    def __reduce__(self) -> tuple[Any, ...]:
        return Once, ()
