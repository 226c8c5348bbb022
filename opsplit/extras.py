"""Optional dependencies, imported on use."""

from importlib import import_module
from types import ModuleType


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
    except ImportError:
        return None
