"""Resolvents of monotone operators, which take the place of projectors in `iterate`."""

from functools import partial
from typing import Any, Protocol

from ..krylov import BlockMap
from ..spaces import Block, Vectors
from ..spaces.matrices import is_operator
from ..subspaces import ClosedSet
from ..subspaces.base import form_of
from ..subspaces.forms import Family


class Proximal(Protocol):
    def prox(self, x: Any, tau: float, /) -> Any: ...


def is_resolvent(member: Any) -> bool:
    """A function, or a proximal operator in pyproximal's style."""
    return hasattr(member, "prox") or (callable(member) and not is_operator(member))


def resolvent_map(member: Any, space: Vectors, index: int, tau: float) -> BlockMap:
    if isinstance(member, ClosedSet):
        return Family([form_of(member)], space, strict=True).affine[0]
    function = partial(_prox, member, tau) if hasattr(member, "prox") else member

    def apply(block: Block) -> Block:
        # A real space would split a complex vector in two, which suits only a linear map.
        return [space.holding(x).call(function, x, f"resolvent {index}") for x in block]

    return apply


def _prox(member: Any, tau: float, x: Any) -> Any:
    """pyproximal works on flat arrays."""
    return member.prox(x.ravel() if hasattr(x, "ravel") else x, tau)
