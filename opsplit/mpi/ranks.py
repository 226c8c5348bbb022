"""Reductions that also carry failures, so that one rank's error ends them all.

Every reduction has the same shape, and one comes before any other collective code. So a rank that
fails need not know where the others are: it posts one reduction with a flag set, which meets
whichever they reach next. If they are inside a user's collective that it never joined, no
reduction comes, and after a wait it aborts the job.
"""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from ..result import OpsplitError, Status, failure
from ..spaces.ranks import Ranks

T = TypeVar("T")
PATIENCE = 20.0


class Channel:
    """A private copy of a communicator, and what the spaces on it share."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm.Dup()
        self.reductions = 0
        self.partitions: dict[int, list[tuple[int, ...]]] = {}

    @classmethod
    def of(cls, comm: Any) -> Channel:
        """One copy for each communicator, which is freed with it: MPI allows only so many."""
        if (channel := comm.Get_attr(_key())) is None:
            comm.Set_attr(_key(), channel := cls(comm))
        return channel


@cache
def _key() -> int:
    def free(comm: Any, key: int, channel: Channel) -> None:
        channel.comm.Free()

    return MPI.Comm.Create_keyval(delete_fn=free)


class MpiRanks(Ranks):
    """A rank that fails waits `patience` seconds for the others."""

    def __init__(self, comm: Any, patience: float = PATIENCE) -> None:
        self.channel, self.patience, self.is_first = Channel.of(comm), patience, comm.rank == 0
        self.comm = self.channel.comm

    def sum(self, value: complex = 0.0) -> complex:
        """The sum over ranks. With no value, a check that none has failed."""
        totals = np.array([value.real, value.imag, 0.0])
        self.comm.Iallreduce(MPI.IN_PLACE, totals).Wait()  # as in `_announce`, so that they match
        self.channel.reductions += 1
        if totals[2]:
            raise _shared(_rebuilt(self.comm.allgather(None)))
        return complex(totals[0], totals[1])

    def gather(self, value: T) -> list[T]:
        self.sum()
        self.channel.reductions += 1
        return self.comm.allgather(value)

    def any(self, flag: bool) -> bool:
        return bool(self.sum(float(flag)))

    def agreeing(self, action: Callable[[], T]) -> T:
        result = self.announcing(action)
        self.sum()
        return result

    def confirm(self, settings: dict[str, Any]) -> None:
        everyone = self.gather(settings)
        for name in settings:
            if len(set(values := [each.get(name) for each in everyone])) > 1:
                raise ValueError(f"{name} differs between ranks: {values}; expected one value")

    def announcing(self, action: Callable[[], T]) -> T:
        """Do something; if it fails, make the other ranks fail at their next reduction."""
        try:
            return action()
        except BaseException as error:
            if not getattr(error, "_on_every_rank", False):
                self._announce(_shared(error), self.patience)
            raise

    def _announce(self, error: BaseException, patience: float) -> None:
        flags, deadline = np.array([0.0, 0.0, 1.0]), time.monotonic() + patience
        request = self.comm.Iallreduce(MPI.IN_PLACE, flags)
        while not request.Test():
            if time.monotonic() > deadline:
                traceback.print_exception(error)
                print(
                    f"opsplit: rank {self.comm.rank} failed, and the others did not answer within "
                    f"{patience:g} s; they probably wait for it in a collective call. Aborting.",
                    file=sys.stderr,
                    flush=True,
                )
                time.sleep(0.2)  # for the launcher to pass the text on
                self.comm.Abort(1)
            time.sleep(1e-3)
        kinds = (KeyboardInterrupt, ValueError, TypeError, MemoryError, ArithmeticError)
        kind = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)
        cause = error.result.status if isinstance(error, OpsplitError) else kind
        self.comm.allgather(
            (cause, f"rank {self.comm.rank} failed with {type(error).__name__}: {error}")
        )


def _shared(error: BaseException) -> BaseException:
    vars(error)["_on_every_rank"] = True
    return error


def _rebuilt(reports: list[Any]) -> BaseException:
    cause, message = next(report for report in reports if report)
    if isinstance(cause, Status):
        return failure(cause, None, message, error=np.inf, gap=np.nan)
    return cause(message)
