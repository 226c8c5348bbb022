"""Time steps of an incompressible flow, with its pressure.

Each step of Chorin's method moves the velocity, and projects it on the fields that have no
divergence and the right flow through the boundary. That changes with time, and the factor is kept.
The multiplier of the divergence is the pressure. The flow is Taylor and Green's, so it is known.

    python examples/flow_steps.py [--plot PATH]
"""

import argparse

import numpy as np
import scipy.sparse as sp

import opsplit

VISCOSITY, CORNER, SIDE = 0.05, 0.4, np.pi


def main(n=64, steps=200, dt=0.005, plot=None):
    h = SIDE / n
    d, same = (sp.eye_array(n, n + 1, k=1) - sp.eye_array(n, n + 1)) / h, sp.eye_array(n)
    divergence = sp.hstack([sp.kron(d, same), sp.kron(same, d)])  # of a staggered grid
    at_wall = abs(divergence.sum(axis=0)) > 0
    incompressible, walls = opsplit.NullSpace(divergence), opsplit.FixedValues(at_wall, 0.0)

    velocity = flat(*exact(n, 0.0)[:2])
    for step in range(1, steps + 1):
        u, v, pressure = exact(n, step * dt)
        moved = velocity + dt * acceleration(velocity, *exact(n, (step - 1) * dt)[:2], h)
        sets = [incompressible, walls.with_data(flat(u, v))]
        result = opsplit.project(moved, sets, multipliers=True)
        velocity = result.x
    found = -result.multipliers[0].reshape(n, n) / dt  # moved - velocity = dt grad p
    found, pressure = found - found.mean(), pressure - pressure.mean()  # it is known to a constant

    if plot:
        draw(velocity, found, pressure, plot)
    return {
        "largest divergence": abs(divergence @ velocity).max(),
        "error of the velocity": abs(velocity - flat(u, v)).max() / abs(u).max(),
        "error of the pressure": abs(found - pressure).max() / abs(pressure).max(),
    }


def exact(n, t):
    """The two components on their faces, with a layer outside each wall, and the pressure."""
    faces = CORNER + SIDE / n * np.arange(-1, n + 2)
    cells, decay = (faces[1:] + faces[:-1]) / 2, np.exp(-2 * VISCOSITY * t)
    u, v = np.outer(np.sin(faces), np.cos(cells)), -np.outer(np.cos(cells), np.sin(faces))
    waves = np.cos(2 * cells[1:-1])
    return decay * u, decay * v, decay**2 * np.add.outer(waves, waves) / 4


def flat(u, v):
    return np.r_[u[1:-1, 1:-1].ravel(), v[1:-1, 1:-1].ravel()]


def acceleration(velocity, u, v, h):
    """Viscosity less advection, by central differences. `u` and `v` give the outer layer."""
    for whole, inside in zip((u, v), np.split(velocity, 2), strict=True):
        whole[1:-1, 1:-1] = inside.reshape(whole[1:-1, 1:-1].shape)

    def along_first_axis(u, v):
        own, other = u[1:-1, 1:-1], (v[1:, 1:-2] + v[:-1, 1:-2] + v[1:, 2:-1] + v[:-1, 2:-1]) / 4
        east, west, north, south = u[2:, 1:-1], u[:-2, 1:-1], u[1:-1, 2:], u[1:-1, :-2]
        viscous = VISCOSITY * (east + west + north + south - 4 * own) / h**2
        return viscous - (own * (east - west) + other * (north - south)) / (2 * h)

    return np.r_[along_first_axis(u, v).ravel(), along_first_axis(v.T, u.T).T.ravel()]


def draw(velocity, found, pressure, path):
    from matplotlib.figure import Figure

    n, (u, v) = len(found), np.split(velocity, 2)
    figure = Figure(figsize=(7.5, 3.1), layout="constrained")
    panels = {"Velocity and pressure": found, "Error of the pressure": found - pressure}
    for axes, (title, values) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        top = abs(values).max()
        figure.colorbar(axes.imshow(values.T, origin="lower", cmap="RdBu_r", vmin=-top, vmax=top))
        axes.set(title=title, xticks=[], yticks=[])
    at = np.arange(n)
    arrows = u.reshape(n + 1, n)[1:].T, v.reshape(n, n + 1)[:, 1:].T
    figure.axes[0].streamplot(at, at, *arrows, color="k", density=0.7, linewidth=0.6)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="PATH", help="where to save the picture")
    for name, value in main(**vars(parser.parse_args())).items():
        print(f"{name}: {value:.3g}")
