"""Seeded sparse matrices of any size, from grids, meshes and graphs. Nothing here uses opsplit."""

from functools import reduce

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, cKDTree


def incidence(nodes, tails, heads):
    """A row for each node, and a column for each edge."""
    edges = np.arange(len(tails))
    places = np.r_[tails, heads], np.r_[edges, edges]
    return sp.csr_array((np.repeat([1.0, -1.0], edges.size), places), (nodes, edges.size))


def divergence(shape, closed=False, spacing=None):
    """Of a staggered field on a grid of cells. A closed box has no flow through its walls."""
    parts = []
    for axis, n in enumerate(shape):
        step = (sp.eye_array(n, n + 1, k=1) - sp.eye_array(n, n + 1)).tocsr()
        factors = [sp.eye_array(k) for k in shape]
        factors[axis] = (step[:, 1:-1] if closed else step) / (spacing[axis] if spacing else 1)
        parts.append(reduce(sp.kron, factors))
    return sp.hstack(parts, format="csr")


def _edges_of(simplices):
    corners = range(simplices.shape[1])
    pairs = np.vstack([simplices[:, [a, b]] for a in corners for b in corners if a < b])
    size = int(simplices.max()) + 1
    return np.divmod(np.unique(pairs.min(axis=1).astype(np.int64) * size + pairs.max(axis=1)), size)


def mesh_graph(rng, nodes, dimensions=2):
    """The edges of a Delaunay mesh of random points."""
    return incidence(nodes, *_edges_of(Delaunay(rng.random((nodes, dimensions))).simplices))


def finite_volumes(rng, cells):
    """The divergence of fluxes through the sides of triangles, graded towards one corner."""
    mesh = Delaunay(rng.random((cells // 2, 2)) ** 2)
    cell, side = np.nonzero(mesh.neighbors > np.arange(len(mesh.simplices))[:, None])
    corners = mesh.points[mesh.simplices]
    lengths = np.linalg.norm(corners[cell, side - 1] - corners[cell, side - 2], axis=1)
    u, v = (corners[:, k] - corners[:, 0] for k in (1, 2))
    areas = np.abs(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) / 2
    A = incidence(len(areas), cell, mesh.neighbors[cell, side])
    return sp.csr_array(sp.diags_array(1 / areas) @ A @ sp.diags_array(lengths))


def neighbour_graph(rng, nodes, dimensions=3, neighbours=4):
    points = rng.random((nodes, dimensions))
    nearest = cKDTree(points).query(points, neighbours + 1)[1][:, 1:]
    return incidence(nodes, np.repeat(np.arange(nodes), neighbours), nearest.ravel())


def road_graph(rng, nodes):
    """A plane mesh with half of its edges cut: thin, and in many parts."""
    A = mesh_graph(rng, nodes)
    return A[:, np.flatnonzero(rng.random(A.shape[1]) < 0.45)]


def hub_graph(rng, nodes):
    """Each node joins two earlier ones, preferring the earliest, by edges of unlike weight."""
    tails = np.repeat(np.arange(1, nodes), 2)
    heads = (tails * rng.random(tails.size) ** 3).astype(int)
    return sp.csr_array(incidence(nodes, tails, heads) @ weights(rng, tails.size, 1.5))


def random_graph(rng, nodes):
    return incidence(nodes, *rng.integers(nodes, size=(2, 3 * nodes)))


def chain_graph(rng, nodes):
    """A long path with a few shortcuts."""
    extra = rng.integers(nodes, size=(2, nodes // 500))
    return incidence(nodes, np.r_[: nodes - 1, extra[0]], np.r_[1:nodes, extra[1]])


def weights(rng, size, spread):
    return sp.diags_array(np.exp(spread * rng.standard_normal(size)))


def bilinear(side, dimensions=2):
    """The mass and stiffness matrices of multilinear elements on a unit box of so many nodes."""
    h, ends = 1 / (side - 1), np.r_[0.5, np.ones(side - 2), 0.5]
    m = sp.diags_array([h / 6, ends * 2 * h / 3, h / 6], offsets=[-1, 0, 1], shape=(side, side))
    k = sp.diags_array([-1 / h, ends * 2 / h, -1 / h], offsets=[-1, 0, 1], shape=(side, side))
    axes = range(dimensions)
    stiffness = sum(reduce(sp.kron, [k if a == b else m for b in axes]) for a in axes)
    return sp.csr_array(reduce(sp.kron, [m] * dimensions)), sp.csr_array(stiffness)
