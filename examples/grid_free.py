"""A projection in L2[-1, 1] with no grid, against its closed form.

The even function of zero mean and supported on [-1/2, 1] that is nearest to exp(t) is
cosh(t) - 2 sinh(1/2) on [-1/2, 1/2], and zero elsewhere.

    python examples/grid_free.py [--plot PATH]
"""

import argparse

import chebpy
import numpy as np

import opsplit
from opsplit.chebfun import L2, Even, OrthogonalTo, SupportedOn


def main(plot=None):
    space = L2([-1, 1])
    subspaces = [Even(space), SupportedOn((-0.5, 1), space), OrthogonalTo(1, space)]
    methods = ("ryu", "malitsky-tam", "cg")
    nearest = {m: opsplit.project(np.exp, subspaces, method=m, rtol=1e-12).x for m in methods}

    window = chebpy.pwc([-1, -0.5, 0.5, 1], [0, 1, 0])
    exact = window * (chebpy.chebfun(np.cosh) - 2 * np.sinh(0.5))
    if plot:
        draw(nearest["ryu"], exact, plot)
    return {f"error of {method}": space.norm(f - exact) for method, f in nearest.items()}


def draw(nearest, exact, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 2.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    t = np.linspace(-1, 1, 1000)
    left.plot(t, np.exp(t))
    left.set(title="The start, exp(t)", xlabel="t")
    right.plot(t, nearest(t), label="Ryu")
    right.plot(t[12::25], exact(t[12::25]), "k.", ms=4, label="closed form")
    right.set(title="Its projection", xlabel="t")
    right.legend(loc="upper center", frameon=False, fontsize=8, handlelength=1)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="PATH", help="where to save the picture")
    for name, value in main(**vars(parser.parse_args())).items():
        print(f"{name}: {value:.6g}")
