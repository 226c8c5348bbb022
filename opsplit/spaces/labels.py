"""The labels of pandas objects. Entries go by position, so another order gets a warning."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..notices import notify


class Axis(NamedTuple):
    """A pandas index, with what it labels and where the user gave it."""

    role: str
    #: An expression for it, such as ``A.columns``.
    name: str
    index: Any


def axes_of(data: Any, name: str, *roles: str) -> tuple[Axis, ...]:
    """Give those of a series or a data frame, in these roles; none for other data."""
    if not hasattr(data, "reindex") or not isinstance(axes := getattr(data, "axes", None), list):
        return ()
    names = f"{name}.index", f"{name}.columns"
    return tuple(Axis(*each) for each in zip(roles, names, axes, strict=False))


def vector_axes(data: Any, name: str) -> tuple[Axis, ...]:
    """Give those of a vector of the space, or of columns of such vectors."""
    return axes_of(data, name, "unknowns", "columns")


def matrix_axes(A: Any) -> tuple[Axis, ...]:
    """Give those of a matrix of equations, or of a single row."""
    axes = axes_of(A, "A", "rows", "unknowns")
    return axes if len(axes) != 1 else vector_axes(A, "A")


def check_order(axes: Iterable[Axis]) -> None:
    """Warn if two axes in one role have the same labels in different orders."""
    first: dict[tuple[str, int], list[Axis]] = {}
    for axis in axes:
        earlier = first.setdefault((axis.role, len(axis.index)), [])
        if any(axis.index is each.index or axis.index.equals(each.index) for each in earlier):
            continue
        if other := next((each for each in earlier if _is_permuted(axis.index, each.index)), None):
            owner, _, kind = axis.name.rpartition(".")
            notify(
                f"{axis.name} has the labels of {other.name} in another order, but entries are "
                f"matched by position. Pass {owner}.reindex({kind}={other.name}) to match them by "
                f"label, or {owner}.to_numpy() if the positions are right"
            )
            return
        earlier.append(axis)


def _is_permuted(a: Any, b: Any) -> bool:
    return a.nlevels == b.nlevels and bool(a.isin(b).all() and b.isin(a).all())
