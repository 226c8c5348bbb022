"""What ``method="auto"`` solves: fewer and cheaper forms with the same intersection.

1. Nested sums become bases, where those are small.
2. `Coordinates` are merged, and so are `Ties`, and then the two with each other.
3. `ZeroMeans` become one fixed-effects problem, or rows if there is more to solve with them.
4. `Rows` of one kind are stacked: explicit or matrix-free, of one precision and one `rcond`.
5. Explicit rows are written in the coordinates of the ties, of a span, or of the mask.

If one form is left, it is projected on. Otherwise CG runs inside the first: a mask, if any.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ..spaces import Arrays, Vectors
from ..subspaces.forms import Coordinates, Form, Rows, Span, Ties, ZeroMeans
from .bases import flattened
from .merge import (
    Pinned,
    as_rows,
    chart_of,
    merge_coordinates,
    merge_in_chart,
    merge_rows,
    merge_ties,
    pin,
)
from .spans import narrow_span


class Plan(NamedTuple):
    given: Sequence[Form]
    solved: Sequence[Form]
    #: For each given form, the indices of the solved ones that stand for it.
    members: list[list[int]]
    #: False if each form's own projector must be used.
    is_simplified: bool = True


def as_given(forms: Sequence[Form], least: int = 1) -> Plan:
    """A lone form is repeated for a method that needs at least two."""
    solved = forms if len(forms) >= least else [*forms] * least
    return Plan(forms, solved, [[i] for i in range(len(forms))], False)


#: A form, and those that it replaces.
Merge = tuple[Form, Sequence[Form]]


def simplified(
    forms: Sequence[Form], space: Vectors, charts: bool = True, noisy: bool = False
) -> Plan:
    """Without `charts`, rows merge only with each other and with a mask.

    With `noisy` data an operator keeps its rows: restricting it to a mask lengthens those that
    barely reach inside, and their noise with them.
    """
    rows = partial(_rows, charts=charts, noisy=noisy)
    stands_for = [U.pieces() for U in forms]
    solved = list(dict.fromkeys(U for each in stands_for for U in each))
    for step in (_nested, _masks, _ties, _pins, _effects, rows, _spans):
        if len(solved) == 1 or not (isinstance(space, Arrays) and space.is_whole):
            break
        if merges := list(step(solved, space)):
            successors: dict[Form, list[Form]] = {}
            for new, replaced in merges:
                for U in replaced:
                    successors.setdefault(U, []).append(new)
            stands_for = [[V for U in each for V in successors.get(U, [U])] for each in stands_for]
            solved = [new for new, _ in merges] + [U for U in solved if U not in successors]
    solved.sort(key=lambda U: not isinstance(U, Coordinates | Pinned))
    index = {U: i for i, U in enumerate(solved)}
    members = [sorted({index[U] for U in each}) for each in stands_for]
    return Plan(forms, forms if solved == list(forms) else solved, members)


def _nested(forms: list[Form], X: Arrays) -> Iterator[Merge]:
    return ((new, [U]) for U in forms if (new := flattened(U)) is not U)


def _masks(forms: list[Form], X: Arrays) -> Iterator[Merge]:
    masks = [U for U in forms if isinstance(U, Coordinates)]
    if len(masks) > 1 and (mask := merge_coordinates(masks, X)):
        yield mask, masks


def _ties(forms: list[Form], X: Arrays) -> Iterator[Merge]:
    if len(ties := [U for U in forms if isinstance(U, Ties)]) > 1:
        yield merge_ties(ties, X), ties


def _pins(forms: list[Form], X: Arrays) -> Iterator[Merge]:
    ties, mask = next((U for U in forms if isinstance(U, Ties)), None), _mask(forms)
    if ties and mask and (pinned := pin(ties, mask, X)):
        yield pinned, [ties, mask]


def _effects(forms: list[Form], X: Arrays) -> Iterator[Merge]:
    """One factor has a formula, which serves beside sets that it cannot merge with."""
    if effects := [U for U in forms if isinstance(U, ZeroMeans)]:
        merged = ZeroMeans(X, [groups for U in effects for groups in U.factors])
        merges = any(isinstance(U, Coordinates | Ties | Pinned) or _is_explicit(U) for U in forms)
        if merges or (len(merged.factors) > 1 and len(effects) < len(forms)):
            yield merged.as_rows(), effects
        elif len(effects) > 1:
            yield merged, effects


def _rows(forms: list[Form], X: Arrays, charts: bool, noisy: bool) -> Iterator[Merge]:
    """Rows that have a preconditioner of the user's stay as they are, so that it fits them."""
    kinds: dict[tuple[bool, float, str], list[Rows]] = {}
    for U in sorted(forms, key=lambda U: isinstance(U, Rows) and U.matrix.rounding.derived):
        if isinstance(U, Rows) and not U.matrix.dual and not U.matrix.preconditioner:
            kinds.setdefault(U.matrix.kind, []).append(U)
    mask = _mask(forms)
    for i, (_, alike) in enumerate(sorted(kinds.items(), key=lambda item: item[0][:2])):
        # Beside other sets, an operator is cheaper to run within a mask than to restrict to it.
        takes_mask = alike[0].matrix.explicit or (len(alike) + 1 == len(forms) and not noisy)
        if (
            charts
            and not i
            and _is_explicit(alike[0])
            and (found := _in_chart(alike, mask, forms, X))
        ):
            yield found
        elif not i and mask and takes_mask:
            yield merge_rows(alike, mask, X), [*alike, mask]
        elif len(alike) > 1:
            yield merge_rows(alike, None, X), alike


def _in_chart(
    rows: list[Rows], mask: Coordinates | None, forms: list[Form], X: Arrays
) -> Merge | None:
    for U in sorted(forms, key=lambda U: isinstance(U, Span)):
        if isinstance(U, Ties | Pinned | Span) and (chart := chart_of(U)):
            fixed = [as_rows(mask, X)] if mask and not mask.free.all() else []
            if merged := merge_in_chart(rows + fixed, chart, X):
                return merged, [*rows, U, mask] if mask else [*rows, U]
    return None


def _spans(forms: list[Form], X: Arrays) -> Iterator[Merge]:
    if (mask := _mask(forms)) and not any(isinstance(U, Rows) for U in forms):
        for U in forms:
            if (
                isinstance(U, Span)
                and not U.matrix.preconditioner
                and (narrowed := narrow_span(U, mask))
            ):
                yield narrowed, [U, mask]


def _mask(forms: list[Form]) -> Coordinates | None:
    """If several are left, they disagree."""
    masks = [U for U in forms if isinstance(U, Coordinates)]
    return masks[0] if len(masks) == 1 else None


def _is_explicit(U: Form) -> bool:
    """Whether it is rows from which other matrices may be formed."""
    matrix = U.matrix if isinstance(U, Rows) else None
    return bool(
        matrix and matrix.solver != "iterative" and not (matrix.dual or matrix.preconditioner)
    )
