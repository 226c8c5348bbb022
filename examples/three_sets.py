"""The README's example: the curve nearest a noisy one that meets three kinds of constraint.

python examples/three_sets.py [--plot PATH]
"""

import argparse

import numpy as np
import pylops
import scipy.sparse as sp

import opsplit


def main(n=400, plot=None):
    t = np.linspace(-1, 1, n)
    x0 = np.cos(9 * t) / 2 + t + 0.2 * np.random.default_rng(0).standard_normal(n)
    means = sp.kron(sp.eye(4), np.full((1, n // 4), 4 / n))
    ripples = pylops.Restriction(n, np.arange(16, n)) @ pylops.signalprocessing.DCT(n)
    sets = {
        "Given means\n(sparse equations)": opsplit.Equations(means, [0, 1, 1, 0]),
        "Smooth\n(an operator)": opsplit.NullSpace(ripples),
        "Symmetric\n(your projector)": opsplit.Projector(lambda x: (x + x[::-1]) / 2, n),
    }
    x = opsplit.project(x0, sets.values()).x

    if plot:
        curves = {name: U.project(x0) for name, U in sets.items()}
        draw(t, x0, curves | {"All three:\nopsplit.project(x0, sets)": x}, plot)
    C = np.vstack([means.toarray(), ripples.todense(), np.eye(n) - np.eye(n)[::-1]])
    exact = x0 + np.linalg.lstsq(C, np.r_[0, 1, 1, np.zeros(len(C) - 3)] - C @ x0)[0]
    return {"relative error": np.linalg.norm(x - exact) / np.linalg.norm(x0)}


def draw(t, x0, curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 2.9), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True, width_ratios=[1, 1, 1, 1.6])
    for axes, (title, x) in zip(panels, curves.items(), strict=True):
        is_last = axes is panels[-1]
        axes.plot(t, x0, color="0.78", linewidth=0.8, label="The start, x0")
        colour, width = ("#b2182b", 2.5) if is_last else ("#2166ac", 1)
        axes.plot(t, x, color=colour, linewidth=width, label="The nearest such curve")
        axes.set(title=title, xticks=[], yticks=[])
    for axes in (panels[0], panels[-1]):
        axes.hlines([0, 1, 0], [-1, -0.5, 0.5], [-0.5, 0.5, 1], "k", ":", zorder=3)
    panels[-1].legend(loc="lower right", framealpha=1)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="PATH", help="where to save the picture")
    for name, value in main(**vars(parser.parse_args())).items():
        print(f"{name}: {value:.3g}")
