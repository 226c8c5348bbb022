"""Removing several fixed effects at once: CG on the Schur complement, with refinement."""

from __future__ import annotations

from ..krylov import Goal, Task
from ..spaces import ArraySpace, Block
from ..subspaces import ClosedSet, Complement, GroupConstant, Subspace
from ..subspaces.labels import Groups
from ..threads import Once
from .schur import Schur
from .schur_matrix import SchurMatrix
from .schur_refinement import Refinement


def factors_of(U: ClosedSet) -> list[Groups]:
    """The factors whose means are zero in a set, if that is what defines it."""
    if isinstance(U, FixedEffects):
        return U.factors
    if type(U) is Complement and type(V := U.subspace) is GroupConstant and V.space.mass is None:
        return [V._groups]
    return []


def merge_effects(sets: list[ClosedSet], space: ArraySpace) -> ClosedSet:
    return FixedEffects([groups for U in sets for groups in factors_of(U)], space)


class FixedEffects(Subspace):
    """The vectors whose mean is zero in each group of two or more factors."""

    space: ArraySpace

    def __init__(self, factors: list[Groups], space: ArraySpace) -> None:
        super().__init__(space)
        self.factors = factors
        self._matrix: Once[SchurMatrix] = Once()

    @property
    def _method(self) -> str:
        return "fixed-effects"

    def _apply(self, block: Block) -> Block:
        return self._apply_by_solving(block)

    def _solve(self, goal: Goal) -> Task[None]:
        matrix = self._matrix.get(lambda: SchurMatrix(Schur(self.factors, self.space)))
        return Refinement(matrix, goal).solve()
