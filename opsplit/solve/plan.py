"""Replacing sets by fewer and cheaper ones with the same intersection. See `opsplit.policy`."""

from __future__ import annotations

from collections.abc import Sequence

from ..spaces import ArraySpace, Space
from ..subspaces import ClosedSet, Support
from .fixed_effects import factors_of, merge_effects
from .merge import is_coordinates, matrix_of, merge_coordinates, merge_equations
from .spans import narrow_span


def simplify(sets: Sequence[ClosedSet], space: Space) -> tuple[list[ClosedSet], list[list[int]]]:
    """The new sets, and for each old one the indices of those that stand for it."""
    pieces = [U._pieces() for U in sets]
    distinct = list({id(U): U for each in pieces for U in each}.values())
    groups = _merged(distinct, space) if isinstance(space, ArraySpace) else []
    absorbed = {id(U) for _, members in groups for U in members}
    groups += [(U, [U]) for U in distinct if id(U) not in absorbed]
    groups.sort(key=lambda group: not isinstance(group[0].direction, Support))  # CG stays inside it
    index = {id(U): i for i, (_, members) in enumerate(groups) for U in members}
    return [U for U, _ in groups], [sorted({index[id(U)] for U in each}) for each in pieces]


def _merged(sets: list[ClosedSet], space: ArraySpace) -> list[tuple[ClosedSet, list[ClosedSet]]]:
    """Each merged set, with those that it replaces."""
    masks = [U for U in sets if is_coordinates(U)]
    coordinates = merge_coordinates(masks, space) if masks else None
    matrices = [(U, matrix) for U in sets if space._local and (matrix := matrix_of(U))]
    groups: list[tuple[ClosedSet, list[ClosedSet]]] = []
    kinds: dict[tuple[bool, float, float], list[ClosedSet]] = {}
    for U, matrix in matrices:
        kinds.setdefault((matrix.solver == "iterative", *matrix.rounding.kind), []).append(U)
    if coordinates is not None and not kinds:
        spans = [(U, narrow_span(U, coordinates)) for U in sets]
        groups = [(merged, [U, *masks]) for U, merged in spans if merged is not None]
        coordinates = None if groups else coordinates
    for _, alike in sorted(kinds.items()):
        if coordinates is not None:
            groups.append((merge_equations(alike, coordinates, space), alike + masks))
            coordinates = None
        elif len(alike) > 1:
            groups.append((merge_equations(alike, None, space), alike))
    if coordinates is not None:
        groups.append((coordinates, masks))
    if len(effects := [U for U in sets if factors_of(U)]) > 1:
        groups.append((merge_effects(effects, space), effects))
    return groups
