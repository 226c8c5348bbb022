"""What ``method="auto"`` solves: fewer and cheaper forms with the same intersection.

1. `Coordinates` are merged, and eliminated from the `Rows`, or else from sparse spans.
2. `Rows` of one kind are stacked: explicit or matrix-free, of one precision and one `rcond`.
3. `ZeroMeans` become one fixed-effects problem.

If one form is left, it is projected on. Otherwise CG runs inside the first: a mask, if any.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..spaces import Arrays, Vectors
from ..subspaces.forms import Coordinates, Form, Rows, Span, ZeroMeans
from .merge import merge_coordinates, merge_rows
from .spans import narrow_span


class Plan(NamedTuple):
    given: Sequence[Form]
    solved: Sequence[Form]
    #: For each given form, the indices of the solved ones that stand for it.
    members: list[list[int]]


def as_given(forms: Sequence[Form], least: int = 1) -> Plan:
    """A lone form is repeated for a method that needs at least two."""
    solved = forms if len(forms) >= least else [*forms] * least
    return Plan(forms, solved, [[i] for i in range(len(forms))])


def simplified(forms: Sequence[Form], space: Vectors) -> Plan:
    pieces = [U.pieces() for U in forms]
    stands_for = {U: U for each in pieces for U in each}
    merged: dict[Form, None] = {}
    for new, replaced in _merges(list(stands_for), space) if isinstance(space, Arrays) else ():
        merged[new] = None
        stands_for.update((U, new) for U in replaced)
    solved = [*merged | dict.fromkeys(stands_for.values())]
    solved.sort(key=lambda U: not isinstance(U, Coordinates))
    index = {U: i for i, U in enumerate(solved)}
    members = [sorted({index[stands_for[U]] for U in each}) for each in pieces]
    return Plan(forms, forms if solved == list(forms) else solved, members)


def _merges(forms: list[Form], X: Arrays) -> Iterator[tuple[Form, Sequence[Form]]]:
    """Each merged form, with those that it replaces."""
    if not X.is_whole:
        return
    masks = [U for U in forms if isinstance(U, Coordinates)]
    mask = merge_coordinates(masks, X) if masks else None
    kinds: dict[tuple[bool, float, str], list[Rows]] = {}
    for U in forms:
        if isinstance(U, Rows) and not U.matrix.dual:
            kinds.setdefault(U.matrix.kind, []).append(U)
    if mask and not kinds:
        spans = [(narrow_span(U, mask), [U, *masks]) for U in forms if isinstance(U, Span)]
        narrowed = [(new, replaced) for new, replaced in spans if new]
        yield from narrowed
        mask = None if narrowed else mask
    for _, alike in sorted(kinds.items(), key=lambda item: item[0][:2]):
        if mask or len(alike) > 1:
            yield merge_rows(alike, mask, X), [*alike, *masks] if mask else alike
            mask = None
    if mask:
        yield mask, masks
    if len(effects := [U for U in forms if isinstance(U, ZeroMeans)]) > 1:
        yield ZeroMeans(X, [groups for U in effects for groups in U.factors]), effects
