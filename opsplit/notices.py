"""Warnings that point to the user's own code."""

import sys
import warnings


def notify(message: str) -> None:
    depth, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("opsplit.", "functools")
    ):
        depth, frame = depth + 1, frame.f_back
    warnings.warn(message, stacklevel=depth)
