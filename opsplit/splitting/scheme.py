"""A splitting method, written as tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..spaces import Array
from ..threads import cached
from .conditions import Conditions, examine
from .table import Row, Table, TableLike, count_rows, read_table, real_numbers


@dataclass(frozen=True, init=False)
class Scheme:
    """The tables that define a splitting of `n` sets, on ``n - 1`` lifted vectors `z`::

        x_i = P_i((B z)_i + Σ_{j<i} L_ij x_j),        M z = x,        T z = z + D x.

    ``Splitting(subspaces, scheme=scheme)`` runs it. Any real tables of the right shapes are
    accepted, so that a scheme that fails can be studied; `check` says whether it is sound.

    Parameters
    ----------
    B, L, D
        Of shapes ``(n, n - 1)``, ``(n, n)`` and ``(n - 1, n)``, with `L` strictly lower triangular.
        Each is a dense or sparse matrix, or a list with a dict from column to coefficient for each
        row. They are copied, and kept as such lists; ``np.array(scheme.B)`` gives a matrix.
    lift
        The ``n - 1`` numbers for which ``z_i = lift[i] * x`` is a fixed point with the shadows `x`,
        whenever `x` is in the intersection.
    """

    B: Table
    L: Table
    D: Table
    lift: Sequence[float]

    def __init__(self, B: TableLike, L: TableLike, D: TableLike, lift: ArrayLike) -> None:
        if (n := count_rows(L, "L")) < 2:
            raise ValueError(f"L has {n} rows; expected one for each of two or more sets")
        reason = f"since L has a row for each of {n} sets"
        vars(self).update(
            L=read_table(L, "L", (n, n), reason),
            B=read_table(B, "B", (n, n - 1), reason),
            D=read_table(D, "D", (n - 1, n), reason),
        )
        if (weights := real_numbers(lift, "lift")).shape != (n - 1,):
            raise ValueError(f"lift has shape {weights.shape}; expected ({n - 1},), {reason}")
        vars(self).update(lift=weights.tolist())
        for i, row in enumerate(self.L):
            if (j := max(row, default=-1)) >= i:
                raise ValueError(
                    f"L has {row[j]:.3g} at index ({i}, {j}); expected it to be strictly lower "
                    "triangular, since a set can be fed only the shadows before its own"
                )

    def check(self) -> None:
        """Check that, for any sets that meet, the shadows of a lifted start tend to its projection.

        That holds for every relaxation in (0, 1) if fixed points have equal shadows, `lift` gives
        fixed points, the normals at a fixed point sum to zero with positive weights, and `T` is
        nonexpansive. All four are decided from the tables, to within rounding.

        Raises
        ------
        ValueError
            Naming each condition that fails, and the remedy where the tables show one.
        """
        found = self._conditions
        if faults := list(
            filter(None, [found.shadows, found.lift, found.normals, found.expansion])
        ):
            raise ValueError("the scheme fails its check:" + "".join(f"\n- {f}" for f in faults))

    @classmethod
    def _proved(cls, B: list[Row], L: list[Row], D: list[Row], lift: list[float]) -> Self:
        """A built-in scheme, which is known to be sound and so is neither copied nor examined."""
        scheme, n = object.__new__(cls), len(L)
        vars(scheme).update(B=Table(B, n - 1), L=Table(L, n), D=Table(D, n), lift=lift)
        vars(scheme).update(_conditions=Conditions(np.ones(n), is_unitary=n == 2))
        return scheme

    @cached
    def _conditions(self) -> Conditions:
        return examine(self.B, self.L, self.D, self.lift)

    @property
    def _weights(self) -> Array:
        """The positive `w`, with mean one, for which ``Σ w_i (s_i - x_i) = 0`` at a fixed point.

        Here ``s_i`` is what set `i` is fed. They are all one for the built-in schemes.
        """
        if (weights := self._conditions.weights) is None:
            raise ValueError(self._conditions.normals)
        return weights.copy()

    def _tables(self, n: int) -> Self:
        """This scheme, if it is for `n` sets. So the bound method serves as `Tables`."""
        if n != len(self.L):
            raise ValueError(f"subspaces has {n} members; expected {len(self.L)}, as in the scheme")
        return self


#: Gives the scheme for any number of sets.
Tables = Callable[[int], Scheme]
