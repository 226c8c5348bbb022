"""Plots of convergence and of rates. They need the extra ``plot``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import arguments
from .extras import require
from .result import Result
from .splitting import Splitting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

require("matplotlib", "plot")

__all__ = ["convergence", "rates"]

#: Past so many steps, markers would run together.
_MARKED_STEPS = 50


def convergence(result: Any, *, ax: Axes | None = None, tolerance: float | None = None) -> Axes:
    """Plot the error estimate against the step, on a logarithmic scale.

    Parameters
    ----------
    result
        A `Result`, converged or not; or a list of them, or a dict from label to result.
    ax
        The axes to draw on. By default those of a new pyplot figure.
    tolerance
        An error to mark with a line, such as ``atol + rtol * max(‖x0‖, ‖x‖)``.
    """
    from matplotlib.ticker import MaxNLocator

    curves = _labelled(result, Result, "result")
    tolerance = 0.0 if tolerance is None else arguments.tolerance("tolerance", tolerance)
    ax = _axes(ax)
    ax.set_yscale("log")
    for label, each in curves:
        label = label or each.method
        if not each.converged:
            label += f" ({each.status.name.lower()})"
        errors = each.history if each.history.size else np.array([each.error_estimate])
        steps = np.arange(1, errors.size + 1) if each.history.size else np.zeros(1)
        visible = np.where((errors > 0) & np.isfinite(errors), errors, np.nan)
        marker = "o" if errors.size == 1 else "." if errors.size <= _MARKED_STEPS else None
        (line,) = ax.plot(steps, visible, marker=marker, label=label)
        if errors.size == 1 or errors[-1] == 0:
            _state_the_end(ax, steps[-1], errors[-1], line.get_color())
    drawn = np.hstack([tolerance, *(np.asarray(line.get_ydata(), float) for line in ax.lines)])
    if (drawn := drawn[drawn > 0]).size:  # Whole decades, and one to spare at each end.
        low, high = np.ceil(np.log10(drawn.min())) - 2, np.floor(np.log10(drawn.max())) + 2
        ax.set_ylim(10 ** max(low, -307), 10 ** min(high, 308))
    if tolerance:
        ax.axhline(tolerance, color="0.4", linestyle="--", linewidth=1, label="tolerance")
    last = max(np.max(line.get_xdata()) for line in ax.lines)
    ax.set(xlabel="step", ylabel="error estimate", xlim=(-0.03 * max(last, 2), 1.03 * last + 1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend()
    return ax


def rates(splitting: Any, relaxations: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot the spectral radius (solid) and operator norm (dashed) of ``T_λ - P_FixT`` against λ.

    Parameters
    ----------
    splitting
        A splitting of subspaces; or a list of them, or a dict from label to splitting.
    relaxations
        The values of λ, each of which costs a call of ``rate``. By default 21, from 0.01 to 0.99.
    ax
        The axes to draw on. By default those of a new pyplot figure.
    """
    grid = np.linspace(0, 1, 21).clip(0.01, 0.99) if relaxations is None else np.ravel(relaxations)
    curves = [
        (label or type(each).__name__, [each.rate(relaxation) for relaxation in grid])
        for label, each in _labelled(splitting, Splitting, "splitting")
    ]
    ax = _axes(ax)
    for label, found in curves:
        radii, norms = [r.spectral_radius for r in found], [r.operator_norm for r in found]
        (line,) = ax.plot(grid, radii, label=f"{label}: spectral radius")
        ax.plot(grid, norms, "--", color=line.get_color(), label=f"{label}: operator norm")
    ax.set(xlabel="relaxation λ", ylabel="rate", xlim=(0, 1))
    ax.legend()
    return ax


def _state_the_end(ax: Axes, step: float, error: float, color: Any) -> None:
    """Write out a last estimate that has no curve, or that a logarithmic scale cannot show."""
    shown = 0 < error < np.inf
    text = f"{error:.1e}" if shown else "0" if error == 0 else "no estimate"
    ax.annotate(
        text,
        (step, error if shown else float(error != 0)),
        xycoords="data" if shown else ("data", "axes fraction"),
        xytext=(0, 14 if shown or error == 0 else -24),
        textcoords="offset points",
        horizontalalignment="center" if step else "left",
        color=color,
        arrowprops=None if shown else {"arrowstyle": "->", "color": color},
    )


def _labelled(given: Any, kind: type, name: str) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        pairs = [(str(label), each) for label, each in given.items()]
    else:
        pairs = [("", each) for each in (given if isinstance(given, Iterable) else [given])]
    if not pairs or not all(isinstance(each, kind) for _, each in pairs):
        raise TypeError(
            f"{name} is {given!r:.60}; expected a {kind.__name__}, or a list or dict of them"
        )
    return pairs


def _axes(ax: Axes | None) -> Axes:
    """pyplot is imported only for a new figure, so that given axes need no back end."""
    if ax is None:
        return require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax
