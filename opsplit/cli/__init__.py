"""The ``opsplit`` command."""

from opsplit.cli._command import main

__all__ = ["main"]
