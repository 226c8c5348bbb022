"""Optional dependencies, imported on use."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise ImportError with the command that installs it."""
    try:
        return import_module(module)
    except (ImportError, RuntimeError) as error:  # mpi4py raises RuntimeError without an MPI
        raise ImportError(
            f"this feature needs {module}, which did not import ({error}). "
            f'Install it with: pip install "opsplit[{extra}]" '
            f'(from a checkout: pip install ".[{extra}]")'
        ) from error


def optional(module: str) -> ModuleType | None:
    """Import an accelerator, or return None where there is a fallback."""
    try:
        return import_module(module)
    except Exception:  # one built for another NumPy fails in other ways than ImportError
        return None


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """By numba, to run on the caller's threads: its parallel back ends die under fork."""
    numba = import_module("numba")
    try:
        return numba.njit(nogil=True, cache=True, **options)(function)
    except RuntimeError:  # no folder to cache in
        return numba.njit(nogil=True, **options)(function)


class Kernels:
    """Chooses between a module and its compiled twin, whose name ends in ``_numba``.

    The plain one serves until this process has lost as much time on it as importing numba takes.
    `saving` is the seconds that the twin saves on one entry.
    """

    IMPORT_SECONDS = 0.6

    def __init__(self, module: str, saving: float) -> None:
        self._module, self._saving = module, saving
        self.spent = 0
        self.settled: ModuleType | None = None

    def __call__(self, entries: int) -> ModuleType:
        """The module that should pass over so many entries. A solve makes five passes or more."""
        if (
            self.settled is None
            and self._saving * (self.spent + 5 * entries) >= self.IMPORT_SECONDS
        ):
            self.settle(compiled=True)
        self.spent += entries
        return self.settled or sys.modules[self._module]

    def settle(self, compiled: bool) -> None:
        """Use numba from now on, if it is installed, or never."""
        numba = optional("numba") if compiled else None
        suffix = "_numba" if numba and not numba.config.DISABLE_JIT else ""
        self.settled = import_module(self._module + suffix)
