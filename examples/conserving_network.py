"""Training a small network whose output obeys 10,000 conservation laws exactly.

The network predicts the flux across each inner face of a closed grid. A projection then makes each
cell's net outflow equal its source. The sources sum to zero, so one law is redundant. The laws fix
the part of the flow that the sources drive, and the network has only the swirl left to learn.

    python examples/conserving_network.py [--plot PATH]
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

import opsplit
from opsplit.jax import Projection


def main(n=100, steps=120, batch=8, plot=None):
    d, same = sp.eye_array(n, n - 1) - sp.eye_array(n, n - 1, k=-1), sp.eye_array(n)
    outflow = sp.csr_array(sp.hstack([sp.kron(d, same), sp.kron(same, d)]))
    layer = Projection(opsplit.Equations(outflow, 0.0))

    def loss(weights, swirls, sources, fluxes):
        predicted = layer(network(weights, swirls, n), sources)
        return jnp.sum((predicted - fluxes) ** 2) / jnp.sum(fluxes**2)

    rng, gradient = np.random.default_rng(0), jax.jit(jax.value_and_grad(loss))
    weights = [rng.standard_normal((3, 16)), 0.01 * rng.standard_normal((16, 2))]
    means, squares, losses = [0.0, 0.0], [0.0, 0.0], []
    for _ in range(steps):  # Adam
        value, slopes = gradient(weights, *samples(rng, outflow, n, batch))
        means = [0.8 * m + 0.2 * g for m, g in zip(means, slopes, strict=True)]
        squares = [0.95 * s + 0.05 * g**2 for s, g in zip(squares, slopes, strict=True)]
        weights = jax.tree.map(
            lambda w, m, s: w - 0.03 * m / (s**0.5 + 1e-9), weights, means, squares
        )
        losses.append(float(value))

    swirls, sources, fluxes = unseen = samples(rng, outflow, n, batch)
    raw = np.asarray(network(weights, swirls, n))
    predicted = np.asarray(layer(raw, sources))
    if plot:
        draw(losses, sources[0].reshape(n, n), predicted[0], plot)
    return {
        "laws": outflow.shape[0],
        "first loss": losses[0],
        "loss on unseen samples": float(loss(weights, *unseen)),
        "worst law before the layer": abs(raw @ outflow.T - sources).max() / abs(sources).max(),
        "worst law after it": abs(predicted @ outflow.T - sources).max() / abs(sources).max(),
    }


def network(weights, swirls, n):
    """From a face's position to its flux, for each strength of the swirl."""
    x, y = jnp.meshgrid(jnp.linspace(-1, 1, n), jnp.linspace(-1, 1, n), indexing="ij")
    field = jnp.tanh(jnp.stack([x, y, jnp.ones_like(x)], -1) @ weights[0]) @ weights[1]
    return jnp.outer(swirls, jnp.r_[field[1:, :, 0].ravel(), field[:, 1:, 1].ravel()])


def samples(rng, outflow, n, count):
    """True flows: a swirl of random strength, and the flow down a potential with two bumps."""
    t = np.linspace(-1, 1, n + 1)
    stream = n / 4 * np.outer(np.cos(np.pi * t / 2), np.cos(np.pi * t / 2))
    swirl = np.r_[np.diff(stream, axis=1)[1:-1].ravel(), -np.diff(stream, axis=0)[:, 1:-1].ravel()]
    x, y = np.exp(-15 * (t[1:] - rng.uniform(-0.6, 0.6, (2, count, 2, 1))) ** 2)
    potentials = n / 8 * np.einsum("b,sbi,sbj->sij", [1, -1], x, y).reshape(count, -1)
    swirls = rng.uniform(0.5, 1.5, count)
    fluxes = np.outer(swirls, swirl) + potentials @ outflow
    return swirls, fluxes @ outflow.T, fluxes


def draw(losses, sources, fluxes, path):
    from matplotlib.figure import Figure

    n, (u, v), top = len(sources), np.split(fluxes, 2), abs(sources).max()
    figure = Figure(figsize=(7.5, 3.1), layout="constrained")
    curve, field = figure.subplots(1, 2)
    curve.semilogy(losses)
    curve.set(title="Training", xlabel="Step", ylabel="Relative squared error")
    field.imshow(sources.T, origin="lower", cmap="RdBu_r", vmin=-top, vmax=top)
    at, arrows = np.arange(n - 1), (u.reshape(n - 1, n)[:, 1:].T, v.reshape(n, n - 1)[1:].T)
    field.streamplot(at, at, *arrows, color="k", density=0.9, linewidth=0.6)
    field.set(title="Unseen sources, and the flow predicted", xticks=[], yticks=[])
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="PATH", help="where to save the picture")
    for name, value in main(**vars(parser.parse_args())).items():
        print(f"{name}: {value:.5g}")
