"""Threads for work that frees the GIL, and values shared between threads."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, cached_property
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

    The caller's thread takes the first item, and does not wait for the others if that raises.
    """
    count = min(workers(), len(items))
    if count <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(count - (count == len(items)))
    try:
        # Each thread gets the caller's context, which holds NumPy's error state.
        futures = [pool.submit(copy_context().run, function, item) for item in items[1:]]
        results = [function(items[0]), *[future.result() for future in futures]]
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
    return results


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
