"""The plan for sets of which some are not affine: each intersection is replaced by its members."""

from collections.abc import Sequence
from typing import Any

from ...subspaces.forms import Closed, Memo
from .plan import Plan


def convex_plan(forms: Sequence[Closed], memo: Memo | None) -> Plan:
    """Plan for these forms. The `Problem` then makes a polyhedron of them, if it can."""
    given: Any = forms
    solved: list[Any] = []
    members = []
    for U in forms:
        members.append(list(range(len(solved), len(solved) + len(leaves := U.leaves()))))
        solved += leaves
    return Plan(given, solved, members, memo=memo or Memo(), is_convex=True)
