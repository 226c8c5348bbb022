"""Fixed coordinates and ties, merged with their own kind and with each other.

As in `merge`, what depends on directions alone is built through `keep`.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...krylov import Aim, Projected, Projection, Pulse
from ...spaces import EPS, NEAR_FLOOR, Array, Arrays, Block
from ...spaces.matrices import by_parts, filled
from ...subspaces.forms import Coordinates, Form, Keep, Ties
from ...subspaces.forms.ties import graph_of
from ...systems import solve_mass
from ...systems.preconditioning.forest import Forest
from .shares import Merge, Share, combined


def merge_coordinates(forms: list[Coordinates], X: Arrays, keep: Keep) -> Merge | None:
    """One form that fixes all that these do, or None if they disagree."""
    free, values = forms[0].free, forms[0].values
    for U in forms[1:]:
        if values is not None or not U.is_linear:
            values, new = (np.zeros(free.size) if v is None else v for v in (values, U.values))
            if (values[..., (both := ~(free | U.free))] != new[..., both]).any():
                return None
            values = np.where(U.free, values, new)
        free = free & U.free
    direction = keep(("masks", *[U.direction for U in forms]), lambda: Coordinates(X, free))

    def split(share: Share) -> list[Share]:
        """The force on an entry goes to the first that fixes it."""
        loads, shares = list(map(X.times_mass, share.vectors(direction))), []
        for U in forms:
            shares.append(Share(solve_mass(X, [load * ~U.free for load in loads])))
            loads = [load * U.free for load in loads]
        return shares

    return Merge(direction.parallel(values, max(U.data_eps for U in forms)), forms, split)


def merge_ties(forms: list[Ties], X: Arrays, keep: Keep) -> Merge:
    """Merge ties into one link."""
    merged = keep(("ties", *forms), lambda: Ties(X, [U.leaders for U in forms]))

    def split(share: Share) -> list[Share]:
        """Each load flows along a spanning forest, and each link carries what its edges do."""
        n, graph = X.size, graph_of([U.leaders for U in forms], X.size)
        graph, nodes = sp.csr_array(graph + graph.T), np.arange(2 * X.size)
        forest = Forest.spanning(graph.indices, graph.indptr, np.zeros(2 * n))
        parent, loads = forest.parent, map(X.times_mass, share.vectors(merged))
        flows = np.array([by_parts(forest.subtree_sums, np.r_[f, -f]) for f in loads]).T
        up = sp.csr_array((np.ones(2 * n), (parent, nodes)), (2 * n, 2 * n))
        is_open, shares = parent != nodes, []
        for ends in (U.leaders.ends() for U in forms):
            is_own = is_open & ((ends == parent) | (ends[parent] == nodes))
            net = (own := flows * is_own[:, None]) - up @ own
            shares.append(
                Share(solve_mass(X, list(np.ascontiguousarray((net[:n] - net[n:]).T / 2))))
            )
            is_open &= ~is_own
        return shares

    return Merge(merged, forms, split)


def pin(ties: Ties, mask: Coordinates, X: Arrays, keep: Keep) -> Merge | None:
    """Fix each orbit that has a fixed entry. None if the values given disagree."""
    (leader, sign), fixed, given, values = ties.leaders, ~mask.free, mask.values, None
    if given is not None:
        values = np.zeros_like(given)
        values[..., leader[fixed]] = (sign * given)[..., fixed]
        values = sign * values[..., leader]
        misses = np.abs(values - given)[..., fixed].max(axis=-1, initial=0)
        if (misses > NEAR_FLOOR * EPS * np.abs(given).max(axis=-1)).any():
            return None

    def build() -> Pinned:
        is_pinned = filled(np.zeros(X.size, bool), leader[fixed], True)
        return Pinned(ties, Coordinates(X, ~is_pinned[leader]))

    def split(share: Share) -> list[Share]:
        """The fixed entries of an orbit carry its mean."""
        normals, weights = share.vectors(ties), X.times_mass(np.ones(X.size))
        whole, held = (np.bincount(leader, w)[leader] for w in (weights, weights * fixed))
        factors = np.divide(whole, held, out=np.zeros(X.size), where=fixed)
        forces = [factors * mean for mean in ties.project(normals).points]
        return [Share(combined(X, normals, -1.0, forces)), Share(forces)]

    direction = keep(("pin", ties, mask.direction), build)
    return Merge(direction.parallel(values, mask.data_eps), [ties, mask], split)


class Pinned(Form):
    """Ties, and fixed coordinates that are whole orbits, so that the two projectors commute."""

    def __init__(self, ties: Ties, mask: Coordinates) -> None:
        super().__init__(mask.space, [ties, mask])
        self.ties, self.mask, self.is_linear, self.point = ties, mask, mask.is_linear, mask.point

    def parallel(self, point: Array | None, data_eps: float) -> Pinned:
        if point is None:
            return self.direction
        form = Pinned(self.ties, self.mask.parallel(point, data_eps))
        form._direction = self.direction
        return form

    def column(self, j: int) -> Pinned:
        return self.parallel(self.mask.column(j).point, self.data_eps) if self.columns else self

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        found = self.ties.project(block)
        for x in found.points:
            self.mask.cleared(x)
            if self.point is not None:
                x += self.point
        return found

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        P, accuracy, _ = self.ties.project_columns(Z, aim)
        return Projected(self.mask.project_columns(P, aim).columns, accuracy)
