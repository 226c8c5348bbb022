"""`T`, `T_λ` and `M` as pylops operators on stacked vectors."""

from __future__ import annotations

from collections.abc import Callable

from ..krylov import Task, run
from ..spaces import Block, Stack, Vector
from ..subspaces.operator import SpaceOperator
from .engine import Engine


def relaxed(
    displacement: Callable[[Block], Task[Block]], lifted: Stack, relaxation: float, z: Vector
) -> Task[Vector]:
    """``T_λ z = z + λ (T z - z)``, or the same for the adjoint."""
    v = lifted.join((yield from displacement(lifted.split(z))))
    return lifted.space.update((relaxation, v), (1.0, z))


class Relaxed(SpaceOperator):
    """``T_λ = (1 - λ) I + λ T``."""

    def __init__(self, engine: Engine, lifted: Stack, relaxation: float) -> None:
        super().__init__(lifted.space, lifted.space)
        self._engine, self._settings = engine, (lifted, relaxation)

    def _forward(self, block: Block) -> Block:
        return run(relaxed(self._engine.displacement, *self._settings, z) for z in block)

    def _backward(self, block: Block) -> Block:
        return run(relaxed(self._engine.displacement_adjoint, *self._settings, z) for z in block)


class Shadow(SpaceOperator):
    """``M``, from `n - 1` blocks to `n`."""

    def __init__(self, engine: Engine, lifted: Stack) -> None:
        self._engine, self._lifted = engine, lifted
        self._shadows = Stack([engine.space] * len(engine.P))
        super().__init__(lifted.space, self._shadows.space)

    def _forward(self, block: Block) -> Block:
        shadows = run(self._engine.shadow(self._lifted.split(z)) for z in block)
        return [self._shadows.join(x) for x in shadows]

    def _backward(self, block: Block) -> Block:
        identity = [{i: 1.0} for i in range(len(self._engine.P))]
        images = run(self._engine.shadow_adjoint(identity, self._shadows.split(u)) for u in block)
        return [self._lifted.join(z) for z in images]
