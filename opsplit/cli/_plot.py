"""The picture that ``--plot`` saves."""

import importlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import opsplit
from opsplit.cli._errors import InputError
from opsplit.cli._output import atomic_file
from opsplit.krylov import default_rtol

_FORMATS = (".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg")


def check_plot(path: Path) -> None:
    """Raise `InputError` if the format is unknown or matplotlib is missing."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the plot's name must end in one of {', '.join(_FORMATS)}")
    try:
        importlib.import_module("opsplit.plot")
    except ImportError as error:
        raise InputError(f"--plot: {error}") from None


def tolerance_of(
    start: NDArray[Any], x: NDArray[Any], weights: NDArray[Any], rtol: float | None, atol: float
) -> float:
    """The error that the solve aimed at; with several points, the largest."""
    columns = np.sqrt(weights)[:, None] * np.column_stack([start, x])
    rtol = default_rtol(float(np.finfo(float).eps)) if rtol is None else rtol
    return atol + rtol * float(np.hypot.reduce(np.abs(columns)).max())


def write_plot(path: Path, result: opsplit.Result, tolerance: float) -> None:
    """Save the convergence plot atomically, with no need for a display."""
    from matplotlib.figure import Figure

    from opsplit.plot import convergence

    figure = Figure(layout="constrained")
    convergence(result, ax=figure.add_subplot(), tolerance=tolerance)
    with atomic_file(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
