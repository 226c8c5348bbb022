"""Each set's share of a normal vector, and the merges through which shares are passed back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...spaces import Array, Block, Vectors
from ...subspaces.forms import Form


class Share(NamedTuple):
    """A normal for each column, a multiplier in a row for each, or both."""

    normals: Block | None
    y: Array | None = None

    def vectors(self, U: Form) -> Block:
        """The normals, if it is the share of `U`."""
        if self.normals is not None:
            return self.normals
        assert self.y is not None
        return U.normals(self.y)

    def plus(self, other: Share | None, X: Vectors) -> Share:
        if other is None:
            return self
        normals = self.normals and other.normals and combined(X, self.normals, 1.0, other.normals)
        ys = [y for y in (self.y, other.y) if y is not None]
        return Share(normals, sum(ys[1:], ys[0]) if ys else None)


def combined(X: Vectors, block: Block, factor: float, other: Block) -> Block:
    """``x + factor * y`` for each pair, in the precision of `x`."""
    return [X.combine((1.0, x), (factor, X.cast(y, x))) for x, y in zip(block, other, strict=True)]


def normal_part(U: Form, block: Block) -> Block:
    return combined(U.space, block, -1.0, U.direction.project(block).points)


Split = Callable[[Share], list[Share]]


class Merge(NamedTuple):
    form: Form
    replaced: Sequence[Form]
    #: From the form's share to those of the replaced.
    split: Split

    def after(self, inner: Merge) -> Merge:
        """As one merge, where this one replaces the form of `inner`."""
        at, outer, nested = self.replaced.index(inner.form), self.split, inner.split

        def split(share: Share) -> list[Share]:
            shares = outer(share)
            return [*shares[:at], *nested(shares[at]), *shares[at + 1 :]]

        return Merge(
            self.form, [*self.replaced[:at], *inner.replaced, *self.replaced[at + 1 :]], split
        )
