"""The pictures of docs/experiments.md."""

from io import BytesIO

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from .angles import RELAXATION


def bounds(path, relaxations, found):
    ax = _axes("Experiment 1: mean bounds on the rate", "relaxation λ", "rate")
    for name, (radii, norms) in found.items():
        (line,) = ax.plot(relaxations, radii.mean(axis=1), label=f"{name}: spectral radius")
        color = line.get_color()
        ax.plot(relaxations, norms.mean(axis=1), "--", color=color, label=f"{name}: operator norm")
    _save(ax, path)


def steps(path, sequence, relaxations, medians):
    ax = _axes(f"Experiment 2: the {sequence} sequence", "relaxation λ", "median steps to 1e-6")
    for name, median in medians.items():
        ax.semilogy(relaxations, median, label=name)
    _save(ax, path)


def shadows(path, errors):
    ax = _axes("Experiment 3: the shadows at λ = 0.99", "step", "median distance to the limit")
    for name, error in errors.items():
        ax.semilogy(np.arange(1, len(error) + 1), np.median(error, axis=1), label=name)
    _save(ax, path)


def angles(path, pairwise, joint, gaps):
    figure = Figure((8, 3.8), layout="constrained")
    figure.suptitle(f"Measured, not proved: three hyperplanes of R⁶, λ = {RELAXATION}")
    left, right = figure.subplots(1, 2, sharey=True)
    for ax, angle in ((left, pairwise), (right, joint)):
        for name, gap in gaps.items():
            ax.loglog(angle, gap, ".", markersize=3, label=name)
        ax.grid(alpha=0.3)
    ends = np.array([joint.min(), joint.max()])
    right.loglog(ends, ends**2, "k", linewidth=0.7, label="θ²")
    left.set(xlabel="least Friedrichs angle of a pair (radians)", ylabel="1 − spectral radius")
    right.set(xlabel="joint angle θ (radians)")
    _save(right, path)


def _axes(title, xlabel, ylabel):
    ax = Figure((6, 3.8), layout="constrained").subplots()
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.3)
    return ax


def _save(ax, path):
    """With a palette, which makes the file a third of the size."""
    ax.legend()
    ax.figure.savefig(buffer := BytesIO(), format="png", dpi=110)
    image = Image.open(buffer).convert("RGB")
    image.quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)
