"""The picture that ``--plot`` saves."""

import importlib
from pathlib import Path

import opsplit
from opsplit.cli._errors import InputError
from opsplit.cli._output import atomic_file

_FORMATS = (".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg")


def check_plot(path: Path) -> None:
    """Raise `InputError` if the format is unknown or matplotlib is missing."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the plot's name must end in one of {', '.join(_FORMATS)}")
    try:
        importlib.import_module("opsplit.plot")
    except ImportError as error:
        raise InputError(f"--plot: {error}") from None


def write_plot(path: Path, result: opsplit.Result) -> None:
    """Save the convergence plot atomically, with no need for a display."""
    from matplotlib.figure import Figure

    from opsplit.plot import convergence

    figure = Figure(layout="constrained")
    convergence(result, ax=figure.add_subplot())
    with atomic_file(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
