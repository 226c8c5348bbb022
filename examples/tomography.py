"""Few-angle tomography, with a known support and a mirror symmetry.

Twelve views leave most of an image undetermined. The nearest image to zero that explains them is
streaked; asking also for the support and the symmetry removes much of that.

    python examples/tomography.py [--plot PATH]
"""

import argparse

import numpy as np
import pylops

import opsplit


def phantom(n):
    """A head that is the same on the left and the right, and the pixels that it may occupy."""
    y, x = np.mgrid[-1 : 1 : n * 1j, -1 : 1 : n * 1j]

    def ellipse(cx, cy, a, b):
        return ((abs(x) - cx) / a) ** 2 + ((y - cy) / b) ** 2 < 1

    head = ellipse(0, 0, 0.5, 0.66)
    image = head - 0.6 * ellipse(0, 0.01, 0.45, 0.6) - 0.3 * ellipse(0.17, -0.05, 0.09, 0.25)
    return image + 0.4 * ellipse(0, 0.35, 0.15, 0.1), head


def view(n, angle):
    """Sums along parallel rays: sample the image on a turned grid, and add up each column."""
    t = np.linspace(-0.7, 0.7, round(0.7 * n))
    along, across = np.meshgrid(t, t, indexing="ij")
    points = (
        along * np.cos(angle) - across * np.sin(angle),
        along * np.sin(angle) + across * np.cos(angle),
    )
    sample = pylops.signalprocessing.Bilinear(
        (np.reshape(points, (2, -1)) + 1) * (n - 1) / 2, (n, n)
    )
    return pylops.Sum((t.size, t.size), axis=0) @ sample


def main(n=96, views=12, plot=None):
    image, head = phantom(n)
    scanner = pylops.VStack([view(n, angle) for angle in (np.arange(views) + 0.25) * np.pi / views])
    data = opsplit.Equations(scanner, scanner @ image.ravel(), (n, n))
    prior = [opsplit.Support(head), opsplit.Invariant([np.fliplr], (n, n))]

    alone = opsplit.project(np.zeros((n, n)), [data])
    # With the priors some views nearly repeat others, so ask only to be near each set.
    result = opsplit.project(np.zeros((n, n)), [data, *prior], max_gap=0.01)

    if plot:
        draw(
            {"Original": image, "From the views": alone.x, "With support and symmetry": result.x},
            plot,
        )
    size = np.linalg.norm(image)
    return {
        "iterations": result.iterations,
        "gap": result.gap,
        "relative residual": np.linalg.norm(scanner @ (result.x - image).ravel())
        / np.linalg.norm(scanner @ image.ravel()),
        "missed from the views": np.linalg.norm(alone.x - image) / size,
        "missed with support and symmetry": np.linalg.norm(result.x - image) / size,
    }


def draw(panels, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 2.9), layout="constrained")
    for axes, (title, pixels) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(pixels, cmap="gray", vmin=0, vmax=1)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="PATH", help="where to save the picture")
    for name, value in main(**vars(parser.parse_args())).items():
        print(f"{name}: {value:.6g}")
