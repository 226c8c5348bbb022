"""The paper's random problems, many at a time."""

import numpy as np

import opsplit

DIMENSION, RANK = 6, 5
METHODS = {"Ryu": opsplit.Ryu, "Malitsky–Tam": opsplit.MalitskyTam}
RELAXATIONS = np.arange(1, 100) / 100


def draw(rng, count):
    """Projectors on the ranges of Gaussian 6×5 matrices, of shape (3, count, 6, 6)."""
    Q = np.linalg.qr(rng.standard_normal((3, count, DIMENSION, RANK))).Q
    return Q @ Q.mT


def batched(projectors, starts):
    """Three block-diagonal subspaces. A vector holds every start of every instance."""
    dims = (projectors.shape[1], DIMENSION, starts)
    return [opsplit.Projector(P.__matmul__, dims) for P in projectors]


def distances(z, limit):
    """The norm of ``z - limit`` for each instance and start, over all blocks."""
    difference = z - limit
    return np.sqrt(np.einsum("bids,bids->is", difference, difference))
