"""Strong convergence with no linear rate.

Among pairs (f, g) of functions in L2[-1, 1], take the subspaces g = c max(t, 0) f for c = -1, 0, 1.
They share the pairs (f, 0) with f = 0 for t > 0, and their angle is zero. On a grid of n cells the
angle is arctan(1/n), so Ryu's iteration has a linear rate, which refinement takes away. What is
left is a distance like k^(-1/4) after k steps.

    python examples/vanishing_angle.py [--plot PATH]
"""

import argparse
from itertools import islice

import numpy as np

import opsplit


def graph(slope, space):
    """The pairs with g = slope * f."""
    unit = np.array([np.ones_like(slope), slope]) / np.hypot(1, slope)
    return opsplit.Projector(lambda x: unit * (unit * x).sum(axis=0), space)


def converge(n, steps):
    """The distance from each iterate to its limit, and the error of that limit's shadows."""
    t = (np.arange(n) + 0.5) * 2 / n - 1
    space = opsplit.Weighted(np.full((2, n), 2 / n))
    ryu = opsplit.Ryu([graph(c * np.maximum(t, 0), space) for c in (0, 1, -1)])
    z0, fixed = ryu.lift(np.ones((2, n))), ryu.fixed_points()
    limit = fixed @ z0
    run = islice(ryu.iterate(z0, relaxation=0.5), steps + 1)
    distances = np.array([fixed.space.norm(step.governing - limit) for step in run])
    return distances, np.abs(ryu.shadow @ limit - np.array([t < 0, 0 * t])).max()


def main(steps=2000, plot=None):
    runs = {n: converge(n, steps) for n in (8, 16, 32, 256)}
    curves = {n: distances for n, (distances, _) in runs.items()}
    if plot:
        draw(curves, plot)
    numbers = {f"last distance on {n} cells": curve[-1] for n, curve in curves.items()}
    numbers["exponent on 256 cells"] = np.log10(curves[256][-1] / curves[256][steps // 10])
    numbers["error of the limits"] = max(error for _, error in runs.values())
    return numbers


def draw(curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes, k = figure.subplots(), np.arange(1, len(curves[256]))
    for n, curve in curves.items():
        axes.loglog(k, curve[1:], label=f"{n} cells, angle {np.arctan(1 / n):.3f}")
    axes.loglog(k, 2 * k**-0.25, "k--", lw=1, label="$k^{-1/4}$")
    axes.set(xlabel="step k", ylabel="distance to the limit", ylim=(1e-3, 3))
    axes.legend(frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="PATH", help="where to save the picture")
    for name, value in main(**vars(parser.parse_args())).items():
        print(f"{name}: {value:.6g}")
