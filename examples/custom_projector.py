"""Projectors of your own, as a function and as a subclass.

They find the symmetric Toeplitz matrix with zero row sums that is nearest to a noisy one.

    python examples/custom_projector.py [--plot PATH]
"""

import argparse

import numpy as np

import opsplit


def symmetric(A):
    return (A + A.T) / 2


def zero_row_sums(A):
    return A - A.mean(axis=1, keepdims=True)


class Toeplitz(opsplit.Subspace):
    """The square matrices that are constant along each diagonal."""

    def __init__(self, n):
        super().__init__((n, n))
        self.diagonal = np.subtract.outer(np.arange(n), np.arange(n)) + n - 1
        self.lengths = np.bincount(self.diagonal.ravel())

    def _project(self, A):
        means = np.bincount(self.diagonal.ravel(), A.ravel()) / self.lengths
        return means[self.diagonal]


def main(n=24, plot=None):
    lag = np.subtract.outer(np.arange(n), np.arange(n))
    noisy = np.cos(4 * np.pi * lag / n) + np.random.default_rng(0).standard_normal((n, n))

    subspaces = [
        opsplit.Projector(symmetric, (n, n)),
        opsplit.Projector(zero_row_sums, (n, n)),
        Toeplitz(n),
    ]
    for U in subspaces:
        opsplit.check_projector(U)
    result = opsplit.project(noisy, subspaces)

    # Equal row sums make a Toeplitz matrix circulant, which gives a closed form.
    means = np.bincount((lag % n).ravel(), symmetric(noisy).ravel()) / n
    exact = (means - means.mean())[lag % n]
    if plot:
        draw(noisy, result.x, plot)
    return {
        "iterations": result.iterations,
        "relative error": np.linalg.norm(result.x - exact) / np.linalg.norm(noisy),
    }


def draw(noisy, nearest, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.2), layout="constrained")
    panels = {"Noisy": noisy, "Nearest structured matrix": nearest}
    for axes, (title, A) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.imshow(A, cmap="RdBu_r", vmin=-3, vmax=3)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="PATH", help="where to save the picture")
    for name, value in main(**vars(parser.parse_args())).items():
        print(f"{name}: {value:.6g}")
