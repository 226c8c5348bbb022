"""The rows and bounds that a certificate picks, in words."""

import math
from typing import Any

import numpy as np

from ...convex import Box, Inverse
from ...spaces import EPS, Array
from ...subspaces.forms import Coordinates, Rows
from ..planning.limits import own_rows
from ..problem import Dual, Problem

#: So many limits of each set are named, and so many sets.
MOST_NAMED = 8


def conflict(problem: Problem, certificate: Dual, j: int) -> str:
    """Name the limits that conflict in column `j`. Where they are many, the heaviest are named."""
    polyhedron, plan, X = problem.polyhedron, problem.plan, problem.space
    assert polyhedron is not None
    stack, named = polyhedron.stack, []
    sizes = polyhedron.split(certificate.y / stack.scale, certificate.z / np.sqrt(stack.weights), j)
    for i, (y, z) in enumerate(sizes):
        U, source = plan.solved[i], plan.sources(i)[0]
        is_entries = isinstance(U, Box | Coordinates)
        weights = z if is_entries else np.append(y, z)
        if (picked := np.flatnonzero(np.abs(weights) > math.sqrt(EPS))).size:
            members, where = plan.members[source], f"subspaces[{source}]"
            where = f"member {members.index(i)} of {where}" if len(members) > 1 else where
            if is_entries:
                where = f"{_entries(U, weights, picked, getattr(X, 'dims', ()))} of {where}"
            elif has_own_rows(U):
                where = f"{_listed('row', 'rows', weights, picked, ())} of {where}"
            named.append(where)
    more = f"; and {len(named) - MOST_NAMED} more sets" * (len(named) > MOST_NAMED)
    return "; ".join(named[:MOST_NAMED]) + more


def has_own_rows(U: Any) -> bool:
    """Tell whether the rows of a form in its polyhedron are those that the user gave."""
    if isinstance(U, Inverse):
        return isinstance(U.image, Box)
    return isinstance(U, Rows) and U.matrix.arranged is np.asarray and bool(own_rows(U))


def _entries(U: Any, weights: Array, picked: Array, dims: tuple[int, ...]) -> str:
    if isinstance(U, Coordinates):
        return _listed("entry", "entries", weights, picked, dims)
    sides = ("lower", picked[weights[picked] < 0]), ("upper", picked[weights[picked] > 0])
    return " and ".join(
        _listed(f"the {side} bound on entry", f"the {side} bounds on entries", weights, at, dims)
        for side, at in sides
        if at.size
    )


def _listed(one: str, many: str, weights: Array, picked: Array, dims: tuple[int, ...]) -> str:
    heaviest = np.sort(picked[np.argsort(-np.abs(weights[picked]), kind="stable")[:MOST_NAMED]])
    places = np.transpose(np.unravel_index(heaviest, dims)).tolist() if dims[1:] else heaviest
    names = ", ".join(str(tuple(at) if dims[1:] else at) for at in places)
    more = f" and {picked.size - MOST_NAMED:,} more" * (picked.size > MOST_NAMED)
    return f"{many if picked.size > 1 else one} {names}{more}"
