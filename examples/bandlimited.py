"""Filling the gaps in a band-limited image.

python examples/bandlimited.py [--plot PATH]
"""

import argparse

import numpy as np

import opsplit


def main(n=128, plot=None):
    rng = np.random.default_rng(0)
    frequencies = np.fft.fftfreq(n)
    band = np.hypot(frequencies[:, None], frequencies) < 0.08
    image = np.fft.ifft2(band * np.fft.fft2(rng.standard_normal((n, n)))).real
    known = rng.random((n, n)) < 0.25
    known[n // 3 : n // 3 + 6] = known[:, n // 2 : n // 2 + 6] = False  # two scratches

    constraints = [opsplit.Bandlimited(band), opsplit.FixedValues(known, image[known])]
    result = opsplit.project(np.zeros((n, n)), constraints)

    if plot:
        draw(np.where(known, image, np.nan), result.x, image, plot)
    return {
        "fraction known": known.mean(),
        "iterations": result.iterations,
        "relative error": np.linalg.norm(result.x - image) / np.linalg.norm(image),
    }


def draw(samples, filled, image, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 2.6), layout="constrained")
    panels = {"Known pixels": samples, "Filled": filled, "Original": image}
    for axes, (title, pixels) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(pixels, vmin=image.min(), vmax=image.max(), interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="PATH", help="where to save the picture")
    for name, value in main(**vars(parser.parse_args())).items():
        print(f"{name}: {value:.6g}")
