"""Many columns at once, from algorithms that are written for one.

An algorithm is a generator, and writes ``y = yield A, x`` for ``y = A x``. `run` steps one
generator for each column and gathers their requests into block calls. So each column keeps its
own scalars and stops by its own error, while factors and projectors see whole blocks.
"""

from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from ..forks import forking, pause
from ..spaces import Block, Vector

T = TypeVar("T")

#: Leaves its input as it is, and returns new vectors that the caller may overwrite.
BlockMap = Callable[[Block], Block]
Task = Generator[tuple[BlockMap, Vector], Any, T]


def run_one(task: Task[T]) -> T:
    """Run one task to its end."""
    reply: list[Any] = [None]  # popped, so that no reference outlives the vector's use
    while True:
        try:
            operator, x = task.send(reply.pop())
        except StopIteration as end:
            return end.value
        if forking:
            pause()
        reply = operator([x])
        del x


def run(tasks: Iterable[Task[T]]) -> list[T]:
    """Run tasks side by side, and return what each returns."""
    tasks = list(tasks)
    if len(tasks) == 1:
        return [run_one(tasks[0])]
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(tasks)))
    while replies:
        requests: dict[BlockMap, dict[int, Vector]] = {}
        for column in sorted(replies):
            try:
                operator, x = tasks[column].send(replies.pop(column))
            except StopIteration as end:
                results[column] = end.value
            else:
                requests.setdefault(operator, {})[column] = x
        if forking:
            pause()
        for operator, vectors in requests.items():
            replies.update(zip(vectors, operator(list(vectors.values())), strict=True))
    return [results[column] for column in range(len(tasks))]
