"""Agreement between the processes that share a vector. `opsplit.mpi` has it for more than one."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Ranks:
    #: Whether this process is the one that shows progress.
    is_first = True

    def gather(self, value: T) -> list[T]:
        """A small value from each process."""
        return [value]

    def any(self, flag: bool) -> bool:
        return flag

    def agreeing(self, action: Callable[[], T]) -> T:
        """Do something that may fail, so that it fails in every process or in none."""
        return action()

    def confirm(self, settings: dict[str, Any]) -> None:
        """Raise ValueError unless every process has the same settings."""
