"""Run the experiments, save their figures, and print what the paper's claims rest on."""

import argparse
import time
from pathlib import Path

import numpy as np

from . import angles, bounds, figures, instances, large
from .instances import METHODS, RELAXATIONS
from .iterations import Runs

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"
SHOWN = (0.1, 0.5, 0.9, 0.99)


def experiment_1(output, quick):
    grid = _grid(quick)
    projectors = instances.draw(np.random.default_rng(1), 10 if quick else 1000)
    found = bounds.measure(projectors, grid)
    figures.bounds(output / "experiment-1.png", grid, found)
    for name, (radii, norms) in found.items():
        _curve(f"{name}, mean spectral radius", grid, radii.mean(axis=1))
        _curve(f"{name}, mean operator norm", grid, norms.mean(axis=1))
    print(f"largest difference from rate(λ): {bounds.disagreement(projectors, grid, found):.0e}")


def experiment_2(output, quick):
    grid = _grid(quick)
    medians = {
        name: np.array([runs.median_steps(relaxation) for relaxation in grid]).T
        for name, runs in _runs(quick).items()
    }
    for i, sequence in enumerate(("governing", "shadow")):
        curves = {name: both[i] for name, both in medians.items()}
        figures.steps(output / f"experiment-2-{sequence}.png", sequence, grid, curves)
        for name, curve in curves.items():
            _curve(f"{name}, median steps of the {sequence} sequence", grid, curve)
        ryu, malitsky_tam = curves.values()
        print(f"Ryu needs fewer at {np.sum(ryu < malitsky_tam)} of {grid.size} values of λ")
    for name, (governing, shadow) in medians.items():
        for label, part in (("below", grid < 0.5), ("from", grid >= 0.5)):
            lead = (governing - shadow)[part]
            if lead.size:
                print(
                    f"{name}, λ {label} 0.5: the shadows arrive first at {np.sum(lead > 0)} of "
                    f"{lead.size} values; their lead is {lead.min():g} to {lead.max():g} steps"
                )


def experiment_3(output, quick):
    errors = {name: runs.shadow_errors(0.99, 150) for name, runs in _runs(quick).items()}
    figures.shadows(output / "experiment-3.png", errors)
    for name, error in errors.items():
        median = np.median(error, axis=1)
        rises = (np.diff(error, axis=0) > 0) & (error[1:] > 1e-10)
        print(
            f"{name}: median distance {median[49]:.1e} at step 50 and {median[-1]:.1e} at 150. "
            f"It rises at {np.sum((np.diff(median) > 0) & (median[1:] > 1e-10))} steps, and that "
            f"of a single run at least once in {rises.any(axis=0).mean():.0%} of them"
        )


def rates_against_angles(output, quick):
    pairwise, joint, gaps = angles.measure(np.random.default_rng(3), 5 if quick else 400)
    figures.angles(output / "rates-and-angles.png", pairwise, joint, gaps)
    for name, gap in gaps.items():
        for kind, angle in (("pairwise", pairwise), ("joint", joint)):
            ratio = gap / angle**2
            print(f"{name}: (1 - ρ) / ({kind} angle)² from {ratio.min():.2g} to {ratio.max():.2g}")


def large_rate(output, quick):
    for name, computed, exact, seconds in large.measure(40 if quick else 100_000):
        error = abs(computed - exact)
        print(f"{name}: {computed:.8f}, exact {exact:.8f}, error {error:.0e}, {seconds:.1f} s")


def _grid(quick):
    return np.array(SHOWN[1:]) if quick else RELAXATIONS


def _runs(quick):
    rng, count = np.random.default_rng(2), 5 if quick else 100
    projectors = instances.draw(rng, count)
    starts = rng.standard_normal((instances.DIMENSION, count))
    return {name: Runs(method, projectors, starts) for name, method in METHODS.items()}


def _curve(label, grid, values):
    shown = ", ".join(f"{v:.4g} at {x}" for x, v in zip(grid, values, strict=True) if x in SHOWN)
    best = ", ".join(map(str, grid[values == values.min()]))
    trend = "never rises" if (np.diff(values) <= 0).all() else "rises somewhere"
    print(f"{label}: {shown}; least {values.min():.4g} at {best}; {trend}")


PARTS = {
    "1": experiment_1,
    "2": experiment_2,
    "3": experiment_3,
    "angles": rates_against_angles,
    "large": large_rate,
}


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--output", type=Path, help="folder for the figures (default: docs/images)")
    parser.add_argument("--quick", action="store_true", help="a few instances; needs --output")
    options = parser.parse_args(arguments)
    if options.quick and not options.output:
        parser.error("--quick needs --output, so that the manual's figures are kept")
    output = options.output or IMAGES
    output.mkdir(parents=True, exist_ok=True)
    for part in options.only:
        print(f"== {PARTS[part].__name__.replace('_', ' ')}", flush=True)
        start = time.process_time()
        PARTS[part](output, options.quick)
        print(f"({time.process_time() - start:.0f} s of processor time)", flush=True)


if __name__ == "__main__":
    main()
